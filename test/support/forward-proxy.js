import http from "node:http";
import net from "node:net";
import { listen } from "./apps.js";

/** A proxy for CONNECT, to which every name is 127.0.0.1. With `credentials`, as `user:password`, it demands them. */
export async function forwardProxy(credentials) {
  const targets = [];
  const wanted = credentials && `Basic ${Buffer.from(credentials).toString("base64")}`;
  const server = http.createServer().on("connect", ({ url, headers }, socket) => {
    targets.push(url);
    if (headers["proxy-authorization"] !== wanted) return socket.end("HTTP/1.1 407 Who is it\r\n\r\n");
    const onward = net.connect({ host: "127.0.0.1", port: Number(url.split(":").pop()) }, () => {
      socket.write("HTTP/1.1 200 Connected\r\n\r\n");
      socket.pipe(onward).pipe(socket);
    });
    onward.unref().on("error", () => socket.destroy());
    socket.on("close", () => onward.destroy());
  });
  return { targets, address: `127.0.0.1:${(await listen(server)).port}` };
}

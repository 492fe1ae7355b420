// Apps to put behind the proxy. They live until the test file ends, and never keep it from ending.
import "@abraham/reflection";
import { createHash, KeyObject } from "node:crypto";
import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import net from "node:net";
import tls from "node:tls";
import { freePort } from "./ports.js";

/** Listens on loopback, or on the Unix socket `path`: `{ server, port, connections }`. */
export async function listen(server, { address = "127.0.0.1", port, path } = {}) {
  const app = { server, port: path ? undefined : (port ?? (await freePort())), connections: 0 };
  server.on("connection", (socket) => {
    app.connections++;
    socket.unref().on("error", () => {});
  });
  await once(server.unref().listen(path ? { path } : { host: address, port: app.port }), "listening");
  return app;
}

/** Answers with a JSON account of the request. */
export function mirror(request, response) {
  const hash = createHash("sha256");
  let length = 0;
  request.on("data", (bytes) => {
    length += bytes.length;
    hash.update(bytes);
  });
  request.on("end", () => {
    const { method, url, headers, rawHeaders, trailers, socket } = request;
    const via = { port: socket.localPort, peerPort: socket.remotePort, secure: socket.encrypted === true };
    const body = { length, sha256: hash.digest("hex") };
    response.end(JSON.stringify({ method, url, headers, rawHeaders, trailers, ...body, ...via }));
  });
}

/** Lets each test bring its own handler: `app.route(handler)` gives a new path that leads to it. */
function routes(fallback) {
  const handlers = new Map();
  return {
    find: (url) => handlers.get(url) ?? fallback,
    route(handler) {
      const path = `/route-${handlers.size}`;
      handlers.set(path, handler);
      return path;
    },
  };
}

/** An HTTP app, or HTTPS given an `identity`, that is a `mirror` on every path without a `route`. */
export async function webApp({ identity, ...place } = {}) {
  const { find, route } = routes(mirror);
  const handle = (request, response) => find(request.url)(request, response);
  const options = { ...identity, keepAliveTimeout: 60_000, maxHeaderSize: 1 << 17 };
  return Object.assign(await listen((identity ? https : http).createServer(options, handle), place), { route });
}

/** An app of exact bytes. A `route` is the text to end with, or is called with the socket and the first text read. */
export async function rawApp(place) {
  const { find, route } = routes((socket) => socket.destroy());
  const server = net.createServer({ allowHalfOpen: true, noDelay: true }, (socket) => {
    socket.once("data", (bytes) => {
      const text = bytes.toString("latin1");
      const answer = find(text.split(" ")[1]);
      if (typeof answer === "string") socket.end(answer, "latin1");
      else answer(socket, text);
    });
  });
  return Object.assign(await listen(server, place), { route });
}

/** Accepts any upgrade with "hello;" in the same packet, echoes, and says "bye;" once the client has half-closed. */
export function echoApp({ identity, ...place } = {}) {
  const accept = "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: echo\r\n\r\nhello;";
  const server = (identity ? tls : net).createServer({ ...identity, allowHalfOpen: true }, (socket) => {
    socket.on("error", () => {});
    socket.once("data", (bytes) => {
      if (!/^upgrade: echo\r$/im.test(bytes.toString("latin1"))) return socket.destroy();
      socket.write(accept);
      socket.write(bytes.subarray(bytes.indexOf("\r\n\r\n") + 4));
      socket.on("end", () => socket.end("bye;")).pipe(socket, { end: false });
    });
  });
  return listen(server, place);
}

/** `{ key, cert, ca }` for the names and addresses, from a throwaway authority that has nothing to do with Portico. */
export function newIdentity(...names) {
  return identityUntil(Date.now() + 86_400_000, ...names);
}

export async function identityUntil(expiry, ...names) {
  const x509 = await import("@peculiar/x509");
  const algorithm = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
  const newKeys = () => crypto.subtle.generateKey(algorithm, true, ["sign", "verify"]);
  const [authority, leaf] = [await newKeys(), await newKeys()];
  const issuer = `CN=Test authority ${crypto.randomUUID()}`;
  const issue = async (subject, { publicKey }, extension) => {
    const validity = { notBefore: new Date(Date.now() - 3_600_000), notAfter: new Date(expiry) };
    const signing = { signingKey: authority.privateKey, signingAlgorithm: algorithm };
    const fields = { subject, issuer, publicKey, extensions: [extension], ...validity, ...signing };
    return `${(await x509.X509CertificateGenerator.create(fields)).toString("pem")}\n`;
  };
  const alternatives = names.map((value) => ({ type: net.isIP(value) ? "ip" : "dns", value }));
  return {
    key: KeyObject.from(leaf.privateKey).export({ type: "pkcs8", format: "pem" }),
    cert: await issue("CN=Test app", leaf, new x509.SubjectAlternativeNameExtension(alternatives)),
    ca: await issue(issuer, authority, new x509.BasicConstraintsExtension(true, undefined, true)),
  };
}

// An echo server under test: portico|ws|bun PORT [LIBRARY DATA]
import process from "node:process";

const [kind, portText, library = "", data] = process.argv.slice(2);
const port = Number(portText);

if (kind === "portico") {
  /** @type {typeof import("../../src/adapters/library.ts")} */
  const { serve } = await import(library);
  const server = { server_name: "Echo", bind: "127.0.0.1", ports: { open: port, secure: port } };
  await serve({ server }, { data, websocket: { "/echo": { message: (socket, message) => socket.send(message) } } });
} else if (kind === "ws") {
  const { WebSocketServer } = await import("ws");
  new WebSocketServer({ host: "127.0.0.1", port, backlog: 4096 }).on("connection", (socket) => {
    socket.on("error", () => {}).on("message", (message, binary) => socket.send(message, { binary }));
  });
} else {
  Bun.serve({
    hostname: "127.0.0.1",
    port,
    fetch: (request, server) => (server.upgrade(request) ? undefined : new Response()),
    websocket: { message: (socket, message) => void socket.send(message) },
  });
}

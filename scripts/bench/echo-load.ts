// Load for an echo server: PORT CONNECTIONS BYTES SECONDS. Each connection keeps one message in flight.
// With BYTES 0 the connections stay idle. Prints the number of echoes.
import { randomBytes } from "node:crypto";

const [port = 0, connections = 0, size = 0, seconds = 0] = process.argv.slice(2).map(Number);
const HANDSHAKE =
  "GET /echo HTTP/1.1\r\nHost: 127.0.0.1\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n" +
  `Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${randomBytes(16).toString("base64")}\r\n\r\n`;
const [payload, mask] = [randomBytes(size), randomBytes(4)];
const length = (masked: number): number[] => (size < 126 ? [masked | size] : [masked | 126, size >> 8, size & 0xff]);
const message = Buffer.from([0x82, ...length(0x80), ...mask, ...payload.map((byte, at) => byte ^ (mask[at % 4] ?? 0))]);
const echo = Buffer.from([0x82, ...length(0), ...payload]);
let echoes = 0;

function fail(why: string): never {
  console.error(why);
  process.exit(1);
}

function send(socket: Bun.Socket): void {
  if (socket.write(message) !== message.length) fail("a short write");
}

function open(): Promise<Bun.Socket> {
  let received = -1;
  return new Promise((resolve) => {
    const socket: Bun.SocketHandler<undefined> = {
      open: (opened) => void opened.write(HANDSHAKE),
      close: () => fail("a connection closed"),
      data(opened, bytes) {
        if (received === -1) {
          if (!bytes.toString().startsWith("HTTP/1.1 101")) fail(`no upgrade: ${bytes}`);
          received = 0;
          return resolve(opened);
        }
        if (size === 0) return;
        if (echo.compare(bytes, 0, bytes.length, received, received + bytes.length) !== 0) fail("a wrong echo");
        received = (received + bytes.length) % echo.length;
        if (received > 0) return;
        echoes++;
        send(opened);
      },
    };
    Bun.connect({ hostname: "127.0.0.1", port, socket }).catch((error) => fail(String(error)));
  });
}

const sockets: Bun.Socket[] = [];
while (sockets.length < connections) {
  sockets.push(...(await Promise.all(Array.from({ length: Math.min(100, connections - sockets.length) }, open))));
}
if (size > 0) for (const socket of sockets) send(socket);
await Bun.sleep(seconds * 1000);
console.log(echoes);
process.exit(0);

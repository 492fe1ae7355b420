import http2 from "node:http2";
import tls from "node:tls";
import { verifying } from "../support/client.js";
import { PATIENCE_MS } from "../support/waiting.js";

/** Node's own is so small that a download takes a hundred round trips, which is long on a busy machine. */
const WINDOW = 1 << 19;

/** A session with `host` on the server's TLS port. A failure shows in its requests. */
export function openSession(server, host, ca = server.ca) {
  const options = { host: server.address, port: server.ports.secure, ALPNProtocols: ["h2"], ...verifying(host, ca) };
  const createConnection = () => tls.connect(options);
  const session = http2.connect(`https://${host}`, { createConnection, settings: { initialWindowSize: WINDOW } });
  return session.on("connect", () => session.setLocalWindowSize(4 * WINDOW)).on("error", () => {});
}

export async function withSession(session, use) {
  try {
    await use(session);
  } finally {
    session.destroy();
  }
}

/** The answer's body. With `body`, the request is a PUT. */
export async function ask(session, path, body) {
  const stream = session.request({ ":path": path, ":method": body ? "PUT" : "GET" });
  if (body) stream.end(body);
  stream.setTimeout(PATIENCE_MS, () => {
    const state = JSON.stringify({ ...session.state, stream: stream.state, read: stream.readableLength });
    stream.destroy(new Error(`${path} has gone silent: ${state}`));
  });
  return Buffer.concat(await stream.toArray());
}

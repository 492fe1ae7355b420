import { randomInt } from "node:crypto";
import dgram from "node:dgram";
import net from "node:net";

// Below the range from which systems pick ports of their own, and above those that browsers refuse.
const [FIRST, LAST] = [12_000, 19_999];

/** Holding the UDP port of the same number tells other test processes to keep off, until this one ends. */
function claim(port) {
  const socket = dgram.createSocket("udp4").unref();
  return new Promise((resolve) => {
    socket.once("error", () => socket.close(() => resolve(false)));
    socket.bind(port, "127.0.0.1", () => resolve(true));
  });
}

/** The error code that listening there gives, if any. */
export function listenError(port, host) {
  const server = net.createServer();
  return new Promise((resolve) => {
    server.once("error", (error) => resolve(error.code));
    server.listen(port, host, () => server.close(() => resolve(undefined)));
  });
}

/** A TCP port that nothing listens on and that no other test will be given. */
export async function freePort() {
  for (let attempt = 0; attempt < 200; attempt++) {
    const port = randomInt(FIRST, LAST + 1);
    if (!(await claim(port)) || (await listenError(port, "127.0.0.1"))) continue;
    if ((await listenError(port, "::1")) !== "EADDRINUSE") return port;
  }
  throw new Error(`No free port from ${FIRST} to ${LAST}`);
}

/** As `freePort`, and free for UDP too. It is in a range of its own, where each port stands for one that is held. */
export async function freeUdpPort() {
  for (;;) {
    const port = (await freePort()) + (LAST - FIRST + 1);
    if (!(await listenError(port, "127.0.0.1"))) return port;
  }
}

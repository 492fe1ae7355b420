// Upgraded connections.
import assert from "node:assert/strict";
import { once } from "node:events";
import WebSocket from "ws";
import { connect } from "../../src/browser/client/index.ts";
import { head } from "../support/index.js";
import { TEXT } from "./servers.js";

/** Sends `length` bytes through an upgrade to the echo app, and half-closes. */
export async function echoThrough(server, host, length) {
  const wire = server.wire().send(head("GET /", `Host: ${host}`, "Connection: Upgrade", "Upgrade: echo"));
  await (await wire.sees("hello;")).end("x".repeat(length)).closes();
  assert.equal(wire.body.length, length + "hello;bye;".length);
}

export function socketJobs({ site }) {
  const socketUrl = (path) => `ws://127.0.0.1:${site.ports.open}${path}`;

  async function commandSocket() {
    const socket = new WebSocket(socketUrl("/cat"));
    await once(socket, "open");
    socket.send("line");
    assert.equal(String((await once(socket, "message"))[0]), "line");
    socket.close();
  }

  async function carried() {
    const link = await connect(socketUrl("/_portico/socket"), {
      socket: (url, protocol) => new WebSocket(url, protocol),
    });
    const answer = await link
      .fetch("/text.txt")
      .then((response) => response.text())
      .finally(() => link.close());
    assert.ok(answer === TEXT, answer.slice(0, 80));
  }

  return {
    upgrade: [250, () => echoThrough(site, "echo.test", 1)],
    "busy upgrade": [2000, () => echoThrough(site, "echo.test", 2 << 20)],
    "command socket": [1000, commandSocket],
    "HTTP over WebSocket": [400, carried],
  };
}

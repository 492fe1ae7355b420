// Our connections and Node's, fed from memory. Each gives the messages that it completed, and how it stopped.
import http from "node:http";
import { Duplex } from "node:stream";
import { setImmediate as turn } from "node:timers/promises";
import { Fields } from "../../../src/core/http/fields.ts";
import { statusAllowsBody } from "../../../src/core/http/framing.ts";
import { ResponseHead } from "../../../src/core/http/response.ts";
import { Http1Connection } from "../../../src/core/http1/http1-connection.ts";
import { relayedHead } from "../../../src/core/proxy/forwarding.ts";
import { UpstreamConnection } from "../../../src/core/proxy/upstream-connection.ts";
import { resolveLimits } from "../../../src/core/settings/limits.ts";
import { bytesOf, piecesOf, textOf, WHOLE } from "./property.js";

const nothing = () => {};
const limits = resolveLimits({ head_bytes: 400 });
const ticker = { dateLine: "", watch: nothing, forget: nothing, deadlineIn: nothing };
const socketThat = (end) => ({
  writeFramed: () => true,
  pause: nothing,
  resume: nothing,
  destroy: end,
  end,
  endAndClose: end,
});

export function ourRequests(text, sizes) {
  const result = { messages: [], stopped: false };
  const handle = (exchange) => {
    let body = "";
    exchange.readBody({
      onBody(bytes) {
        body += textOf(bytes);
        return true;
      },
      onBodyEnd() {
        result.messages.push(`${exchange.request.method} ${exchange.request.target} ${body}`);
        exchange.send(new ResponseHead(204, new Fields(), 0));
      },
    });
  };
  const connection = { socket: socketThat(() => (result.stopped = true)), expireIn: nothing };
  const http1 = new Http1Connection(connection, { limits, ticker, handle, finished: nothing, refused: nothing });
  for (const piece of piecesOf(text, sizes)) http1.onData(piece);
  return result;
}

export function isReused(text) {
  let kept = false;
  ourResponse(text, WHOLE, { keep: () => (kept = true) });
  return kept;
}

/** What a client would get of a whole response. */
export function relayed(text) {
  let head;
  const body = ourResponse(text, WHOLE, { seen: (response) => (head = relayedHead(response)) }).messages[0].slice(4);
  if (head.length >= 0 || !statusAllowsBody(head.status)) return `${head.toText()}\r\n${body}`;
  const chunk = body && `${body.length.toString(16)}\r\n${body}\r\n`;
  return `${head.toText()}Transfer-Encoding: chunked\r\n\r\n${chunk}0\r\n\r\n`;
}

export function ourResponse(text, sizes, { keep = nothing, seen = nothing } = {}) {
  const result = { messages: [], stopped: false };
  let message;
  const upstream = { limits, ticker, keep, forget: nothing };
  const connection = new UpstreamConnection(upstream, socketThat(nothing));
  const stop = () => (result.stopped = true);
  connection.begin(
    { method: "GET", lines: () => "" },
    {
      ...{ onInterim: nothing, onCaughtUp: nothing, onSwitch: stop, onBroken: stop },
      onResponse(response) {
        message = `${response.status} `;
        connection.endBody(undefined);
        seen(response);
      },
      onContent: (bytes) => (message += textOf(bytes)),
      onComplete: (last) => result.messages.push(message + textOf(last)),
    },
  );
  for (const piece of piecesOf(text, sizes)) connection.onData(piece);
  return result;
}

async function throughNode(text, attach) {
  const socket = new Duplex({ read: nothing, write: (_chunk, _encoding, done) => done() });
  const seen = [];
  let stopped = false;
  const take = (name, message) => {
    const entry = { text: `${name} `, message };
    seen.push(entry);
    message.on("error", nothing).on("data", (bytes) => (entry.text += textOf(bytes)));
  };
  attach(socket, take, () => (stopped = true));
  await turn();
  socket.push(bytesOf(text));
  await turn();
  const messages = seen.filter(({ message }) => message.complete).map((entry) => entry.text);
  const result = { messages, stopped: stopped || socket.destroyed || socket.writableEnded };
  socket.destroy();
  return result;
}

export function nodeRequests(text) {
  return throughNode(text, (socket, take, stop) =>
    http
      .createServer({ requireHostHeader: false }, (request) => take(`${request.method} ${request.url}`, request))
      .on("clientError", stop)
      .emit("connection", socket),
  );
}

export function nodeResponse(text) {
  return throughNode(text, (socket, take, stop) =>
    http.get({ createConnection: () => socket }, (response) => take(response.statusCode, response)).on("error", stop),
  );
}

import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import { it } from "node:test";
import zlib from "node:zlib";
import WebSocket from "ws";
import { sharedLibraryServer } from "../fixtures/websocket/launch.js";
import {
  BINARY,
  CLOSE,
  closeFrame,
  deflate,
  fragments,
  frame,
  hex,
  MORE,
  OFFER,
  Peer,
  PING,
  PONG,
  TEXT,
} from "../fixtures/websocket/peer.js";
import { needsBrowser, onEachRuntime, openBrowser } from "../support/index.js";
import { assertStatuses } from "../support/statuses.js";

const OPEN = { fin: false };
const DEFLATED = { rsv: 4 };
const LIMIT = 16 << 20;
const AGREED = "permessage-deflate; server_no_context_takeover; client_no_context_takeover";
const each = (cases, check) => Promise.all(cases.map(check));

onEachRuntime("the WebSocket protocol", (runtime) => {
  const server = sharedLibraryServer(runtime, { cors: { origins: ["http://friend.test"] } });
  const open = (headers, target) => Peer.open(server, target, headers);

  /** What precedes the fault is answered, and nothing after it. */
  async function refuses(code, frames, headers) {
    const peer = (await open(headers)).send(frame(TEXT, "before"), frames, frame(PING));
    await peer.gets(TEXT, "before");
    await peer.closesWith(code);
  }

  it("answers the handshake of RFC 6455, and frames sent along with it", async () => {
    const headers = { Upgrade: "WebSocket", Connection: "keep-alive, upgrade" };
    const peer = await Peer.open(server, "/echo", headers, frame(TEXT, "early"));
    assert.equal(peer.headers.get("sec-websocket-accept"), "s3pPLMBiTxaQ9kYGzzhZRbK+xOo=");
    await peer.gets(TEXT, "early");
  });

  it("refuses a malformed handshake or another version", async () => {
    const wrong = [
      { "Sec-WebSocket-Key": undefined },
      { "Sec-WebSocket-Key": "c2hvcnQ=" },
      { Connection: "keep-alive" },
    ];
    await each(wrong, async (headers) => assert.equal((await open(headers)).status, 400));
    const old = await open({ "Sec-WebSocket-Version": "8" });
    const named = ["sec-websocket-version", "upgrade", "connection"].map((name) => old.headers.get(name));
    assert.deepEqual([old.status, ...named], [426, "13", "websocket", "Upgrade"]);
  });

  it("refuses other origins unless cors lists them", async () => {
    await assertStatuses(
      {
        "http://site.test": 101,
        "http://friend.test": 101,
        "http://other.test": 403,
        "http://site.test:81": 403,
        null: 403,
      },
      async (Origin) => (await open({ Origin })).status,
    );
  });

  it("agrees on the client's first known subprotocol, and describes the request", async () => {
    for (const [offer, agreed] of [
      ["x, Two ,one", "Two"],
      ["two", null],
      [undefined, null],
    ]) {
      const peer = await open({ "Sec-WebSocket-Protocol": offer, "X-Note": "hi" }, "/act?a=%20");
      assert.equal(peer.headers.get("sec-websocket-protocol"), agreed);
      const { protocol, url, address, headers } = JSON.parse((await peer.send(frame(TEXT, "describe")).next()).payload);
      assert.deepEqual([protocol, url, address, headers["x-note"]], [agreed ?? "", "/act?a=%20", "127.0.0.1", "hi"]);
    }
  });

  it("echoes every form of length, up to the limit", async () => {
    const peer = await open();
    for (const size of [0, 1, 125, 126, 127, 128, 255, 256, 65535, 65536, 1 << 20, LIMIT]) {
      const [text, bytes] = ["x".repeat(size), randomBytes(size)];
      await peer.send(frame(TEXT, text), frame(BINARY, bytes)).gets(TEXT, text);
      await peer.gets(BINARY, bytes);
    }
  });

  it("reads frames however they are chopped", () =>
    each(
      [
        [1, 20],
        [7, 300],
        [997, 65536],
      ],
      async ([chop, size]) => {
        const [peer, bytes] = [await open(), randomBytes(size)];
        await peer.chop([frame(PING, "chopped"), frame(BINARY, bytes), closeFrame(3000, "é")], chop);
        await peer.gets(PONG, "chopped");
        await peer.gets(BINARY, bytes);
        await peer.closesWith(3000);
      },
    ));

  it("answers every ping in order, and ignores stray pongs", async () => {
    const payloads = [0, 1, 8, 124, 125].map((size) => randomBytes(size));
    const peer = (await open()).send(payloads.flatMap((payload) => [frame(PONG, "stray"), frame(PING, payload)]));
    for (const payload of payloads) await peer.gets(PONG, payload);
  });

  it("joins fragments, and answers pings between them at once", async () => {
    const peer = await open();
    await peer.send(frame(TEXT, "", OPEN), frame(MORE, "a", OPEN), frame(PING, "p")).gets(PONG, "p");
    await peer.send(frame(PONG), frame(MORE, "b", OPEN), frame(MORE)).gets(TEXT, "ab");
    const long = "é€😀.".repeat(50_000);
    await peer.send(fragments(TEXT, long, 63)).gets(TEXT, long);
  });

  it("closes with 1002 for reserved bits and opcodes, bad control frames and stray fragments", () =>
    each(
      [
        ...[1, 2, 3, 4, 5, 6, 7].flatMap((rsv) => [TEXT, PING].map((opcode) => frame(opcode, "x", { rsv }))),
        ...[3, 4, 5, 6, 7, 11, 12, 13, 14, 15].map((opcode) => frame(opcode)),
        ...[PING, PONG, CLOSE].flatMap((opcode) => [frame(opcode, "x".repeat(126)), frame(opcode, "", OPEN)]),
        frame(TEXT, "x", { masked: false }),
        frame(BINARY, "", { length: 2 ** 63 }),
        frame(MORE, "x"),
        frame(MORE, "x", OPEN),
        [frame(TEXT, "a", OPEN), frame(TEXT, "b")],
      ],
      (frames) => refuses(1002, frames),
    ));

  it("keeps valid UTF-8 as it is, whole or a byte to a fragment", async () => {
    const peer = await open();
    for (const text of ["\ufeffmark", "\0\x7f\x80\u07ff\u0800", "\ud7ff\ue000\ufffd\uffff", "\u{10000}\u{10ffff}"]) {
      await peer.send(frame(TEXT, text), fragments(TEXT, text, 1)).gets(TEXT, text);
      await peer.gets(TEXT, text);
    }
  });

  it("closes with 1007 for invalid UTF-8, without waiting for the rest", async () => {
    const hopeless = ["80", "c0", "c1bf", "e09f", "eda0", "f08f", "f490", "f5", "ff", "c241"].map(hex);
    await each([...hopeless, hex("c2"), hex("e282"), hex("f09f98")], (bytes) => refuses(1007, frame(TEXT, bytes)));
    const unfinished = hopeless.flatMap((bytes) => [frame(TEXT, bytes, OPEN), frame(TEXT, bytes, { length: 50 })]);
    await each(unfinished, async (bytes) => (await open()).send(bytes).closesWith(1007));
  });

  it("returns valid close codes, and reads nothing after a close", async () => {
    await each([1000, 1001, 1002, 1003, 1007, 1008, 1009, 1010, 1011, 1014, 3000, 4999], async (code) => {
      const peer = await open({}, `/echo?${code}`);
      await peer.send(closeFrame(code, "r".repeat(123)), frame(PING), frame(TEXT), closeFrame(1000)).closesWith(code);
      assert.equal((await server.reports((event) => event.closed === `/echo?${code}`)).reason, "r".repeat(123));
    });
    await (await open({}, "/echo?bare")).send(frame(TEXT, "a", OPEN), frame(CLOSE), frame(MORE)).closesWith(undefined);
    (await open({}, "/echo?cut")).socket.end();
    assert.deepEqual([await server.closeCode("/echo?bare"), await server.closeCode("/echo?cut")], [1005, 1006]);
  });

  it("refuses invalid close frames", async () => {
    await each([0, 999, 1004, 1005, 1006, 1015, 1016, 2999, 5000, 65535], (code) => refuses(1002, closeFrame(code)));
    await refuses(1002, frame(CLOSE, "x"));
    await refuses(1007, closeFrame(1000, hex("eda080")));
  });

  it("sends a large echo whole before its close frame", async () => {
    const bytes = randomBytes(6 << 20);
    const peer = (await open()).send(frame(BINARY, bytes), closeFrame(1000));
    await peer.gets(BINARY, bytes);
    await peer.closesWith(1000);
  });

  it("closes with 1009 for declared, assembled and inflated sizes", async () => {
    await each([LIMIT + 1, 2 ** 32, 2 ** 62], (length) => refuses(1009, frame(BINARY, "", { length })));
    await refuses(1009, [frame(BINARY, "x", OPEN), frame(MORE, "", { length: LIMIT })]);
    await refuses(1009, frame(BINARY, deflate(Buffer.alloc(LIMIT + 1)), DEFLATED), OFFER);
    const half = zlib.deflateRawSync(Buffer.alloc(LIMIT / 2 + 1));
    await refuses(1009, frame(BINARY, Buffer.concat([half, half, hex("00")]), DEFLATED), OFFER);
    const full = Buffer.alloc(LIMIT);
    await (await open(OFFER)).send(frame(BINARY, deflate(full), DEFLATED)).gets(BINARY, full);
  });

  it("accepts the first well-formed offer of compression", () =>
    each(
      [
        ["; client_max_window_bits", AGREED],
        ["; client_no_context_takeover; server_no_context_takeover; client_max_window_bits=8", AGREED],
        ['; server_max_window_bits="10"', `${AGREED}; server_max_window_bits=10`],
        ["; unknown, other, permessage-deflate; server_max_window_bits=9", `${AGREED}; server_max_window_bits=9`],
        ...["", "=7", "=16", "=09"].map((value) => [`; server_max_window_bits${value}`, null]),
        ["; server_no_context_takeover=1", null],
        ["; client_max_window_bits; client_max_window_bits =9", null],
        ["-other", null],
      ],
      async ([rest, answer]) => {
        const peer = await open({ "Sec-WebSocket-Extensions": `permessage-deflate${rest}` });
        assert.deepEqual([peer.status, peer.headers.get("sec-websocket-extensions")], [101, answer], rest);
      },
    ));

  it("compresses each message by itself, within the agreed window", () =>
    each([8, 9, 12, 15], async (bits) => {
      const peer = await open({ "Sec-WebSocket-Extensions": `permessage-deflate; server_max_window_bits=${bits}` });
      const text = randomBytes(4000).toString("hex").repeat(8);
      for (const size of [256, 1 << 20]) {
        const { compressed } = await peer.send(fragments(TEXT, deflate(text), size, 4)).gets(TEXT, text);
        assert.equal(compressed, bits > 8);
      }
    }));

  it("inflates stored, final, several and empty blocks", async () => {
    const peer = await open(OFFER);
    const final = (text, options) => zlib.deflateRawSync(text, options);
    const [first, long] = ["said once and said again", "long ".repeat(100_000)];
    for (const [text, ...blocks] of [
      ["Hello", deflate("Hello", { level: 0 })],
      ["Hello", final("Hello"), hex("00")],
      ["Hello", final("Hello")],
      ["Hello", deflate("He"), hex("0000ffff"), deflate("llo")],
      ["Hello", final("He"), final(""), final("l"), deflate("lo")],
      [first + first, final(first), deflate(first, { dictionary: Buffer.from(first) })],
      [`${long}end`, final(long), deflate("end")],
      ["", hex("00")],
      [""],
    ]) {
      await peer.send(frame(TEXT, Buffer.concat(blocks), DEFLATED), frame(TEXT, "plain")).gets(TEXT, text);
      await peer.gets(TEXT, "plain");
    }
  });

  it("refuses misplaced compression bits and bad compressed data", async () => {
    await refuses(1002, frame(PING, "", DEFLATED), OFFER);
    await refuses(1002, [frame(TEXT, "", { ...DEFLATED, ...OPEN }), frame(MORE, hex("00"), DEFLATED)], OFFER);
    await refuses(1007, frame(BINARY, hex("ffffff"), DEFLATED), OFFER);
    await refuses(1007, frame(TEXT, deflate(hex("c0af")), DEFLATED), OFFER);
    await refuses(1007, frame(BINARY, hex("0300".repeat(50_000)), DEFLATED), OFFER);
  });

  it("closes with 1011 when a handler fails, and tells only the log why", async () => {
    const peers = await each(["throw", "reject", "badCode", "badMessage"], async (name) =>
      (await open({}, "/act")).send(frame(TEXT, name)),
    );
    for (const peer of [...peers, await open({}, "/bad-open")]) assert.equal(await peer.closesWith(1011), "");
    await server.reports(({ level, text }) => level === "error" && text.includes("rejected in private"));
    await (await open({}, "/bad-close")).send(closeFrame(1000)).closesWith(1000);
  });

  it("sends any view of bytes, and cuts a long reason between characters", async () => {
    const peer = (await open({}, "/act")).send(frame(TEXT, "views"), frame(TEXT, "longReason"), frame(TEXT, "views"));
    await peer.gets(BINARY, [1, 2]);
    await peer.gets(BINARY, [4]);
    assert.equal(await peer.closesWith(4001, { answer: true }), "é".repeat(61));
  });

  it("talks to the ws package over TLS, with and without compression", () =>
    each([false, { threshold: 0 }, { serverMaxWindowBits: 10, clientMaxWindowBits: 9 }], async (perMessageDeflate) => {
      const trust = { ca: fs.readFileSync(server.rootPath), servername: "site.test", headers: { Host: "site.test" } };
      const socket = new WebSocket(`wss://127.0.0.1:${server.ports.secure}/echo`, { ...trust, perMessageDeflate });
      await once(socket, "open");
      assert.equal(socket.extensions, perMessageDeflate ? "permessage-deflate" : "");
      for (const message of ["", "é".repeat(5000), "é".repeat(5000), randomBytes(1 << 20)]) {
        socket.send(message);
        const [bytes, isBinary] = await once(socket, "message");
        assert.ok(bytes.equals(Buffer.from(message)) && isBinary === Buffer.isBuffer(message));
      }
      socket.close(4000);
      assert.equal((await once(socket, "close"))[0], 4000);
    }));

  it("talks to Chromium", needsBrowser(), async (t) => {
    const page = await openBrowser(t, { trust: [server.rootPath] });
    await page.goto(`https://site.test:${server.ports.secure}/`);
    const result = await page.evaluate(async () => {
      const socket = new WebSocket(`wss://${location.host}/echo`);
      const next = (name) => new Promise((resolve) => socket.addEventListener(name, resolve, { once: true }));
      const same = [];
      await next("open");
      for (const text of ["", "é😀".repeat(500), "é😀".repeat(500), "large ".repeat(400_000)]) {
        socket.send(text);
        same.push((await next("message")).data === text);
        socket.send(new Blob([text]));
        same.push((await (await next("message")).data.text()) === text);
      }
      socket.close(4000);
      const { code, wasClean } = await next("close");
      return { same, code, wasClean, extensions: socket.extensions };
    });
    assert.deepEqual(result, { same: Array(8).fill(true), code: 4000, wasClean: true, extensions: AGREED });
  });

  it("closes with 1001 at a stop", async () => {
    const peer = await open();
    server.child.stdin.end();
    await peer.closesWith(1001, { answer: true });
  });
});

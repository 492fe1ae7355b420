import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { Connection } from "../../../src/core/http/connection.ts";
import { Output } from "../../../src/core/http2/output.ts";
import { Http2Protocol } from "../../../src/core/http2/protocol.ts";
import { Http2Session } from "../../../src/core/http2/session.ts";
import { resolveLimits } from "../../../src/core/settings/limits.ts";
import { data, grant, ping, post, reset, setting } from "../../fixtures/http2/cases.js";
import { frame, join, PREFACE } from "../../fixtures/http2/peer.js";
import { MemorySocket, manualTicker } from "../memory-socket.js";

const [KIB, MIB] = [1 << 10, 1 << 20];
const [DATA, RST, WINDOW] = [0, 3, 8];
const INITIAL_WINDOW_SIZE = 4;
const FLOW_CONTROL_ERROR = 3;
const FULL_FRAME = Buffer.alloc(16 * KIB);
const GREETING = join(PREFACE, frame("SETTINGS", 0, 0));
const limits = resolveLimits();
const nothing = () => {};

/** A session, with the test as both its peer and its streams' handler. */
class Harness {
  #frames = [];

  constructor({ room, role = "server" } = {}) {
    const events = { onStream: (stream, _, ends) => stream.beginBody(-1, ends), onSettings: nothing, onIdle: nothing };
    this.socket = new MemorySocket(room);
    this.session = new Http2Session(
      new Output(this.socket, { soon: nothing }),
      { ...events, onFailure: assert.fail },
      { role, limits, time: { now: 0 } },
    );
    this.socket.handler = { onDrain: () => this.session.pump() };
    this.receive(role === "server" ? GREETING : frame("SETTINGS", 0, 0));
    this.read();
    this.#frames = [];
  }

  receive(...frames) {
    this.session.receive(join(...frames));
  }

  open(id, handler) {
    this.receive(post({}, id));
    const stream = this.session.streams.get(id);
    stream.handler = { onBody: () => true, onBodyEnd: nothing, onDrain: nothing, onClose: nothing, ...handler };
    return stream;
  }

  upload(id, bytes) {
    for (let sent = 0; sent < bytes; sent += FULL_FRAME.length) this.receive(data(0, id, FULL_FRAME));
  }

  read() {
    this.session.output.flush();
    const bytes = this.socket.drain();
    for (let at = 0; at < bytes.length; at += 9 + bytes.readUIntBE(at, 3)) {
      const type = bytes[at + 3];
      const value = type === RST || type === WINDOW ? bytes.readUInt32BE(at + 9) : bytes.readUIntBE(at, 3);
      this.#frames.push({ type, id: bytes.readUInt32BE(at + 5), value });
    }
  }

  /** The sum of the DATA lengths, window increments or reset codes that the session has sent on a stream. */
  total(type, id) {
    this.read();
    return this.#frames.reduce((sum, each) => sum + (each.type === type && each.id === id ? each.value : 0), 0);
  }
}

describe("HTTP/2 send windows", () => {
  it("shares the connection's window among the streams", () => {
    const peer = new Harness();
    peer.receive(setting(INITIAL_WINDOW_SIZE, MIB));
    assert.equal(peer.open(1).write(Buffer.alloc(50_000)), true);
    assert.equal(peer.open(3).write(Buffer.alloc(50_000)), false);
    assert.deepEqual([peer.total(DATA, 1), peer.total(DATA, 3)], [50_000, 15_535]);
    peer.receive(grant(0, 1000));
    assert.equal(peer.total(DATA, 3), 16_535);
  });

  it("holds a stream at its own window, and reports the drain once", () => {
    const peer = new Harness();
    let drains = 0;
    peer.receive(setting(INITIAL_WINDOW_SIZE, 100));
    assert.equal(peer.open(1, { onDrain: () => drains++ }).write(Buffer.alloc(300)), false);
    peer.receive(grant(1, 100));
    assert.deepEqual([peer.total(DATA, 1), drains], [200, 0]);
    peer.receive(setting(INITIAL_WINDOW_SIZE, 200));
    assert.deepEqual([peer.total(DATA, 1), drains], [300, 1]);
  });

  it("stops framing while the socket is congested, however wide the windows are", () => {
    const peer = new Harness({ room: 64 * KIB });
    peer.receive(setting(INITIAL_WINDOW_SIZE, 64 * MIB), grant(0, 64 * MIB));
    const stream = peer.open(1);
    assert.equal(stream.write(Buffer.alloc(4 * MIB)), false);
    assert.ok(peer.session.output.unsent < 256 * KIB);
    for (let reads = 0; reads < 100 && stream.hasOutput; reads++) peer.read();
    assert.equal(peer.total(DATA, 1), 4 * MIB);
  });
});

describe("HTTP/2 receive windows", () => {
  it("resets a stream that sends one byte beyond its window", () => {
    const peer = new Harness();
    peer.open(1);
    peer.upload(1, 256 * KIB);
    assert.deepEqual([peer.total(RST, 1), peer.total(WINDOW, 1)], [0, 0]);
    peer.receive(data(0, 1, "x"));
    assert.equal(peer.total(RST, 1), FLOW_CONTROL_ERROR);
  });

  it("neither delivers nor opens the window while the handler is paused", () => {
    const peer = new Harness();
    let [taken, wantsMore] = [0, false];
    const onBody = (bytes) => {
      taken += bytes.length;
      return wantsMore;
    };
    const stream = peer.open(1, { onBody });
    stream.resume();
    peer.upload(1, 256 * KIB);
    assert.deepEqual([taken, peer.total(WINDOW, 1)], [16 * KIB, 0]);
    wantsMore = true;
    stream.resume();
    assert.equal(taken, 256 * KIB);
    assert.ok(peer.total(WINDOW, 1) >= 256 * KIB);
  });

  it("lets a later stream's window grow as far as that of one that has closed", () => {
    const peer = new Harness();
    const granted = [1, 3, 5, 7, 9].map((id) => {
      peer.open(id).resume();
      peer.upload(id, 4 * MIB);
      peer.receive(reset(id));
      return peer.total(WINDOW, id);
    });
    assert.ok(granted[0] > 8 * MIB);
    assert.deepEqual(granted, Array(5).fill(granted[0]));
  });

  it("gives back the connection's window, so that uploads can exceed it", () => {
    const peer = new Harness();
    peer.open(1).resume();
    peer.upload(1, 40 * MIB);
    assert.equal(peer.total(WINDOW, 0), 40 * MIB);
  });
});

describe("HTTP/2 with 1 MiB unsent", () => {
  it("stops reading from a client, until it has caught up", () => {
    const socket = new MemorySocket(64 * KIB);
    const { ticker } = manualTicker();
    const protocol = new Http2Protocol(new Connection(socket, ticker), { limits, ticker });
    socket.handler = protocol;
    protocol.onData(GREETING);
    socket.write(Buffer.alloc(MIB - socket.buffered - ping.length));
    protocol.onData(ping);
    assert.deepEqual([socket.buffered, socket.paused], [MIB, false]);
    protocol.onData(ping);
    assert.equal(socket.paused, true);
    socket.drain();
    assert.equal(socket.paused, false);
  });

  it("opens no more streams to an app", () => {
    const { session, socket } = new Harness({ role: "client" });
    socket.write(Buffer.alloc(MIB - 1));
    assert.equal(session.hasRoom, true);
    socket.write(Buffer.alloc(1));
    assert.equal(session.hasRoom, false);
  });
});

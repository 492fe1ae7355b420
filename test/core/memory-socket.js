// Stand-ins for testing flow control with no I/O and no waiting.
import { Ticker } from "../../src/core/net/ticker.ts";

/** A socket whose peer is the test. It is congested once more than `room` bytes are unread. */
export class MemorySocket {
  handler;
  remoteAddress = "127.0.0.1";
  paused = false;
  destroyed = false;
  buffered = 0;
  #written = [];

  constructor(room = Number.POSITIVE_INFINITY) {
    this.room = room;
  }

  get congested() {
    return this.buffered > this.room;
  }

  writeAll(parts) {
    const bytes = Buffer.concat(parts.map((part) => Buffer.from(part, "latin1")));
    this.#written.push(bytes);
    this.buffered += bytes.length;
    return !this.congested;
  }

  write = (bytes) => this.writeAll([bytes]);
  writeFramed = (before, bytes = "", after = "") => this.writeAll([before, bytes, after]);
  pause = () => (this.paused = true);
  resume = () => (this.paused = false);
  destroy = () => (this.destroyed = true);
  reset = this.destroy;
  end() {}
  keepAlive() {}

  /** The peer reads all that was written so far. */
  drain() {
    const [bytes, wasCongested] = [Buffer.concat(this.#written.splice(0)), this.congested];
    this.buffered = 0;
    if (wasCongested) this.handler?.onDrain();
    return bytes;
  }
}

/** A real `Ticker`, whose time moves only by `pass`. */
export function manualTicker() {
  let [now, tick] = [0, undefined];
  const after = (_ms, task) => {
    tick = task;
    return () => {};
  };
  const ticker = new Ticker(
    { now: () => now, elapsed: () => now, after, soon() {} },
    {
      message(_level, text) {
        throw new Error(text);
      },
    },
  );
  const pass = (seconds) => {
    now += seconds * 1000;
    tick();
  };
  return { ticker, pass };
}

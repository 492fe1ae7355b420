import net from "node:net";
import { LOOPBACK } from "./processes.ts";

const AT_ONCE = 50;

export function get(target: string, host = LOOPBACK, ...fields: string[]): string {
  return [`GET ${target} HTTP/1.1`, `Host: ${host}`, ...fields, "", ""].join("\r\n");
}

/** Runs `count` jobs, a few at a time. */
export async function inLanes(count: number, job: (index: number) => Promise<unknown>): Promise<void> {
  let next = 0;
  const lane = async (): Promise<void> => {
    while (next < count) await job(next++);
  };
  await Promise.all(Array.from({ length: AT_ONCE }, lane));
}

/** Many connections to one port, held until `leave`. */
export class Crowd {
  /** How many got each status, or were closed without one. */
  readonly outcomes = new Map<string, number>();
  private readonly sockets: net.Socket[] = [];

  /** Each connection sends its text. Unless it `reads`, it never takes the answer. */
  async join(port: number, count: number, textOf: (index: number) => string | Uint8Array, reads = true): Promise<void> {
    await inLanes(count, async (index) => {
      const socket = net.connect(port, LOOPBACK).on("error", () => {});
      this.sockets.push(socket);
      await new Promise((resolve) => socket.once("connect", resolve).once("close", resolve));
      const text = textOf(index);
      socket.write(typeof text === "string" ? Buffer.from(text, "latin1") : text);
      if (!reads) return socket.pause();
      const outcome = new Promise<string>((resolve) => {
        socket.once("data", (bytes) => resolve(bytes.toString("latin1", 9, 12))).once("close", () => resolve("closed"));
      });
      void outcome.then((name) => this.count(name));
      return undefined;
    });
  }

  count(outcome: string): void {
    this.outcomes.set(outcome, (this.outcomes.get(outcome) ?? 0) + 1);
  }

  async waitFor(total: number): Promise<void> {
    const deadline = Date.now() + 60_000;
    while ([...this.outcomes.values()].reduce((sum, each) => sum + each, 0) < total) {
      if (Date.now() > deadline) throw new Error(`Only these came of ${total}: ${[...this.outcomes].join("; ")}`);
      await Bun.sleep(5);
    }
  }

  leave(): void {
    for (const socket of this.sockets.splice(0)) socket.destroy();
  }
}

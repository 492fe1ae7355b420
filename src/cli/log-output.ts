import { Buffer } from "node:buffer";
import fs from "node:fs";
import { errorCode } from "../core/errors.ts";

const BATCH_MS = 20;
/** What may wait for a reader that has stalled; lines beyond it are counted and dropped. */
const MAX_QUEUED_BYTES = 8 * 1024 * 1024;
/** Text is encoded at this size, so that its strings are collected in the young generation. */
const SEAL_CHARACTERS = 16 * 1024;
/** The largest write to a pipe that is never interleaved with another. */
const PIPE_BUF = 4096;
const FLUSH_MS = 2000;

/** Writes lines in batches from the thread pool, so a slow, stalled or closed reader never holds up a request. */
export class LogOutput {
  private readonly descriptor: 1 | 2;
  private readonly describeLoss: (lines: number) => string;
  private readonly maxWrite: number;
  private text = "";
  private sealed: Buffer[] = [];
  private queuedBytes = 0;
  private lost = 0;
  private writing: Promise<void> | undefined;

  /** `shared` means that other processes write there too. */
  constructor(descriptor: 1 | 2, describeLoss: (lines: number) => string, shared: boolean) {
    this.maxWrite = shared && !fs.fstatSync(descriptor).isFile() ? PIPE_BUF : Number.POSITIVE_INFINITY;
    this.descriptor = descriptor;
    this.describeLoss = describeLoss;
  }

  write(line: string): void {
    if (this.queuedBytes > MAX_QUEUED_BYTES) {
      this.lost++;
      return;
    }
    this.text += line;
    if (this.text.length > SEAL_CHARACTERS) this.seal();
    this.writing ??= this.drain();
  }

  /** Resolves when all is written, or after `FLUSH_MS`. */
  async flush(): Promise<void> {
    if (this.writing !== undefined) await Promise.race([this.writing, pause(FLUSH_MS)]);
  }

  private seal(): void {
    const bytes = Buffer.from(this.text);
    this.text = "";
    this.sealed.push(bytes);
    this.queuedBytes += bytes.length;
  }

  private async drain(): Promise<void> {
    while (this.text !== "" || this.sealed.length > 0) {
      await pause(BATCH_MS);
      this.seal();
      const batch = Buffer.concat(this.sealed.splice(0));
      await this.writeAll(batch);
      this.queuedBytes -= batch.length;
      if (this.lost > 0) this.text += this.describeLoss(this.lost);
      this.lost = 0;
    }
    this.writing = undefined;
  }

  private async writeAll(bytes: Buffer): Promise<void> {
    for (let at = 0; at < bytes.length; ) {
      const lineEnd = bytes.length - at > this.maxWrite ? bytes.lastIndexOf(0x0a, at + this.maxWrite - 1) + 1 : 0;
      const end = lineEnd > at ? lineEnd : bytes.indexOf(0x0a, Math.min(at + this.maxWrite, bytes.length - 1)) + 1;
      try {
        at += await writeSome(this.descriptor, bytes.subarray(at, end));
      } catch (error) {
        if (errorCode(error) !== "EAGAIN") return;
        await pause(1);
      }
    }
  }
}

function writeSome(descriptor: 1 | 2, bytes: Uint8Array): Promise<number> {
  // Deno's fs.write blocks the event loop on a full pipe, and its own streams don't.
  const { Deno } = globalThis as { Deno?: Record<"stdout" | "stderr", { write(bytes: Uint8Array): Promise<number> }> };
  if (Deno !== undefined) return Deno[descriptor === 1 ? "stdout" : "stderr"].write(bytes);
  return new Promise((resolve, reject) =>
    fs.write(descriptor, bytes, 0, bytes.length, null, (error, written) => (error ? reject(error) : resolve(written))),
  );
}

function pause(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

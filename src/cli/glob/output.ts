import { Buffer } from "node:buffer";
import process from "node:process";
import { errorCode } from "../../core/errors.ts";
import { hasRawBytes, nameToBytes } from "../../core/text/file-names.ts";

const CHUNK_LENGTH = 32_768;
const LINGER_MS = 20;
const READER_GONE = new Set(["EPIPE", "ECONNRESET", "EOF"]);

/** Gathers lines into few writes, though none waits long. */
class Printer {
  /** Aborted, with the cause, when a write fails. */
  readonly failure = new AbortController();
  private chunks: Uint8Array[] = [];
  private text = "";
  private length = 0;
  private timer: ReturnType<typeof setTimeout> | undefined;
  private written: Promise<void> = Promise.resolve();
  private writing = 0;

  /** Returns whether to wait for `flush` before adding more. */
  add(line: string): boolean {
    if (hasRawBytes(line)) {
      this.chunks.push(Buffer.from(this.text), nameToBytes(line));
      this.text = "";
    } else this.text += line;
    this.length += line.length;
    this.timer ??= setTimeout(() => void this.flush(), LINGER_MS);
    return this.length + this.writing >= CHUNK_LENGTH;
  }

  /** Resolves when the reader has taken everything so far. */
  flush(): Promise<void> {
    const { length } = this;
    const bytes = Buffer.concat([...this.chunks, Buffer.from(this.text)]);
    clearTimeout(this.timer);
    [this.chunks, this.text, this.length, this.timer] = [[], "", 0, undefined];
    if (length === 0 || this.failure.signal.aborted) return this.written;
    this.writing += length;
    this.written = new Promise<void>((resolve, reject) => {
      process.stdout.write(bytes, (error) => (error ? reject(error) : resolve()));
    })
      .catch((error: unknown) => this.failure.abort(error))
      .then(() => {
        this.writing -= length;
      });
    return this.written;
  }
}

/** Prints at the reader's pace, and stops the search quietly when the reader has gone. */
export async function printAll(find: (signal: AbortSignal) => AsyncIterable<string>, ending: string): Promise<void> {
  const printer = new Printer();
  const { signal } = printer.failure;
  try {
    for await (const match of find(signal)) if (printer.add(match + ending)) await printer.flush();
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    await printer.flush();
  }
  if (signal.aborted && !READER_GONE.has(errorCode(signal.reason))) throw signal.reason;
}

// PHP has few processes, and each serves one request at a time. So bodies wait here in both directions, and a slow client
// holds no process.

import { BodyReader } from "../http/body-reader.ts";
import type { Exchange } from "../http/exchange.ts";
import { UNKNOWN_LENGTH } from "../http/framing.ts";
import { Mutex } from "../net/mutex.ts";
import type { WritableFile } from "../platform/files.ts";
import type { Platform } from "../platform/platform.ts";
import { PRIVATE_FILE } from "../storage/data-folder.ts";
import { ByteCollector, NO_BYTES } from "../text/bytes.ts";

const IN_MEMORY_BYTES = 256 * 1024;
/** For one body, and for all of one process. Anyone may cause one, and it takes room on the data folder's disk. */
export const MAX_SPOOLED_BYTES = 1 << 30;
const MAX_ALL_BYTES = 2 * MAX_SPOOLED_BYTES;

export interface SpoolContext {
  readonly platform: Pick<Platform, "files">;
  readonly dataFolder: string;
  /** What all spools have on disk. */
  readonly spooled: { bytes: number };
}

/** A queue of bytes whose middle is in a file. */
export class Spool {
  private readonly context: SpoolContext;
  /** The newest bytes, which come after those in the file. */
  private readonly tail = new ByteCollector();
  private file: WritableFile | undefined;
  private path = "";
  private written = 0;
  private position = 0;
  private readonly mutex = new Mutex();

  constructor(context: SpoolContext) {
    this.context = context;
  }

  /** Always takes the bytes. False means that a bound is reached or the disk takes no more, so add none until it is empty. */
  add(bytes: Uint8Array): Promise<boolean> {
    return this.mutex.run(async () => {
      const { tail } = this;
      const { spooled } = this.context;
      tail.add(bytes);
      const { length } = tail;
      if (length < IN_MEMORY_BYTES) return true;
      if (this.written + length > MAX_SPOOLED_BYTES || spooled.bytes + length > MAX_ALL_BYTES) return false;
      try {
        await (await this.open()).write(tail.view(), this.written);
      } catch {
        return false;
      }
      tail.take();
      this.written += length;
      spooled.bytes += length;
      return true;
    });
  }

  /** The oldest bytes; none if it is empty. */
  take(): Promise<Uint8Array> {
    return this.mutex.run(async () => {
      const { file, position, written } = this;
      if (file === undefined) return this.tail.take();
      const bytes = await file.read(position, Math.min(IN_MEMORY_BYTES, written - position));
      if (bytes.length === 0 && position < written) throw new Error("the spooled body shrank");
      this.position += bytes.length;
      if (this.position === written) await this.dropFile();
      return bytes.length > 0 ? bytes : this.tail.take();
    });
  }

  close(): void {
    void this.mutex.run(() => this.dropFile());
  }

  private async open(): Promise<WritableFile> {
    const { files } = this.context.platform;
    if (this.file !== undefined) return this.file;
    this.path = files.resolve(this.context.dataFolder, `body-${crypto.randomUUID()}.tmp`);
    this.file = await files.createFile(this.path, PRIVATE_FILE);
    // Unlink it while open, where the OS allows, so that a crash leaves nothing behind.
    await files.remove(this.path).catch(() => {});
    return this.file;
  }

  private async dropFile(): Promise<void> {
    const { file, context } = this;
    context.spooled.bytes -= this.written;
    [this.file, this.written, this.position] = [undefined, 0, 0];
    await file
      ?.close()
      .then(() => context.platform.files.remove(this.path))
      .catch(() => {});
  }
}

/** A request's body, received before PHP is given the request. */
export interface ScriptBody {
  readonly length: number;
  /** The next piece; empty at the end. */
  read(): Promise<Uint8Array>;
  close(): void;
}

/** What doesn't fit in the spool is streamed. Undefined if such a body has no length, which PHP needs first. */
export async function receiveBody(context: SpoolContext, exchange: Exchange): Promise<ScriptBody | undefined> {
  const { bodyLength } = exchange.request;
  const [reader, spool] = [new BodyReader(exchange), new Spool(context)];
  let length = 0;
  let state: "spooling" | "full" | "ended" = bodyLength > MAX_SPOOLED_BYTES ? "full" : "spooling";
  try {
    while (state === "spooling") {
      const piece = await reader.read();
      length += piece?.length ?? 0;
      if (piece === undefined) state = "ended";
      else if (!(await spool.add(piece))) state = "full";
    }
  } catch (error) {
    spool.close();
    throw error;
  }
  if (state === "full" && bodyLength === UNKNOWN_LENGTH) return void spool.close();
  const read = async (): Promise<Uint8Array> => {
    const piece = await spool.take();
    if (piece.length > 0 || state === "ended") return piece;
    // `read` installs itself as the responder, so put the script call back.
    const { responder } = exchange;
    const next = reader.read();
    exchange.responder = responder;
    return (await next) ?? NO_BYTES;
  };
  const close = (): void => {
    spool.close();
    reader.onCancel();
  };
  return { length: state === "ended" ? length : bodyLength, read, close };
}

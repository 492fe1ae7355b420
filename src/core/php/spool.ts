import { BodyReader } from "../http/body-reader.ts";
import type { Exchange } from "../http/exchange.ts";
import type { WritableFile } from "../platform/files.ts";
import type { Platform } from "../platform/platform.ts";
import { PRIVATE_FILE } from "../storage/data-folder.ts";
import { ByteCollector } from "../text/bytes.ts";

const IN_MEMORY_BYTES = 256 * 1024;
/** Anyone may send one, and it fills the data folder's disk until PHP has read it. */
const MAX_SPOOLED_BYTES = 1 << 30;

export interface SpoolContext {
  readonly platform: Pick<Platform, "files">;
  readonly dataFolder: string;
}

export interface Spooled {
  readonly length: number;
  /** The next piece; empty at the end. */
  read(): Promise<Uint8Array>;
  close(): void;
}

/** Holds a body of unknown length, as PHP must be told the length first. Undefined if it is too large. */
export async function spool(
  { platform: { files }, dataFolder }: SpoolContext,
  exchange: Exchange,
): Promise<Spooled | undefined> {
  const reader = new BodyReader(exchange);
  const held = new ByteCollector();
  const path = files.resolve(dataFolder, `body-${crypto.randomUUID()}.tmp`);
  let file: WritableFile | undefined;
  let [written, position] = [0, 0];
  const close = (): void =>
    void file
      ?.close()
      .then(() => files.remove(path))
      .catch(() => {});
  try {
    for (let piece = await reader.read(); piece !== undefined; piece = await reader.read()) {
      held.add(piece);
      if (written + held.length > MAX_SPOOLED_BYTES) return void close();
      if (held.length < IN_MEMORY_BYTES) continue;
      if (file === undefined) {
        file = await files.createFile(path, PRIVATE_FILE);
        // Where an open file can lose its name, not even a crash leaves it behind.
        await files.remove(path).catch(() => {});
      }
      const bytes = held.take();
      await file.write(bytes, written);
      written += bytes.length;
    }
  } catch (error) {
    close();
    throw error;
  }
  const read = async (): Promise<Uint8Array> => {
    if (file === undefined || position >= written) return held.take();
    const bytes = await file.read(position, Math.min(IN_MEMORY_BYTES, written - position));
    if (bytes.length === 0) throw new Error("the held body shrank");
    position += bytes.length;
    return bytes;
  };
  return { length: written + held.length, read, close };
}

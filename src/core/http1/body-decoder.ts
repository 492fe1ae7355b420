import type { Fields } from "../http/fields.ts";
import { trailersOnly } from "../http/header-roles.ts";
import { ProtocolError } from "../http/protocol-error.ts";
import { MIN_TRANSFER_BYTES } from "../platform/sockets.ts";
import { latin1Text } from "../text/bytes.ts";
import { HeadReader, parseFields } from "./head-reader.ts";
import { repairTrailers } from "./repair.ts";

/** Takes the framing off a body, one piece at a time. */
export interface BodyDecoder {
  readonly done: boolean;
  /** Where the last `read` stopped. */
  readonly offset: number;
  readonly trailers: Fields | undefined;
  /** Whether the body is whole if the connection closes now. */
  readonly mayEnd: boolean;
  /** Whether its framing had to be repaired. */
  readonly irregular: boolean;
  /** Consumes at least one byte, and returns the content among those consumed. */
  read(bytes: Uint8Array, start: number): Uint8Array | undefined;
}

/** With a length of `Infinity`, the body ends when the connection does. */
export class LengthDecoder implements BodyDecoder {
  offset = 0;
  readonly trailers = undefined;
  readonly irregular = false;
  /** A transfer that bypasses the decoder subtracts its bytes from this. */
  remaining: number;

  constructor(length: number) {
    this.remaining = length;
  }

  get done(): boolean {
    return this.remaining === 0;
  }

  get mayEnd(): boolean {
    return this.remaining === Number.POSITIVE_INFINITY;
  }

  read(bytes: Uint8Array, start: number): Uint8Array {
    const count = Math.min(this.remaining, bytes.length - start);
    this.remaining -= count;
    this.offset = start + count;
    return count === bytes.length ? bytes : bytes.subarray(start, this.offset);
  }
}

/** Whether the rest of a body is worth a transfer, and can have one. */
export function isLongBody(body: BodyDecoder | undefined): body is LengthDecoder {
  return body instanceof LengthDecoder && body.remaining >= MIN_TRANSFER_BYTES && !body.mayEnd;
}

const MAX_SIZE_LINE = 4096;
const MAX_TRAILER_BYTES = 16384;
// RFC 9112 section 7.1.1.
const NAME = "[\\w!#$%&'*+.^`|~-]+";
const QUOTED = '"(?:[\\t !#-[\\]-~\\x80-\\xff]|\\\\[\\t -~\\x80-\\xff])*"';
const SIZE_LINE = new RegExp(
  `^([\\da-fA-F]+)(?:[ \\t]*;[ \\t]*${NAME}(?:[ \\t]*=[ \\t]*(?:${NAME}|${QUOTED}))?)*\\r\\n$`,
);
/** Small devices pad the size to a fixed width, and some end lines in LF alone. */
const LOOSE_SIZE_LINE = /^[ \t]*([\da-fA-F]+)[ \t]*(?:;[^\r\n]*)?\r*\n$/;
export class ChunkedDecoder implements BodyDecoder {
  offset = 0;
  trailers: Fields | undefined;
  irregular = false;
  private state: "size" | "data" | "cr" | "lf" | "trailers" | "done" = "size";
  private line = "";
  private remaining = 0;
  private readonly lenient: boolean;
  private readonly trailerReader: HeadReader;

  /** `lenient` is for an app's chunks. */
  constructor(lenient = false) {
    this.lenient = lenient;
    this.trailerReader = new HeadReader(lenient ? "lenient" : "trailers");
  }

  // RFC 9112 section 8: the chunk of size 0 makes a body whole.
  get mayEnd(): boolean {
    return this.state === "trailers" && !this.trailerReader.started;
  }

  get done(): boolean {
    return this.state === "done";
  }

  read(bytes: Uint8Array, start: number): Uint8Array | undefined {
    if (this.state === "data") return this.readData(bytes, start);
    if (this.state === "size") this.readSize(bytes, start);
    else if (this.state === "trailers") this.readTrailers(bytes, start);
    else this.readChunkEnd(bytes, start);
    return undefined;
  }

  private readSize(bytes: Uint8Array, start: number): void {
    const lineFeed = bytes.indexOf(0x0a, start);
    this.offset = lineFeed === -1 ? bytes.length : lineFeed + 1;
    if (this.line.length + this.offset - start > MAX_SIZE_LINE)
      throw new ProtocolError("a chunk's size line is too long");
    this.line += latin1Text(bytes, start, this.offset);
    if (lineFeed === -1) return;
    const size = SIZE_LINE.exec(this.line) ?? (this.tolerates() ? LOOSE_SIZE_LINE.exec(this.line) : null);
    this.remaining = Number.parseInt(size?.[1] ?? "", 16);
    if (!Number.isSafeInteger(this.remaining)) throw new ProtocolError("a chunk's size is malformed");
    this.line = "";
    this.state = this.remaining === 0 ? "trailers" : "data";
  }

  private readData(bytes: Uint8Array, start: number): Uint8Array {
    this.offset = Math.min(bytes.length, start + this.remaining);
    this.remaining -= this.offset - start;
    if (this.remaining === 0) this.state = "cr";
    return bytes.subarray(start, this.offset);
  }

  private readChunkEnd(bytes: Uint8Array, start: number): void {
    const byte = bytes[start];
    if (byte !== (this.state === "cr" ? 0x0d : 0x0a) && !(byte === 0x0a && this.tolerates()))
      throw new ProtocolError("a chunk does not end in CRLF");
    this.offset = start + 1;
    this.state = byte === 0x0d ? "lf" : "size";
  }

  /** Whether a fault that has just been met may be repaired. */
  private tolerates(): boolean {
    this.irregular = this.lenient;
    return this.lenient;
  }

  private readTrailers(bytes: Uint8Array, start: number): void {
    const text = this.trailerReader.read(bytes, start, MAX_TRAILER_BYTES);
    this.offset = this.trailerReader.offset;
    if (text === undefined) return;
    this.irregular ||= this.trailerReader.irregular;
    const regular = this.lenient && text.length > 2 ? repairTrailers(text) : text;
    if (regular.length > 2) this.trailers = trailersOnly(parseFields(regular, 0));
    this.state = "done";
  }
}

/** Throws if the chunks received so far are malformed, so that the client gets a 400 even if no handler reads them. */
export function checkChunks(bytes: Uint8Array, start: number): void {
  const decoder = new ChunkedDecoder();
  for (let at = start; at < bytes.length && !decoder.done; at = decoder.offset) decoder.read(bytes, at);
}

export function chunkStart(length: number): string {
  return `${length.toString(16)}\r\n`;
}

export function lastChunk(trailers: Fields | undefined): string {
  return `0\r\n${trailers?.toText() ?? ""}\r\n`;
}

// The records of the FastCGI specification, sections 3 to 5, for one request on a connection.
import { ProtocolError } from "../http/protocol-error.ts";
import { NO_BYTES } from "../text/bytes.ts";

export const RECORD = {
  begin: 1,
  end: 3,
  params: 4,
  stdin: 5,
  stdout: 6,
  stderr: 7,
  getValues: 9,
  values: 10,
} as const;
export const MAX_CONTENT_BYTES = 0xffff;
const HEADER_BYTES = 8;
const RESPONDER_ROLE = "\0\x01\0\0\0\0\0\0";

/** As Latin-1 text. A management record has the id 0. */
export function recordHeader(type: number, length: number, id = 1): string {
  return String.fromCharCode(1, type, 0, id, length >> 8, length & 0xff, 0, 0);
}

function lengthText({ length }: string): string {
  if (length < 0x80) return String.fromCharCode(length);
  return String.fromCharCode(0x80 | (length >>> 24), (length >> 16) & 0xff, (length >> 8) & 0xff, length & 0xff);
}

export function pairText(name: string, value: string): string {
  return lengthText(name) + lengthText(value) + name + value;
}

/** All that comes before the body. Undefined if one variable is too long: php-fpm can't read one that spans records. */
export function requestStart(variables: Readonly<Record<string, string>>): string | undefined {
  const contents = [""];
  for (const [name, value] of Object.entries(variables)) {
    const pair = pairText(name, value);
    if (pair.length > MAX_CONTENT_BYTES) return undefined;
    if ((contents.at(-1) ?? "").length + pair.length > MAX_CONTENT_BYTES) contents.push(pair);
    else contents[contents.length - 1] += pair;
  }
  const params = [...contents, ""].map((content) => recordHeader(RECORD.params, content.length) + content);
  return recordHeader(RECORD.begin, RESPONDER_ROLE.length) + RESPONDER_ROLE + params.join("");
}

/** Cuts an app's bytes into records, and hands out each one's content in the pieces that it arrives in. */
export class RecordReader {
  private readonly header: number[] = [];
  private content = 0;
  private padding = 0;

  /** `last` marks the piece that completes its record. Throws `ProtocolError`. */
  *read(bytes: Uint8Array): Generator<{ type: number; piece: Uint8Array; last: boolean }> {
    const { header } = this;
    for (let at = 0; at < bytes.length; ) {
      if (header.length < HEADER_BYTES) {
        if (header.push(bytes[at++] as number) === 1 && header[0] !== 1)
          throw new ProtocolError("it does not speak FastCGI");
        if (header.length < HEADER_BYTES) continue;
        this.content = (header[4] as number) * 256 + (header[5] as number);
        this.padding = header[6] as number;
        if (this.content === 0) yield { type: header[1] as number, piece: NO_BYTES, last: true };
      } else if (this.content > 0) {
        const piece = bytes.subarray(at, at + this.content);
        at += piece.length;
        this.content -= piece.length;
        yield { type: header[1] as number, piece, last: this.content === 0 };
      } else {
        const skipped = Math.min(this.padding, bytes.length - at);
        at += skipped;
        this.padding -= skipped;
      }
      if (this.content + this.padding === 0) header.length = 0;
    }
  }
}

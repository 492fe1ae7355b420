import { detached } from "../text/bytes.ts";
import { Fields } from "./fields.ts";
import { checkChunked, parseLength, persists, statusAllowsBody, UNKNOWN_LENGTH } from "./framing.ts";
import { parseFields } from "./head-reader.ts";
import { ProtocolError } from "./protocol-error.ts";
import { reasonFor } from "./status.ts";

/** A response head. Once given to an exchange it never changes, so one can serve many requests. */
export class ResponseHead {
  readonly status: number;
  readonly reason: string;
  /** They include Content-Length if it is known, and nothing about the connection. */
  readonly fields: Fields;
  /** A count of body bytes or `UNKNOWN_LENGTH`. */
  readonly length: number;
  readonly dated: boolean;
  private text: string | undefined = undefined;
  private flat = false;
  private extended: { readonly extra: Fields; readonly head: ResponseHead } | undefined = undefined;

  constructor(status: number, fields: Fields, length: number, reason = reasonFor(status)) {
    this.status = status;
    this.reason = reason;
    this.fields = fields;
    this.length = length;
    this.dated = fields.has("date");
  }

  /** Adds Content-Length to `fields`. */
  static sized(status: number, fields: Fields, length: number): ResponseHead {
    if (statusAllowsBody(status)) fields.add("Content-Length", String(length), "content-length");
    return new ResponseHead(status, fields, length);
  }

  /** The last result is kept, since a cached file mostly meets the same `extra` again. */
  with(extra: Fields): ResponseHead {
    if (this.extended?.extra !== extra) {
      this.extended = {
        extra,
        head: new ResponseHead(this.status, this.fields.overlaid(extra), this.length, this.reason),
      };
    }
    return this.extended.head;
  }

  without(unwanted: string): ResponseHead {
    const fields = this.fields.copy().remove((key) => key === unwanted);
    return new ResponseHead(this.status, fields, this.length, this.reason);
  }

  /** The status line and the fields, without the empty line. */
  toText(): string {
    if (this.text === undefined) {
      this.text = `HTTP/1.1 ${this.status} ${this.reason}\r\n${this.fields.toText()}`;
    } else if (!this.flat) {
      // Engines keep joined strings as trees, and would walk this one for every response.
      this.text = detached(this.text);
      this.flat = true;
    }
    return this.text;
  }
}

export const CONTINUE = new ResponseHead(100, new Fields(), 0);

export interface ParsedResponse {
  readonly status: number;
  readonly reason: string;
  readonly fields: Fields;
  /** What Content-Length says, even if no body follows; else `UNKNOWN_LENGTH`. */
  readonly length: number;
  readonly chunked: boolean;
  readonly persistent: boolean;
}

const TAB_AFTER_CODING = /\ntransfer-encoding:[ \t]*chunked *\t/i;
const STATUS_LINE = /^HTTP\/1\.\d [1-9]\d\d[ \r]/;

/** Reads a text from `HeadReader` (RFC 9112 section 4). */
export function parseResponse(text: string): ParsedResponse {
  if (!STATUS_LINE.test(text)) throw new ProtocolError("the status line is malformed");
  const lineEnd = text.indexOf("\r");
  const legacy = text.charCodeAt(7) === 0x30;
  const fields = parseFields(text, lineEnd + 2);
  const length = singleLength(fields);
  const encoding = fields.get("transfer-encoding");
  if (encoding !== undefined) {
    checkChunked(encoding, length, legacy);
    // Node reads such a response up to the end of the connection.
    if (text.includes("\t") && TAB_AFTER_CODING.test(text)) throw new ProtocolError("Transfer-Encoding ends in a tab");
  }
  return {
    status: parseLength(text.slice(9, 12)),
    reason: text.slice(13, lineEnd),
    fields,
    length: length === undefined ? UNKNOWN_LENGTH : parseLength(length),
    chunked: encoding !== undefined,
    persistent: persists(fields.get("connection"), legacy),
  };
}

// Some apps repeat the same length, which RFC 9110 section 8.6 lets a recipient repair.
function singleLength(fields: Fields): string | undefined {
  const length = fields.get("content-length");
  if (length === undefined || !length.includes(",")) return length;
  const [only, ...others] = new Set(fields.tokens("content-length"));
  if (only === undefined || others.length > 0) return length;
  fields.set("Content-Length", only);
  return only;
}

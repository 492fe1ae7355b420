import { detached } from "../text/bytes.ts";
import { Fields } from "./fields.ts";
import { statusAllowsBody } from "./framing.ts";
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
  /** Kept here by the HTTP/2 protocol. */
  http2Block: string | undefined = undefined;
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

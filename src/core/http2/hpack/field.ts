import { trimSpaces } from "../../http/fields.ts";
import { interned } from "../../text/bytes.ts";

// RFC 9113 section 8.2.1, narrowed to what an HTTP/1.1 app can be sent.
const NAME = /^:?[a-z\d!#$%&'*+.^_`|~-]+$/;
const VALUE = /^(?:[!-~\x80-\xff](?:[\t -~\x80-\xff]*[!-~\x80-\xff])?)?$/;
// RFC 9113 section 8.2.2.
const ABOUT_A_CONNECTION = /^(?:connection|keep-alive|proxy-connection|transfer-encoding|upgrade)$/;
/** Words of header names that are not spelt with one capital. */
const SPELLINGS: ReadonlyMap<string, string> = new Map(
  "ETag TE WWW WebSocket DNT MD5 SOAPAction CSRF XSRF XSS HTTP IP ID"
    .split(" ")
    .map((word) => [word.toLowerCase(), word]),
);

/** A header's name. It is checked once, however many fields refer to it. */
export class FieldName {
  readonly key: string;
  readonly isPseudo: boolean;
  readonly isValid: boolean;
  /** In its usual case, with the colon. Small devices match names by their exact bytes. */
  readonly label: string;

  constructor(key: string) {
    this.key = key;
    this.isPseudo = key.startsWith(":");
    this.isValid = NAME.test(key) && !ABOUT_A_CONNECTION.test(key);
    this.label = `${key.replace(/[^-]+/g, (word) => SPELLINGS.get(word) ?? word.charAt(0).toUpperCase() + word.slice(1))}: `;
  }
}

/** One decoded field. A browser repeats most of them by index, so all that a request needs of one is worked out here, once. */
export class HeaderField {
  readonly name: FieldName;
  readonly key: string;
  readonly value: string;
  /** False if it makes its message malformed. */
  readonly isValid: boolean;
  /** As a line for `Fields`. */
  readonly line: string;

  /** What its name and value count for in the table and the head (RFC 7541 section 4.1). */
  readonly size: number;

  /** RFC 9113 calls space around a value malformed. But Go and gRPC send it, and HTTP/1.1 would drop it. */
  constructor(name: FieldName, sent: string) {
    const value = name.isPseudo ? sent : trimSpaces(sent);
    this.size = name.key.length + sent.length;
    this.name = name;
    this.key = name.key;
    this.value = value;
    this.isValid = name.isValid && VALUE.test(value) && (name.key !== "te" || value.toLowerCase() === "trailers");
    this.line = name.isPseudo ? "" : [name.label, value, "\r\n"].join("");
  }
}

// RFC 7541 appendix A.
const STATIC = `:authority :method=GET :method=POST :path=/ :path=/index.html :scheme=http :scheme=https :status=200
  :status=204 :status=206 :status=304 :status=400 :status=404 :status=500 accept-charset accept-encoding=gzip,_deflate
  accept-language accept-ranges accept access-control-allow-origin age allow authorization cache-control
  content-disposition content-encoding content-language content-length content-location content-range content-type cookie
  date etag expect expires from host if-match if-modified-since if-none-match if-range if-unmodified-since last-modified
  link location max-forwards proxy-authenticate proxy-authorization range referer refresh retry-after server set-cookie
  strict-transport-security transfer-encoding user-agent vary via www-authenticate`;

/** Index 1 comes first. */
export const STATIC_TABLE: readonly HeaderField[] = STATIC.split(/\s+/).map((entry) => {
  const [name = "", value = ""] = entry.replace("_", " ").split("=");
  return new HeaderField(new FieldName(interned(name)), interned(value));
});

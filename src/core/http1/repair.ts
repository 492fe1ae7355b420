// Apps and small devices send heads that a strict parser refuses. The unambiguous ones are normalised here.
import { TOKEN, trimSpaces } from "../http/fields.ts";
import { ProtocolError } from "../http/protocol-error.ts";

const LOOSE_STATUS_LINE = /^[ \t]*HTTP\/1\.(\d)[ \t]+([1-9]\d\d)(?!\d)(.*)$/is;
/** A malformed field like these can't just be dropped, as that could change where the message ends. */
const NAMES_FRAMING = /content\W*length|transfer\W*encoding/i;

// RFC 9112 section 2.2, and RFC 9110 section 5.5.
function linesOf(text: string): string[] {
  return text
    .split(/\r*\n/)
    .slice(0, -2)
    .map((line) => line.replace(/[\x00-\x08\n-\x1f\x7f]/g, " "));
}

function regularFields(lines: readonly string[]): string {
  const unfolded: string[] = [];
  for (const line of lines) {
    // RFC 9112 section 5.2. A fold with no field before it is left out (section 2.2).
    if (!/^[ \t]/.test(line)) unfolded.push(line);
    else if (unfolded.length > 0) unfolded.push(`${trimSpaces(unfolded.pop() ?? "")} ${trimSpaces(line)}`);
  }
  return `${unfolded.map(regularField).join("")}\r\n`;
}

function regularField(line: string): string {
  const colon = line.indexOf(":");
  // This may be the start of the body, after a missing empty line.
  if (colon === -1) throw new ProtocolError("a header line has no colon");
  // RFC 9112 section 5.1.
  const name = trimSpaces(line, 0, colon);
  if (TOKEN.test(name)) return `${name}: ${trimSpaces(line, colon + 1)}\r\n`;
  if (NAMES_FRAMING.test(name)) throw new ProtocolError("a header name is malformed");
  // No client could use a field with such a name.
  return "";
}

export function repairHead(text: string): string {
  const [first = "", ...lines] = linesOf(text);
  const [, minor, status, reason = ""] = LOOSE_STATUS_LINE.exec(first) ?? [];
  if (status === undefined) throw new ProtocolError("the status line is malformed");
  return `HTTP/1.${minor} ${status} ${trimSpaces(reason)}\r\n${regularFields(lines)}`;
}

export function repairTrailers(text: string): string {
  return regularFields(linesOf(text));
}

import { ProtocolError } from "./protocol-error.ts";

// RFC 9110 sections 5.6.2 and 5.5.
export const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
export const FIELD_VALUE = /^[\t\x20-\x7e\x80-\xff]*$/;

/** Header fields in order, with their case and repeats. Text is Latin-1; a `key` is a lower-case name. */
export class Fields {
  /** Key, name and value of each field in turn: one array keeps allocation low. */
  readonly items: string[] = [];

  static of(values: Readonly<Record<string, string>>): Fields {
    const fields = new Fields();
    for (const [name, value] of Object.entries(values)) fields.add(name, value);
    return fields;
  }

  add(name: string, value: string, key = name.toLowerCase()): this {
    this.items.push(key, name, value);
    return this;
  }

  /** For fields that did not come through the HTTP/1.1 parser. */
  addChecked(name: string, value: string): this {
    if (!TOKEN.test(name)) throw new ProtocolError("a header name is malformed");
    if (!FIELD_VALUE.test(value)) throw new ProtocolError(`the ${name} header holds a control character`);
    return this.add(name, trimSpaces(value));
  }

  set(name: string, value: string): this {
    const key = name.toLowerCase();
    return this.remove((other) => other === key).add(name, value, key);
  }

  /** Repeats are joined with commas (RFC 9110 section 5.3). */
  get(key: string): string | undefined {
    const { items } = this;
    let found: string | undefined;
    for (let at = 0; at < items.length; at += 3) {
      if (items[at] === key) found = found === undefined ? items[at + 2] : `${found}, ${items[at + 2]}`;
    }
    return found;
  }

  /** The lower-case members of a comma-separated field. */
  tokens(key: string): string[] {
    return splitTokens(this.get(key));
  }

  remove(unwanted: (key: string) => boolean): this {
    const { items } = this;
    let kept = 0;
    for (let at = 0; at < items.length; at += 3) {
      if (unwanted(items[at] as string)) continue;
      items[kept++] = items[at] as string;
      items[kept++] = items[at + 1] as string;
      items[kept++] = items[at + 2] as string;
    }
    while (items.length > kept) items.pop();
    return this;
  }

  forEach(visit: (name: string, value: string, key: string) => void): void {
    const { items } = this;
    for (let at = 0; at < items.length; at += 3) {
      visit(items[at + 1] as string, items[at + 2] as string, items[at] as string);
    }
  }

  copy(): Fields {
    const copy = new Fields();
    for (const item of this.items) copy.items.push(item);
    return copy;
  }

  /** As HTTP/1.1 lines. */
  toText(): string {
    const { items } = this;
    let text = "";
    for (let at = 0; at < items.length; at += 3) text += `${items[at + 1]}: ${items[at + 2]}\r\n`;
    return text;
  }
}

export function splitTokens(value: string | undefined): string[] {
  if (value === undefined) return [];
  return value
    .toLowerCase()
    .split(",")
    .map((member) => trimSpaces(member))
    .filter((member) => member !== "");
}

/** `trim` would also take 0xA0, which is data in a header. */
export function trimSpaces(text: string, from = 0, to = text.length): string {
  let start = from;
  let end = to;
  while (start < end && isSpace(text.charCodeAt(start))) start++;
  while (end > start && isSpace(text.charCodeAt(end - 1))) end--;
  return text.slice(start, end);
}

function isSpace(code: number): boolean {
  return code === 0x20 || code === 0x09;
}

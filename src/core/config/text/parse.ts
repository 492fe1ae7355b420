import { visit } from "jsonc-parser/lib/esm/main.js";
import { type KeyPath, type Problems, quote } from "../../schema/problems.ts";
import type { Decoded } from "../../text/decode.ts";
import { SyntaxErrors, withPlainSpaces } from "./syntax.ts";

const MAX_DEPTH = 32;
const READ_AS_LATIN1 = /[ÂÃ][\x80-\xbf]|â€/;

type Key = string | number;

interface OpenContainer {
  readonly value: Record<Key, unknown> | unknown[];
  readonly lines: Map<Key, number>;
  key: Key;
}

/** Builds the value, and remembers the line of every key and list item. */
class Tree {
  root: unknown;
  private readonly open: OpenContainer[] = [];
  private readonly lines = new Map<unknown, Map<Key, number>>();
  private readonly problems: Problems;

  constructor(problems: Problems) {
    this.problems = problems;
  }

  get path(): KeyPath {
    return this.open.map(({ key }) => key);
  }

  begin(value: OpenContainer["value"], line: number): void {
    if (this.open.length === MAX_DEPTH) {
      this.problems.error([], `brackets are nested over ${MAX_DEPTH} deep`, "Remove the extra ones.", line);
      throw this.problems.toError();
    }
    this.add(value, line);
    const lines = new Map<Key, number>();
    this.lines.set(value, lines);
    this.open.push({ value, lines, key: 0 });
  }

  end(): void {
    this.open.pop();
  }

  /** Returns the line where this object had the same key before, if it did. */
  name(key: string, line: number): number | undefined {
    const parent = this.open.at(-1);
    if (parent === undefined) return undefined;
    const earlier = parent.lines.get(key);
    parent.key = key;
    parent.lines.set(key, line);
    return earlier;
  }

  add(value: unknown, line: number): void {
    const parent = this.open.at(-1);
    if (parent === undefined) {
      this.root = value;
    } else if (Array.isArray(parent.value)) {
      parent.key = parent.value.push(value) - 1;
      parent.lines.set(parent.key, line);
    } else {
      parent.value[parent.key] = value;
    }
  }

  /** A key that is absent gets the line of its nearest parent. */
  lineOf(path: KeyPath): number {
    let line = 1;
    let value = this.root;
    for (const key of path) {
      const found = this.lines.get(value)?.get(key);
      if (found === undefined) break;
      line = found;
      value = (value as Record<Key, unknown>)[key];
    }
    return line;
  }
}

/** Parses JSON with comments and trailing commas. Throws if the structure can't be made out. */
export function parseText({ text, lossy }: Decoded, problems: Problems): unknown {
  const source = withPlainSpaces(text);
  const tree = new Tree(problems);
  const syntax = new SyntaxErrors(problems);
  const checkEncoding = (value: unknown, line: number): void => {
    if (typeof value !== "string") return;
    if (lossy && value.includes("\ufffd")) {
      const message = `${quote(value)} is not valid Unicode; the file may be in a legacy code page`;
      problems.error(tree.path, message, "Save it as UTF-8.", line);
    } else if (value.includes("\ufffd") || READ_AS_LATIN1.test(value)) {
      problems.warn(tree.path, `${quote(value)} looks garbled by a change of encoding`, "Type it again.", line);
    }
  };
  visit(
    source,
    {
      // With no prototype, "__proto__" is a key like any other.
      onObjectBegin: (_offset, _length, row) => tree.begin(Object.create(null), row + 1),
      onArrayBegin: (_offset, _length, row) => tree.begin([], row + 1),
      onObjectEnd: () => tree.end(),
      onArrayEnd: () => tree.end(),
      onObjectProperty(key, _offset, _length, row) {
        const earlier = tree.name(key, row + 1);
        checkEncoding(key, row + 1);
        if (earlier === undefined || syntax.lost) return;
        problems.error(tree.path, `duplicate key, first given on line ${earlier}`, "Keep one of the two.", row + 1);
      },
      onLiteralValue(value, _offset, _length, row) {
        tree.add(value, row + 1);
        checkEncoding(value, row + 1);
      },
      onError: (code, offset, length, row, column) =>
        syntax.add(code, source.slice(offset, offset + length), row + 1, column + 1),
    },
    { allowTrailingComma: true, allowEmptyContent: true },
  );
  if (syntax.lost) throw problems.toError();
  problems.lineOf = (path) => tree.lineOf(path);
  return tree.root;
}

import { createScanner, type ParseErrorCode, printParseErrorCode } from "jsonc-parser/lib/esm/main.js";
import { BACKSLASH_FIX, type Problems, quote } from "../../schema/problems.ts";

// What word processors, web pages and DOS leave between the tokens.
const ODD_SPACES = /[\v\f\x1a\xa0\u1680\u2000-\u200d\u2028\u2029\u202f\u205f\u2060\u3000\ufeff]/g;

/** Turns odd spaces into plain ones, except inside strings. Lines and offsets stay. */
export function withPlainSpaces(text: string): string {
  if (text.search(ODD_SPACES) === -1) return text;
  const scanner = createScanner(text);
  let plain = "";
  while (scanner.getPosition() < text.length) {
    scanner.scan();
    const token = text.slice(scanner.getTokenOffset(), scanner.getPosition());
    plain += token.startsWith('"') ? token : token.replace(ODD_SPACES, " ");
  }
  return plain;
}

type Advice = readonly [message: string, fix: string];

const ADVICE: Readonly<Record<string, Advice>> = {
  CommaExpected: ["a comma is missing", "Add one after the value before it."],
  ColonExpected: ["a colon is missing", 'Write "key": value.'],
  PropertyNameExpected: ["a key is missing", 'Write "key": value, and check the commas and brackets before it.'],
  ValueExpected: ["a value is missing", "Add it, or remove the extra comma or bracket."],
  CloseBraceExpected: ['a "}" is missing', 'Close every "{".'],
  CloseBracketExpected: ['a "]" is missing', 'Close every "[".'],
  EndOfFileExpected: ["text follows the end of the configuration", "Keep all servers inside one pair of braces."],
  UnexpectedEndOfComment: ["a comment is never closed", "End it with */."],
  UnexpectedEndOfString: ["a string is not closed on its line", 'End it with a straight double quote (").'],
  InvalidCharacter: ["a string holds a tab or another control character", "Remove it."],
  InvalidEscapeCharacter: ["a backslash starts an escape that JSON does not have", BACKSLASH_FIX],
  InvalidUnicode: ["\\u is not followed by four hexadecimal digits", BACKSLASH_FIX],
};

/** After these the parser still knows where it is, so the keys can be checked too. */
const RECOVERABLE = /^(CommaExpected|InvalidCharacter|InvalidEscapeCharacter|InvalidUnicode)$/;

function advise(kind: string, token: string): Advice {
  const unclosed = kind === "UnexpectedEndOfString";
  if ((unclosed || kind === "InvalidSymbol") && /[“”„‟«»‘’‚＂]/.test(token)) {
    return [`${quote(token)} has a typographic quote`, 'Use straight double quotes (") around keys and text.'];
  }
  if (unclosed && token.includes('\\"')) return ["a backslash hides the closing quote", BACKSLASH_FIX];
  const known = ADVICE[kind];
  if (known !== undefined) return known;
  if (/[\0\ufffd]/.test(token)) return ["this is not text in a known encoding", "Save the file as plain UTF-8."];
  if (token.startsWith("```")) return ["this is a Markdown fence", "Remove the line."];
  if (token.startsWith("#")) return ['"#" does not start a comment', "Use // instead."];
  return [`${quote(token)} is not JSON`, 'Put keys and text in double quotes ("); write true and false in lower case.'];
}

/** Reports syntax errors, but not the ones that only follow from an earlier one. */
export class SyntaxErrors {
  /** The structure of the file is no longer known. */
  lost = false;
  private lastLine = 0;
  private readonly problems: Problems;

  constructor(problems: Problems) {
    this.problems = problems;
  }

  add(code: ParseErrorCode, token: string, line: number, column: number): void {
    const kind = printParseErrorCode(code);
    const follows = this.lost && (line === this.lastLine || kind.endsWith("Expected"));
    this.lost ||= !RECOVERABLE.test(kind);
    if (follows) return;
    this.lastLine = line;
    const [message, fix] = advise(kind, token);
    this.problems.error([], `${message} (column ${column})`, fix, line);
  }
}

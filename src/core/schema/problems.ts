import { PorticoError } from "../errors.ts";
import { printable } from "../text/printable.ts";

export type KeyPath = readonly (string | number)[];

export interface Problem {
  /** From 1. Undefined for a configuration that came as an object. */
  readonly line: number | undefined;
  /** Such as `home.ports.open`; "" when the problem is with the file itself. */
  readonly key: string;
  readonly message: string;
  readonly fix: string;
}

/** Every error that a configuration has. */
export class ConfigError extends PorticoError {
  override readonly name: string = "ConfigError";
  readonly problems: readonly Problem[];

  constructor(file: string | undefined, problems: readonly Problem[]) {
    const count = problems.length === 1 ? "1 error" : `${problems.length} errors`;
    const lines = problems.map((problem) => `  ${describe(problem)}`);
    super("CONFIG", [`${printable(file ?? "The configuration")} has ${count}:`, ...lines].join("\n"));
    this.problems = problems;
  }
}

/** Thrown by a field's parser; whoever called it knows the key. */
export class BadValue extends Error {
  readonly fix: string;

  constructor(message: string, fix: string) {
    super(message);
    this.fix = fix;
  }
}

/** Collects what is wrong, so that all of it is reported at once. */
export class Problems {
  /** Set once the text has been parsed. */
  lineOf: (path: KeyPath) => number | undefined = () => undefined;
  private readonly file: string | undefined;
  private readonly errors: Problem[] = [];
  private readonly warnings: Problem[] = [];
  private readonly failedKeys = new Set<string>();

  constructor(file: string | undefined) {
    this.file = file;
  }

  error(path: KeyPath, message: string, fix: string, line = this.lineOf(path)): void {
    const key = keyName(path);
    this.failedKeys.add(key);
    this.errors.push({ line, key, message, fix });
  }

  warn(path: KeyPath, message: string, fix: string, line = this.lineOf(path)): void {
    this.warnings.push({ line, key: keyName(path), message, fix });
  }

  /** Lets a later check keep quiet about the effects of an error that is already reported. */
  failedAt(path: KeyPath): boolean {
    return this.failedKeys.has(keyName(path));
  }

  toError(): ConfigError {
    return new ConfigError(this.file, this.errors.toSorted(byLine));
  }

  /** Throws if there was an error, and otherwise returns the warnings as lines to print. */
  finish(): string[] {
    if (this.errors.length > 0) throw this.toError();
    const source = this.file === undefined ? "" : `${printable(this.file)}: `;
    return this.warnings.toSorted(byLine).map((warning) => source + describe(warning));
  }
}

function byLine(a: Problem, b: Problem): number {
  return (a.line ?? 0) - (b.line ?? 0);
}

function describe({ line, key, message, fix }: Problem): string {
  const parts = [line === undefined ? "" : `line ${line}`, key, `${message}. ${fix}`];
  return printable(parts.filter((part) => part !== "").join(": "));
}

function keyName(path: KeyPath): string {
  const step = (key: string | number): string =>
    typeof key === "string" && /^[\w$-]{1,80}$/.test(key) ? `.${key}` : `[${quote(key)}]`;
  return path.map(step).join("").replace(/^\./, "");
}

/** A value as a message shows it. */
export function quote(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value.length > 200 ? `${value.slice(0, 200)}…` : value);
  if (Array.isArray(value)) return value.length === 0 ? "an empty list" : `a list of ${value.length}`;
  if (typeof value === "function") return "a function";
  if (typeof value !== "object" || value === null) return String(value);
  return isObject(value) ? "an object" : `a ${Object.prototype.toString.call(value).slice(8, -1)}`;
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === "[object Object]";
}

export const BACKSLASH_FIX = 'Write a path with forward slashes ("C:/sites") or doubled backslashes ("C:\\\\sites").';

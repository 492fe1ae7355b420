// A secret is written out, or named by its file or its environment variable. No message may show its value.

import * as v from "valibot";
import { whyUnreadable } from "../errors.ts";
import { either, field, optional, section } from "./declare.ts";
import { filePath, text } from "./fields/scalars.ts";
import type { Paths } from "./paths.ts";
import type { KeyPath } from "./problems.ts";
import { BadValue, type Problems, quote } from "./problems.ts";
import type { Read } from "./read.ts";

const MAX_SECRET_BYTES = 16 * 1024;
const FORMS = 'a string, { "file": PATH } or { "env": NAME }';

const writtenOut = field(v.union([v.string(), v.number(), v.boolean()], FORMS), (value) => {
  if (typeof value !== "string") throw new BadValue("this is not text", "Put it in quotes.");
  return value;
});

export const secret = either(
  [
    section({
      file: optional(filePath, "A file that holds it, and is never served."),
      env: optional(text, "An environment variable that holds it."),
    }),
    writtenOut,
  ],
  FORMS,
);

/** Reads one server's secrets, and remembers where they came from. */
export class SecretReader {
  readonly files: string[] = [];
  readonly variables: string[] = [];
  private readonly paths: Paths;
  private readonly problems: Problems;

  constructor(paths: Paths, problems: Problems) {
    this.paths = paths;
    this.problems = problems;
  }

  /** Undefined after an error. Spaces and line ends around it don't count. */
  async read(draft: Read<typeof secret> | undefined, at: KeyPath): Promise<string | undefined> {
    if (draft === undefined) return undefined;
    const value = (typeof draft === "string" ? draft : await this.fetch(draft, at))?.trim();
    if (value === "") this.problems.error(at, "the secret is empty", `Give it as ${FORMS}.`);
    return value || undefined;
  }

  private async fetch({ file, env }: { file?: string; env?: string }, at: KeyPath): Promise<string | undefined> {
    const { paths, problems } = this;
    if (file !== undefined && env === undefined) {
      const path = paths.absolute(file);
      this.files.push(path);
      return paths.readText(path, MAX_SECRET_BYTES).catch((error: unknown) => {
        problems.error(
          [...at, "file"],
          `${quote(path)} ${whyUnreadable(error)}`,
          "Name a file that holds only the secret.",
        );
        return undefined;
      });
    }
    if (env === undefined || file !== undefined)
      return void problems.error(at, 'a secret has one of "file" and "env"', `Write ${FORMS}.`);
    const value = paths.files.variable(env);
    this.variables.push(env);
    if (value === undefined)
      problems.error([...at, "env"], `the variable ${quote(env)} is not set`, "Set it before Portico starts.");
    return value;
  }
}

/** What it takes to turn a draft into settings. */
export interface Readers {
  readonly paths: Paths;
  readonly problems: Problems;
  readonly secrets: SecretReader;
}

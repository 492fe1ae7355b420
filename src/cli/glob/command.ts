import { Buffer } from "node:buffer";
import { spawn } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import process from "node:process";
import { errorCode, errorText } from "../../core/errors.ts";
import { hasRawBytes, nameToBytes } from "../../core/text/file-names.ts";
import { UsageError } from "../arguments.ts";
import type { Flags } from "./flags.ts";

/** As in a shell. From `notRunnable` up, the remaining batches are skipped. */
const STATUS = { notRunnable: 126, notFound: 127, signalBase: 128 };

// Windows takes 32,767 characters. Elsewhere this is near the default of xargs, and leaves room for the environment.
const MAX_BYTES = process.platform === "win32" ? 30_000 : 120_000;
/** A pointer and a terminator, or quotes and a space. */
const OVERHEAD = 12;
/** What `withBytesRestored` adds to its script for one name. */
const RESTORING_OVERHEAD = 64;

function octal(word: string): string {
  return Array.from(nameToBytes(word), (byte) => `\\0${byte.toString(8).padStart(3, "0")}`).join("");
}

function sizeOf(word: string): number {
  return hasRawBytes(word) ? octal(word).length + RESTORING_OVERHEAD : Buffer.byteLength(word) + OVERHEAD;
}

/** Command lines that fit the system's limit, each starting with `words`. There is always at least one. */
function* batchesOf(words: readonly string[], operands: readonly string[]): Generator<string[]> {
  const fixed = words.reduce((sum, word) => sum + sizeOf(word), 0);
  let [batch, used] = [[...words], fixed];
  for (const operand of operands) {
    const size = sizeOf(operand);
    if (used + size > MAX_BYTES && batch.length > words.length) {
      yield batch;
      [batch, used] = [[...words], fixed];
    }
    batch.push(operand);
    used += size;
  }
  yield batch;
}

/**
 * `spawn` can only pass UTF-8, so other names travel in octal and `sh` turns them back. The script holds nothing but
 * parameter numbers. Its `x` keeps a name's final newline from being trimmed.
 */
function withBytesRestored(words: readonly string[]): readonly string[] {
  if (process.platform === "win32" || !words.some(hasRawBytes)) return words;
  const decode = words.map((word, at) => (hasRawBytes(word) ? `_${at}=$(printf %bx "\${${at + 1}}");` : ""));
  const uses = words.map((word, at) => (hasRawBytes(word) ? `"\${_${at}%x}"` : `"\${${at + 1}}"`));
  const encoded = words.map((word) => (hasRawBytes(word) ? octal(word) : word));
  return ["/bin/sh", "-c", `${decode.join("")}exec ${uses.join(" ")}`, "portico", ...encoded];
}

export interface Command {
  /** The program, and the arguments that go before the matches. */
  readonly words: readonly string[];
  readonly cwd: string;
}

interface Ending {
  readonly status: number;
  /** Whether the batches that remain are dropped. */
  readonly final: boolean;
}

const POSIX_SHELLS = new Set(["sh", "ash", "dash", "bash", "ksh", "zsh"]);
const FORWARDED = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
// After an operator, or bare assignments, the first match would be run as a program or written over.
const UNFINISHED = /(?:^|(?<!\\)[;&|<>(\n])(?:\s*\w+=[^\s"'`$]*)*$/;

/** The matches are the shell's positional parameters, so it never reads them as text. */
function throughShell(script: string): string[] {
  if (process.platform === "win32") {
    throw new UsageError("cmd.exe can't be given names safely; name a program with --cmd and its arguments with -g");
  }
  if (UNFINISHED.test(script)) {
    throw new UsageError(`--cmd must end with a command that takes the matches, unlike ${JSON.stringify(script)}`);
  }
  const shell = process.env.SHELL ?? "";
  if (path.basename(shell) === "fish") return [shell, "-c", `${script} $argv`, "--"];
  return [POSIX_SHELLS.has(path.basename(shell)) ? shell : "/bin/sh", "-c", `${script} "$@"`, "sh"];
}

export function commandOf({ cmd, shell, "cmd-arg": leading = [] }: Flags, cwd: string): Command | undefined {
  if (cmd === undefined) {
    if (shell || leading.length > 0) throw new UsageError(`${shell ? "--shell" : "--cmd-arg"} needs --cmd`);
    return undefined;
  }
  if (cmd.trim() === "") throw new UsageError("--cmd takes a command, and was given none");
  const isScript = shell || (/\s/.test(cmd) && !fs.existsSync(path.resolve(cwd, cmd)));
  return { words: [...(isScript ? throughShell(cmd.trim()) : [cmd]), ...leading], cwd };
}

function cannotRun(program: string, error: unknown): Ending {
  const missing = errorCode(error) === "ENOENT";
  console.error(`portico: can't run ${JSON.stringify(program)}: ${missing ? "command not found" : errorText(error)}`);
  return { status: missing ? STATUS.notFound : STATUS.notRunnable, final: true };
}

async function runOnce([program = "", ...args]: readonly string[], cwd: string): Promise<Ending> {
  let interrupted = false;
  const forwarders = new Map<NodeJS.Signals, () => void>();
  try {
    return await new Promise<Ending>((resolve, reject) => {
      // Before the command starts, or a signal just after that would end us and leave it running.
      for (const signal of FORWARDED) {
        const forward = (): void => {
          interrupted = true;
          child.kill(signal);
        };
        forwarders.set(signal, forward);
        process.on(signal, forward);
      }
      const child = spawn(program, args, { cwd, stdio: "inherit" });
      child.on("error", reject).on("exit", (code, signal) => {
        const status = signal ? STATUS.signalBase + os.constants.signals[signal] : (code ?? 1);
        resolve({ status, final: interrupted || status >= STATUS.notRunnable });
      });
    });
  } catch (error) {
    return cannotRun(program, error);
  } finally {
    for (const [signal, forward] of forwarders) process.off(signal, forward);
  }
}

/** Gives the status of the first run that failed, or of the one that ended the rest. */
export async function runInBatches({ words, cwd }: Command, matches: readonly string[]): Promise<number> {
  // A file named `-rf` is not an option.
  const operands = matches.map((match) => (match.startsWith("-") ? `.${path.sep}${match}` : match));
  let result = 0;
  for (const batch of batchesOf(words, operands)) {
    const { status, final } = await runOnce(withBytesRestored(batch), cwd);
    if (final) return status;
    result ||= status;
  }
  return result;
}

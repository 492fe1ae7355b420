import { spawn } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { describe } from "node:test";
import { BINARY, distFolder } from "../../scripts/tasks/places.js";
import { pinnedDeno } from "../../scripts/tasks/runtimes.js";
import { tempFolder } from "./folders.js";
import { until } from "./waiting.js";

const bundle = path.join(distFolder(), "portico.js");
let deno;
const COMMANDS = {
  binary: () => [path.join(distFolder(), BINARY)],
  node: () => [process.execPath, bundle],
  deno() {
    deno ??= pinnedDeno();
    return [deno, "run", "-A", bundle];
  },
};

const RUNTIMES = process.env.PORTICO_RUNTIMES?.split(/[\s,]+/).filter(Boolean) ?? Object.keys(COMMANDS);
if (RUNTIMES.length === 0 || !RUNTIMES.every((name) => name in COMMANDS)) {
  throw new Error(`PORTICO_RUNTIMES takes any of ${Object.keys(COMMANDS)}, not "${process.env.PORTICO_RUNTIMES}"`);
}

/** Declares the suite once for each runtime, and passes `define` the runtime's name. */
export function onEachRuntime(title, define) {
  for (const runtime of RUNTIMES) describe(`${title} [${runtime}]`, () => define(runtime));
}

const reachable = new Map();

/** The same file where any user can reach it, as the checkout may lie in a private home folder. */
function forAnyUser(word) {
  if (!path.isAbsolute(word)) return word;
  if (!reachable.has(word)) {
    const copy = path.join(tempFolder(), path.basename(word).replace(/\.js$/, ".mjs"));
    fs.chmodSync(path.dirname(copy), 0o755);
    try {
      fs.linkSync(fs.realpathSync(word), copy);
    } catch {
      fs.copyFileSync(word, copy);
    }
    reachable.set(word, copy);
  }
  return reachable.get(word);
}

const running = new Set();
process.on("exit", () => {
  for (const child of running) child.kill("SIGKILL");
});
// The runner ends a file that overruns with this signal, which by itself would skip the exit handlers.
process.on("SIGTERM", () => process.exit(143));

/** The built program, running with a home and a data folder of its own. */
export class Program {
  stdout = "";
  stderr = "";
  /** The exit code or the signal's name, once it has ended. */
  status;

  /** `through` is a command that sets something up, and then becomes the program. `user` is `{ uid, groups }`. */
  constructor(runtime, args, { cwd = tempFolder(), env, input, through = [], user } = {}) {
    const asUser = user && ["setpriv", `--reuid=${user.uid}`, `--regid=${user.uid}`, `--groups=${user.groups}`];
    const words = user ? [...asUser, ...COMMANDS[runtime]().map(forAnyUser)] : COMMANDS[runtime]();
    const [command, ...first] = [...through, ...words];
    this.home = tempFolder();
    if (user) fs.chownSync(this.home, user.uid, user.uid);
    this.child = spawn(command, [...first, ...args], {
      cwd,
      stdio: [input === undefined ? "ignore" : "pipe", "pipe", "pipe"],
      env: {
        PATH: process.env.PATH,
        HOME: this.home,
        PORTICO_DATA: path.join(this.home, "data"),
        DENO_DIR: path.join(user ? this.home : distFolder(), ".deno-cache"),
        DENO_NO_UPDATE_CHECK: "1",
        ...env,
      },
    });
    running.add(this.child);
    this.child.stdin?.on("error", () => {}).end(input);
    for (const name of ["stdout", "stderr"]) {
      this.child[name].setEncoding("utf8").on("data", (text) => (this[name] += text));
    }
    this.child.on("error", (error) => (this.stderr += `${error.message}; run: npm run build`));
    this.child.on("close", (code, signal) => {
      running.delete(this.child);
      this.status = code ?? signal;
    });
  }

  get output() {
    return this.stdout + this.stderr;
  }

  /** How many descriptors it has open, on Linux. */
  get descriptors() {
    return fs.readdirSync(`/proc/${this.child.pid}/fd`).length;
  }

  /** Waits for a whole line that holds the text or matches the pattern, and gives that line. */
  prints(wanted) {
    const matches = (line) => (typeof wanted === "string" ? line.includes(wanted) : wanted.test(line));
    const what = () => `${wanted} in the output:\n${this.output.slice(-2000)}`;
    return until(what, () => {
      const line = [this.stdout, this.stderr].flatMap((text) => text.split("\n").slice(0, -1)).find(matches);
      if (line === undefined && this.status !== undefined)
        throw new Error(`Ended with ${this.status} before ${what()}`);
      return line;
    });
  }

  async ends() {
    try {
      await until(
        () => `the program to end:\n${this.output.slice(-2000)}`,
        () => this.status !== undefined,
      );
    } finally {
      this.child.kill("SIGKILL");
    }
    return this;
  }

  stop(signal = "SIGKILL") {
    this.child.kill(signal);
    return this.ends();
  }
}

/** Runs a command to its end: `{ status, stdout, stderr, output, home }`. */
export function cli(runtime, args, options) {
  return new Program(runtime, args, options).ends();
}

import fs from "node:fs";
import type { Outcome } from "../../core/platform/disk.ts";

type Name = "readdir" | "opendir" | "lstat" | "stat" | "realpath" | "readFile";
type AnyFunction = (...args: unknown[]) => unknown;
type Functions = Readonly<Record<string, AnyFunction | undefined>>;

/** Calls a function of `node:fs`, or its stand-in, and gives a failure as a value. */
export type Calls = <Value>(name: Name, path: string | Uint8Array, options?: object) => Outcome<Value>;

// The JavaScript realpath can't take names that are not UTF-8.
const NODE = { ...fs, realpath: fs.realpath.native, realpathSync: fs.realpathSync.native } as unknown as Functions;

function asError(failure: unknown): Error {
  return failure instanceof Error
    ? failure
    : Object.assign(new Error(String((failure as Error | undefined)?.message)), failure);
}

export function callsOf(overrides: object | undefined, blocking: boolean): Calls {
  const own = (overrides ?? {}) as Functions;
  const promises = ((overrides as { promises?: object } | undefined)?.promises ?? {}) as Functions;
  // If a custom `fs` has lstat but no stat, stat is emulated, so that the real disk is never read.
  const standsInForStat =
    ["stat", "statSync"].some((name) => own[name] ?? promises[name]) || !(own.lstatSync ?? promises.lstat);

  const call = (name: Name, path: string | Uint8Array, options?: object): unknown => {
    if (name === "stat" && !standsInForStat) {
      const real = call("realpath", path);
      const lstat = (found: unknown): unknown => (found instanceof Error ? found : call("lstat", found as string));
      return real instanceof Promise ? real.then(lstat) : lstat(real);
    }
    const args = options === undefined ? [path] : [path, options];
    if (blocking) {
      try {
        return (own[`${name}Sync`] ?? NODE[`${name}Sync`])?.(...args);
      } catch (error) {
        return asError(error);
      }
    }
    if (promises[name] !== undefined) return (async () => promises[name]?.(...args))().catch(asError);
    return new Promise((resolve) => {
      try {
        (own[name] ?? NODE[name])?.(...args, (error: unknown, value: unknown) =>
          resolve(error ? asError(error) : value),
        );
      } catch (error) {
        resolve(asError(error));
      }
    });
  };
  return call as Calls;
}

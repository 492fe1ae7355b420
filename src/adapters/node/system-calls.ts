// Linux's calls on files that `node:fs` lacks, or that Deno only imitates. Bun and Deno can reach them; Node can't.
// They block, so they are only for a path that was looked at a moment ago.

import { Buffer } from "node:buffer";
import process from "node:process";
import type { Attributes } from "../../core/platform/file-changes.ts";
import { nameToBytes } from "../../core/text/file-names.ts";

const W_OK = 2;
/** The kernel's limit for a list of names, and for one value. */
const MAX_ATTRIBUTE_BYTES = 65536;
const ERRNO = { 1: "EPERM", 13: "EACCES", 30: "EROFS" } as const;

const PARAMETERS = {
  access: ["buffer", "i32"],
  llistxattr: ["buffer", "buffer", "usize"],
  lgetxattr: ["buffer", "buffer", "buffer", "usize"],
  lsetxattr: ["buffer", "buffer", "buffer", "usize", "i32"],
} as const;

type Calls = Record<keyof typeof PARAMETERS, (...values: (Uint8Array | number)[]) => number>;

interface DenoFfi {
  dlopen(library: string, symbols: object): { symbols: Calls & { __errno_location(): object } };
  UnsafePointerView: new (pointer: object) => { getInt32(): number };
}

function open(): Calls & { errno?: () => number } {
  const declared = Object.entries(PARAMETERS);
  const { Deno } = globalThis as { Deno?: DenoFfi };
  if (Deno === undefined) {
    const { dlopen } = process.getBuiltinModule("bun:ffi") as typeof import("bun:ffi");
    const symbols = Object.fromEntries(declared.map(([name, args]) => [name, { args, returns: "i32" as const }]));
    return dlopen("libc.so.6", symbols).symbols as unknown as Calls;
  }
  const { symbols } = Deno.dlopen("libc.so.6", {
    ...Object.fromEntries(declared.map(([name, parameters]) => [name, { parameters, result: "i32" }])),
    __errno_location: { parameters: [], result: "pointer" },
  });
  const errno = new Deno.UnsafePointerView(symbols.__errno_location());
  return { ...symbols, errno: () => errno.getInt32() };
}

let loaded: ReturnType<typeof open> | null | undefined;

function calls(): ReturnType<typeof open> | null {
  try {
    if (loaded === undefined) loaded = process.platform === "linux" ? open() : null;
  } catch {
    loaded = null;
  }
  return loaded;
}

function cString(text: string): Uint8Array {
  return nameToBytes(`${text}\0`);
}

/**
 * The result of access(2) for writing, on Deno: "" or an error's code. Its `fs.access` compares mode bits, and so
 * overlooks root, further groups, access control lists and read-only disks. Undefined on the other runtimes.
 */
export function denoWriteAccess(path: string): string | undefined {
  const libc = "Deno" in globalThis ? calls() : null;
  if (libc?.errno === undefined) return undefined;
  return libc.access(cString(path), W_OK) === 0 ? "" : (ERRNO[libc.errno() as keyof typeof ERRNO] ?? "");
}

export function readAttributes(path: string): Attributes {
  const [libc, file] = [calls(), cString(path)];
  const attributes = new Map<string, Uint8Array>();
  // With a size of 0, the call only measures. Most files have none.
  if (libc === null || libc.llistxattr(file, file, 0) <= 0) return attributes;
  const buffer = Buffer.alloc(MAX_ATTRIBUTE_BYTES);
  const names = buffer.toString("latin1", 0, Math.max(0, libc.llistxattr(file, buffer, buffer.length)));
  for (const name of names.split("\0").slice(0, -1)) {
    const length = libc.lgetxattr(file, Buffer.from(`${name}\0`, "latin1"), buffer, buffer.length);
    if (length >= 0) attributes.set(name, Uint8Array.from(buffer.subarray(0, length)));
  }
  return attributes;
}

export function writeAttributes(path: string, attributes: Attributes): void {
  for (const [name, value] of attributes)
    calls()?.lsetxattr(cString(path), Buffer.from(`${name}\0`, "latin1"), value, value.length, 0);
}

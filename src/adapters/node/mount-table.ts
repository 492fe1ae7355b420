import fs from "node:fs";
import process from "node:process";
import { errorCode } from "../../core/errors.ts";
import type { Mount } from "../../core/platform/file-changes.ts";
import { latin1Bytes } from "../../core/text/bytes.ts";
import { nameFromBytes } from "../../core/text/file-names.ts";

/** A space, tab, line end or backslash in a path is written in octal (proc_pid_mountinfo(5)). */
function pathIn(field: string): string {
  return nameFromBytes(
    latin1Bytes(field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(Number.parseInt(octal, 8)))),
  );
}

async function read(): Promise<Mount[]> {
  const text = await fs.promises.readFile("/proc/self/mountinfo", "latin1").catch((error: unknown) => {
    // A chroot may have no /proc, and Deno may not be allowed to read it.
    if (/^E(?:NOENT|ACCES|PERM)$|^$/.test(errorCode(error))) return "";
    throw error;
  });
  return text
    .split("\n")
    .filter(Boolean)
    .map((line) => {
      const [, , device, root = "", point = ""] = line.split(" ");
      return { point: pathIn(point), origin: `${device}${pathIn(root).replace(/\/$/, "")}` };
    });
}

let last: { readonly mounts: readonly Mount[]; readonly readAt: number } | undefined;

export async function mounts(maxAgeMs: number): Promise<readonly Mount[]> {
  if (process.platform !== "linux") return [];
  const now = performance.now();
  if (last === undefined || now - last.readAt >= maxAgeMs) last = { mounts: await read(), readAt: now };
  return last.mounts;
}

import fs from "node:fs";
import os from "node:os";
import { errorCode } from "../../core/errors.ts";
import type { Listener, ListenOptions } from "../../core/platform/sockets.ts";

export const KEEP_ALIVE_MS = 60_000;

/** Told of an exception that escaped a socket's handler. */
export type OnFault = (error: unknown) => void;

export function ownAddresses(): string[] {
  try {
    return Object.values(os.networkInterfaces()).flatMap((list) => list?.map(({ address }) => address) ?? []);
  } catch {
    // Some sandboxes forbid listing interfaces.
    return [];
  }
}

export function descriptorLimit(): number {
  try {
    return Number(/^Max open files +(\d+)/m.exec(fs.readFileSync("/proc/self/limits", "latin1"))?.[1] ?? "Infinity");
  } catch {
    return Number.POSITIVE_INFINITY;
  }
}

/** Every interface means dual-stack IPv6, or IPv4 on a machine that has no IPv6. */
export async function listenAnywhere(
  { address }: ListenOptions,
  listenOn: (address: string) => Listener | Promise<Listener>,
): Promise<Listener> {
  try {
    return await listenOn(address ?? "::");
  } catch (error) {
    if (address !== undefined || ["EADDRINUSE", "EACCES"].includes(errorCode(error))) throw error;
    return listenOn("0.0.0.0");
  }
}

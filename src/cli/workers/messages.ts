import type { Settings } from "../../core/config/settings.ts";
import type { ErrorCode } from "../../core/errors.ts";
import type { LogMode } from "../console-log.ts";

/** Marks a process as a worker. */
export const WORKER_VARIABLE = "PORTICO_WORKER";

/** Workers get resolved settings, never the file: a replacement must not depend on what the file holds by then. */
export interface Assignment {
  readonly settings: Settings;
  readonly dataFolder: string;
  readonly log: LogMode;
}

export type ToWorker = { readonly type: "start"; readonly assignment: Assignment } | { readonly type: "stop" };

export type ToSupervisor =
  | { readonly type: "hello" }
  | { readonly type: "ready" }
  | { readonly type: "failed"; readonly code: ErrorCode; readonly message: string };

/** JSON with maps and big integers. The runtimes' own structured messages don't all carry them. */
export function encode(message: ToWorker | ToSupervisor): string {
  return JSON.stringify(message, (_key, value: unknown) => {
    if (value instanceof Map) return { $map: [...value] };
    return typeof value === "bigint" ? { $bigint: String(value) } : value;
  });
}

export function decode<Message extends ToWorker | ToSupervisor>(text: unknown): Message {
  return JSON.parse(String(text), (_key, value: { $map?: [unknown, unknown][]; $bigint?: string } | null) => {
    if (value?.$map !== undefined) return new Map(value.$map);
    return value?.$bigint === undefined ? value : BigInt(value.$bigint);
  });
}

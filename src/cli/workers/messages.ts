import type { TableCall } from "../../core/server/shared-tables.ts";
import type { Settings } from "../../core/settings/settings.ts";
import type { Snapshot } from "../../core/status/metrics.ts";
import type { LogMode } from "../console-log.ts";

/** Marks a process as a worker. */
export const WORKER_VARIABLE = "PORTICO_WORKER";

/** Workers get resolved settings, never the file: a replacement must not depend on what the file holds by then. */
export interface Assignment {
  readonly settings: Settings;
  readonly dataFolder: string;
  readonly log: LogMode;
}

/** What a supervisor can ask of a worker. */
export interface WorkerCalls {
  start(assignment: Assignment): Promise<void>;
  /** The steps of a reload. Every worker finishes one before any begins the next. */
  vacate(settings: Settings): Promise<void>;
  prepare(settings: Settings): Promise<void>;
  conclude(commit: boolean): Promise<void>;
  restore(): Promise<void>;
  snapshot(server: string): Promise<Snapshot[]>;
  stop(): Promise<void>;
}

/** What a worker can ask of its supervisor. */
export interface SupervisorCalls {
  /** The worker is listening for calls. */
  hello(): Promise<void>;
  gather(server: string): Promise<Snapshot[]>;
  callTable(call: TableCall): Promise<unknown>;
}

import type { AccessRecord, Level, Log } from "../core/platform/log.ts";
import { JSON_FORMAT, type LogFormat, TEXT_FORMAT } from "./log-format.ts";
import { LogOutput } from "./log-output.ts";

export const LOG_MODES = ["text", "json", "off"] as const;
export type LogMode = (typeof LOG_MODES)[number];

/** For a command that serves nothing. */
export const WARNINGS_ONLY: Log = { access: undefined, message: (_, text) => console.error(`warning: ${text}`) };

/** Access lines go to standard output and all else to standard error. `off` silences the first only. */
export class ConsoleLog implements Log {
  readonly access: ((record: AccessRecord) => void) | undefined;
  private readonly format: LogFormat;
  private readonly output: LogOutput;
  private readonly errors: LogOutput;
  private stampedAt = 0;
  private stamp = "";

  constructor(mode: LogMode, outputs: "own" | "shared" = "own") {
    const format = mode === "json" ? JSON_FORMAT : TEXT_FORMAT;
    const describeLoss = (lines: number): string =>
      format.message(this.time(), "warn", `${lines} log lines were dropped because the log's reader fell behind.`);
    this.format = format;
    this.output = new LogOutput(1, describeLoss, outputs === "shared");
    this.errors = new LogOutput(2, describeLoss, outputs === "shared");
    this.access = mode === "off" ? undefined : (record) => this.output.write(format.access(this.time(), record));
  }

  message(level: Level, text: string): void {
    this.errors.write(this.format.message(this.time(), level, text));
  }

  async flush(): Promise<void> {
    await Promise.all([this.output.flush(), this.errors.flush()]);
  }

  private time(): string {
    const now = Date.now();
    if (now !== this.stampedAt) this.stamp = new Date(now).toISOString();
    this.stampedAt = now;
    return this.stamp;
  }
}

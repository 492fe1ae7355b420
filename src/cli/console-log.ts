import type { Level, Log } from "../core/platform/log.ts";
import { COMBINED_FORMAT, JSON_FORMAT, type LogFormat, TEXT_FORMAT } from "./log-format.ts";
import { LogOutput } from "./log-output.ts";

export const LOG_MODES = ["text", "json", "combined", "off"] as const;
export type LogMode = (typeof LOG_MODES)[number];

const FORMATS = { text: TEXT_FORMAT, json: JSON_FORMAT, combined: COMBINED_FORMAT, off: TEXT_FORMAT };

/** For a command that serves nothing. */
export const WARNINGS_ONLY: Log = { access: undefined, message: (_, text) => console.error(`warning: ${text}`) };

/** Access lines go to standard output and all else to standard error. `off` silences the first only. */
export class ConsoleLog implements Log {
  readonly access: Log["access"];
  private readonly format: LogFormat;
  private readonly output: LogOutput;
  private readonly errors: LogOutput;
  private stampedAt = 0;
  private stamp = "";

  constructor(mode: LogMode, outputs: "own" | "shared" = "own") {
    const format = FORMATS[mode];
    const describeLoss = (lines: number): string =>
      format.message(this.time(), "warn", `${lines} log lines were dropped because the log's reader fell behind.`);
    this.format = format;
    this.output = new LogOutput(1, describeLoss, outputs === "shared");
    this.errors = new LogOutput(2, describeLoss, outputs === "shared");
    const write: Log["access"] = (record, request) => {
      this.output.write(format.access(this.time(), record, request));
      // That format has no field for the cause, and our error pages say that the log has it.
      if (mode === "combined" && record.note && (record.status >= 500 || record.note.startsWith("auth.oidc")))
        this.message("warn", `${record.status} for ${record.host}: ${record.note}`);
    };
    this.access = mode === "off" ? undefined : write;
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

import { errorText } from "../errors.ts";
import type { Exchange } from "../http/exchange.ts";
import { sendFailure, sendFault, sendStatus } from "../http/pages.ts";
import type { UrlPath } from "../net/url-path.ts";
import type { Log } from "../platform/log.ts";
import type { Platform } from "../platform/platform.ts";
import type { Child, Launch } from "../platform/processes.ts";
import type { ServerSettings } from "../settings/settings.ts";
import { ErrorLines } from "./error-lines.ts";
import { cgiVariables } from "./variables.ts";

export interface CommandEvents {
  onOutput(bytes: Uint8Array): void;
  onInputDrain(): void;
  /** `failure` is undefined for status 0. */
  onExit(failure: string | undefined, timedOut: boolean): void;
}

export type StartCommand = (events: CommandEvents) => Child;

export interface CommandContext {
  readonly platform: Pick<Platform, "files" | "processes" | "clock">;
  readonly log: Log;
  /** One server's, whichever of its configurations started them. */
  runningCommands(server: string): Set<Child>;
}

/** Starts one server's commands, within its limits. */
export class CommandRunner {
  private readonly context: CommandContext;
  private readonly settings: ServerSettings;

  constructor(context: CommandContext, settings: ServerSettings) {
    this.context = context;
    this.settings = settings;
  }

  /** Answers the exchange if the command can't run; otherwise `connect` wires the two together. */
  run(exchange: Exchange, url: UrlPath, command: string, connect: (start: StartCommand) => void): void {
    const { storage, ports } = this.settings;
    const variables = cgiVariables(exchange, url, exchange.client.secure ? ports.secure : ports.open);
    if (variables === undefined) return sendStatus(exchange, 400, "This path can't be given to a command.");
    this.context.platform.files
      .makeFolder(storage, 0o777)
      .then(
        () => this.admit(exchange) && connect((events) => this.start({ command, folder: storage, variables }, events)),
        (error: unknown) =>
          sendFailure(
            exchange,
            500,
            "The command could not be started.",
            `path.storage can't be made: ${errorText(error)}`,
          ),
      )
      .catch((error: unknown) => sendFault(exchange, error));
  }

  private get running(): Set<Child> {
    return this.context.runningCommands(this.settings.name);
  }

  private admit(exchange: Exchange): boolean {
    if (exchange.done) return false;
    if (this.running.size < this.settings.limits.commands) return true;
    exchange.note = "too many commands (limits.commands)";
    sendStatus(exchange, 503, "Too many commands are running. Try again shortly.", { "Retry-After": "1" });
    return false;
  }

  private start(launch: Launch, events: CommandEvents): Child {
    const { platform, log } = this.context;
    const { running } = this;
    const errors = new ErrorLines((line) =>
      log.message("warn", `${launch.variables.REQUEST_METHOD} ${launch.variables.PATH_INFO} command: ${line}`),
    );
    let timedOut = false;
    const child = platform.processes.start(launch, {
      onOutput: (bytes) => events.onOutput(bytes),
      onInputDrain: () => events.onInputDrain(),
      onErrorOutput: (bytes) => errors.add(bytes),
      onExit(failure) {
        stopTimer();
        running.delete(child);
        errors.end();
        events.onExit(timedOut ? "it ran past limits.command_seconds" : failure, timedOut);
      },
    });
    const stopTimer = platform.clock.after(this.settings.limits.commandSeconds * 1000, () => {
      timedOut = true;
      child.kill();
    });
    running.add(child);
    return child;
  }
}

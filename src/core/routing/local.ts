import { CommandRunner } from "../commands/command-runner.ts";
import { HttpCommand } from "../commands/http-command.ts";
import type { ServerSettings } from "../config/settings.ts";
import { FileServer } from "../files/file-server.ts";
import type { Secrets } from "../files/secrets.ts";
import type { Exchange } from "../http/exchange.ts";
import { Fields } from "../http/fields.ts";
import { sendStatus } from "../http/pages.ts";
import { ResponseHead } from "../http/response.ts";
import type { Services } from "../server/services.ts";
import { asksForWebSocket } from "../websocket/handshake.ts";
import { Origins } from "./origins.ts";
import type { Route } from "./rewrites.ts";
import { Sockets } from "./sockets.ts";

/** Answers for a server's local domains, by method. */
export class Local {
  readonly origins: Origins;
  /** The value of `Allow`. */
  readonly methods: string;
  readonly sockets: Sockets;
  private readonly services: Services;
  private readonly settings: ServerSettings;
  private readonly files: FileServer;
  private readonly commands: CommandRunner;

  constructor(services: Services, settings: ServerSettings, secrets: Secrets) {
    this.services = services;
    this.settings = settings;
    this.origins = new Origins(settings.cors);
    this.methods = ["GET", "HEAD", "OPTIONS", ...Object.keys(settings.commands)].join(", ");
    this.files = new FileServer(services, settings, secrets);
    this.commands = new CommandRunner(services, settings);
    this.sockets = new Sockets(services, settings, this.origins, this.commands);
  }

  answer(exchange: Exchange, route: Route): void {
    const { method, fields } = exchange.request;
    const expectation = fields.get("expect");
    if (expectation !== undefined && expectation.toLowerCase() !== "100-continue") {
      sendStatus(exchange, 417, "The only expectation supported is 100-continue.");
    } else if (method === "GET" || method === "HEAD") {
      if (!asksForWebSocket(exchange.request) || !this.sockets.open(exchange, route)) this.files.serve(exchange, route);
    } else if (method === "POST" || method === "PUT" || method === "DELETE") {
      this.runCommand(exchange, route, this.settings.commands[method]);
    } else if (method === "OPTIONS") exchange.send(new ResponseHead(204, Fields.of({ Allow: this.methods }), 0));
    else sendStatus(exchange, 405, `${method} is not supported here.`, { Allow: this.methods });
  }

  retire(): void {
    this.files.retire();
  }

  close(): void {
    this.files.close();
  }

  private runCommand(exchange: Exchange, route: Route, command: string | undefined): void {
    if (command === undefined) sendStatus(exchange, 403, `This server runs no command for ${exchange.request.method}.`);
    else if (this.origins.admit(exchange))
      this.commands.run(
        exchange,
        route,
        command,
        (start) => new HttpCommand(exchange, this.services.platform.clock, start),
      );
  }
}

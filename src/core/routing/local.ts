import type { CommandContext } from "../commands/command-runner.ts";
import { CommandRunner } from "../commands/command-runner.ts";
import { HttpCommand } from "../commands/http-command.ts";
import type { FileServer } from "../files/file-server.ts";
import type { Exchange } from "../http/exchange.ts";
import { Fields } from "../http/fields.ts";
import { Origins } from "../http/origins.ts";
import { sendStatus } from "../http/pages.ts";
import { ResponseHead } from "../http/response.ts";
import type { UrlPath } from "../net/url-path.ts";
import type { ServerSettings } from "../settings/settings.ts";
import { asksForWebSocket } from "../websocket/handshake.ts";
import type { SocketsContext } from "./sockets.ts";
import { Sockets } from "./sockets.ts";

export type LocalContext = CommandContext & SocketsContext;

/** Answers for a server's routes that have a root, by method. */
export class Local {
  readonly origins: Origins;
  /** The value of `Allow`. */
  readonly methods: string;
  readonly sockets: Sockets;
  private readonly context: LocalContext;
  private readonly settings: ServerSettings;
  private readonly commands: CommandRunner;

  constructor(context: LocalContext, settings: ServerSettings) {
    this.context = context;
    this.settings = settings;
    this.origins = new Origins(settings.cors);
    this.methods = ["GET", "HEAD", "OPTIONS", ...Object.keys(settings.commands)].join(", ");
    this.commands = new CommandRunner(context, settings);
    this.sockets = new Sockets(context, settings, this.origins, this.commands);
  }

  /** `below` is the part of `url` below the root's mount. */
  answer(exchange: Exchange, url: UrlPath, files: FileServer, below: UrlPath): void {
    const { method, fields } = exchange.request;
    const expectation = fields.get("expect");
    if (expectation !== undefined && expectation.toLowerCase() !== "100-continue") {
      sendStatus(exchange, 417, "The only expectation supported is 100-continue.");
    } else if (method === "GET" || method === "HEAD") {
      if (!asksForWebSocket(exchange.request) || !this.sockets.open(exchange, url)) files.serve(exchange, below);
    } else if (method === "POST" || method === "PUT" || method === "DELETE") {
      this.runCommand(exchange, url, this.settings.commands[method]);
    } else if (method === "OPTIONS") exchange.send(new ResponseHead(204, Fields.of({ Allow: this.methods }), 0));
    else sendStatus(exchange, 405, `${method} is not supported here.`, { Allow: this.methods });
  }

  private runCommand(exchange: Exchange, url: UrlPath, command: string | undefined): void {
    if (command === undefined) sendStatus(exchange, 403, `This server runs no command for ${exchange.request.method}.`);
    else if (this.origins.admit(exchange))
      this.commands.run(
        exchange,
        url,
        command,
        (start) => new HttpCommand(exchange, this.context.platform.clock, start),
      );
  }
}

import type { CommandContext } from "../commands/command-runner.ts";
import { CommandRunner } from "../commands/command-runner.ts";
import { HttpCommand } from "../commands/http-command.ts";
import type { FileServer } from "../files/file-server.ts";
import type { WebRoot } from "../files/web-root.ts";
import type { Exchange } from "../http/exchange.ts";
import { Origins } from "../http/origins.ts";
import { sendEmpty, sendFault, sendStatus } from "../http/pages.ts";
import type { UrlPath } from "../net/url-path.ts";
import { decodePath } from "../net/url-path.ts";
import type { FileSettings } from "../settings/handlers.ts";
import type { ServerSettings } from "../settings/settings.ts";
import { asksForWebSocket } from "../websocket/handshake.ts";
import type { Address, WritingContext } from "../writing/context.ts";
import { allowedMethods, CHANGING_METHODS, featureHeaders, speaksWebDav } from "../writing/methods.ts";
import type { Routed } from "./router.ts";
import type { SocketsContext } from "./sockets.ts";
import { Sockets } from "./sockets.ts";

export type LocalContext = CommandContext & SocketsContext & WritingContext;

/** Where another URL would lead this client, if that is a web root which it may use. */
export type FindAddress = (exchange: Exchange, from: Routed, url: string) => Address | undefined;

/** Answers for a server's routes that have a root, by method. */
export class Local {
  readonly origins: Origins;
  readonly sockets: Sockets;
  private readonly context: LocalContext;
  private readonly settings: ServerSettings;
  private readonly commands: CommandRunner;
  private readonly findAddress: FindAddress;

  constructor(context: LocalContext, settings: ServerSettings, findAddress: FindAddress) {
    this.context = context;
    this.settings = settings;
    this.findAddress = findAddress;
    this.origins = new Origins(settings.cors);
    this.commands = new CommandRunner(context, settings);
    this.sockets = new Sockets(context, settings, this.origins, this.commands);
  }

  /** The value of `Allow`. */
  methodsFor(files: FileSettings): string {
    return [...allowedMethods(files), ...Object.keys(this.settings.commands)].join(", ");
  }

  /** `below` is the part of the URL below the root's mount. */
  answer(exchange: Exchange, routed: Routed, files: FileServer, below: UrlPath): void {
    const { method, fields } = exchange.request;
    const { settings } = files.root;
    const expectation = fields.get("expect");
    const isForWriting =
      settings.write !== false && (method === "HEAD" ? fields.has("tus-resumable") : CHANGING_METHODS.includes(method));
    if (expectation !== undefined && expectation.toLowerCase() !== "100-continue") {
      sendStatus(exchange, 417, "The only expectation supported is 100-continue.");
    } else if (isForWriting) {
      exchange.writes = true;
      if (this.origins.admit(exchange)) this.write(exchange, routed, files.root, below);
    } else if (method === "GET" || method === "HEAD") {
      if (!asksForWebSocket(exchange.request) || !this.sockets.open(exchange, routed.url)) files.serve(exchange, below);
    } else if (method === "POST" || method === "PUT" || method === "DELETE") {
      this.runCommand(exchange, routed.url, this.settings.commands[method]);
    } else if (method === "OPTIONS") {
      sendEmpty(exchange, 204, { Allow: this.methodsFor(settings), ...featureHeaders(settings, this.settings.limits) });
    } else if (method === "PROPFIND" && speaksWebDav(settings)) this.write(exchange, routed, files.root, below);
    else if (method !== "PATCH" && speaksWebDav(settings) && CHANGING_METHODS.includes(method))
      sendStatus(exchange, 403, "This folder is read-only (files.write).");
    else sendStatus(exchange, 405, `${method} is not supported here.`, { Allow: this.methodsFor(settings) });
  }

  private write(exchange: Exchange, routed: Routed, root: WebRoot, url: UrlPath): void {
    const names = decodePath(url.path);
    if (names === undefined) return sendStatus(exchange, 400, "The path has a malformed % escape.");
    const resolve = (other: string): Address | undefined => this.findAddress(exchange, routed, other);
    import("../writing/answer.ts")
      .then(({ answerWrite }) =>
        answerWrite(this.context, this.settings.limits, { exchange, root, names, url, resolve }),
      )
      .catch((error: unknown) => sendFault(exchange, error));
  }

  private runCommand(exchange: Exchange, url: UrlPath, command: string | undefined): void {
    if (command === undefined)
      sendStatus(exchange, 403, `This server runs no command for ${exchange.request.method}, and files.write is off.`);
    else if (this.origins.admit(exchange))
      this.commands.run(
        exchange,
        url,
        command,
        (start) => new HttpCommand(exchange, this.context.platform.clock, start),
      );
  }
}

import type { CommandRunner } from "../commands/command-runner.ts";
import { SocketCommand } from "../commands/socket-command.ts";
import type { Exchange } from "../http/exchange.ts";
import type { Origins } from "../http/origins.ts";
import { sendFault, sendStatus } from "../http/pages.ts";
import type { UrlPath } from "../net/url-path.ts";
import { canonicalPath } from "../net/url-path.ts";
import type { ServerSettings } from "../settings/settings.ts";
import type { WebSocketHandler } from "../websocket/api.ts";
import { Carrier } from "../websocket/carrier.ts";
import type { WebSocketContext } from "../websocket/connection.ts";
import { type Accept, asksForWebSocket, negotiate, offeredProtocols } from "../websocket/handshake.ts";
import { SUBPROTOCOL } from "../websocket/wire.ts";
import { RESERVED_PREFIX } from "./router.ts";

export interface SocketsContext extends WebSocketContext {
  /** The library's, by canonical path. */
  readonly socketHandlers: ReadonlyMap<string, WebSocketHandler>;
}

/** The WebSockets of local domains: the library's handlers, commands, and the one that carries HTTP. */
export class Sockets {
  private readonly context: SocketsContext;
  private readonly settings: ServerSettings;
  private readonly origins: Origins;
  private readonly commands: CommandRunner;
  private readonly commandsByPath: ReadonlyMap<string, string>;

  constructor(context: SocketsContext, settings: ServerSettings, origins: Origins, commands: CommandRunner) {
    this.context = context;
    this.settings = settings;
    this.origins = origins;
    this.commands = commands;
    this.commandsByPath = new Map(
      [...settings.socketCommands].map(([path, command]) => [canonicalPath(path), command]),
    );
  }

  /** False if no socket lives at this path. */
  open(exchange: Exchange, url: UrlPath): boolean {
    const path = canonicalPath(url.path);
    const handler = this.context.socketHandlers.get(path);
    const command = this.commandsByPath.get(path);
    if (handler !== undefined) this.handshake(exchange, handler.protocols, (accept) => accept(() => handler));
    else if (command !== undefined) {
      const { clock } = this.context.ticker;
      this.handshake(exchange, undefined, (accept) =>
        this.commands.run(exchange, url, command, (start) =>
          accept((socket) => new SocketCommand(socket, clock, this.settings.limits.messageBytes, start)),
        ),
      );
    }
    return (handler ?? command) !== undefined;
  }

  /** Whether a socket that is open could still be opened. */
  keeps(exchange: Exchange, url: UrlPath): boolean {
    const path = canonicalPath(url.path);
    const exists =
      path === `${RESERVED_PREFIX}socket` || this.context.socketHandlers.has(path) || this.commandsByPath.has(path);
    return exists && this.origins.trusts(exchange);
  }

  openCarrier(exchange: Exchange): void {
    if (!asksForWebSocket(exchange.request))
      sendStatus(exchange, 426, "This is a WebSocket.", { Upgrade: "websocket" });
    else {
      this.handshake(exchange, [SUBPROTOCOL], (accept) => {
        if (!offeredProtocols(exchange.request).includes(SUBPROTOCOL)) {
          return sendStatus(exchange, 400, `Offer the subprotocol ${SUBPROTOCOL}.`);
        }
        accept((socket) => {
          const carrier = new Carrier(socket, exchange, this.origins.mayUseCredentials(exchange));
          socket.carrier = carrier;
          return carrier;
        });
      });
    }
  }

  private handshake(
    exchange: Exchange,
    protocols: readonly string[] | undefined,
    proceed: (accept: Accept) => void,
  ): void {
    if (!this.origins.admit(exchange)) return;
    negotiate(this.context, exchange, protocols)
      .then((accept) => accept && proceed(accept))
      .catch((error: unknown) => sendFault(exchange, error));
  }
}

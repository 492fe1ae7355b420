import type { CommandRunner } from "../commands/command-runner.ts";
import { SocketCommand } from "../commands/socket-command.ts";
import type { ServerSettings } from "../config/settings.ts";
import type { Exchange } from "../http/exchange.ts";
import { sendFault, sendStatus } from "../http/pages.ts";
import type { Services } from "../server/services.ts";
import { Carrier } from "../websocket/carrier.ts";
import { type Accept, asksForWebSocket, negotiate, offeredProtocols } from "../websocket/handshake.ts";
import { SUBPROTOCOL } from "../websocket/wire.ts";
import type { Origins } from "./origins.ts";
import type { Route } from "./rewrites.ts";
import { RESERVED_PREFIX } from "./router.ts";
import { canonicalPath } from "./url-path.ts";

/** The WebSockets of local domains: the library's handlers, commands, and the one that carries HTTP. */
export class Sockets {
  private readonly services: Services;
  private readonly settings: ServerSettings;
  private readonly origins: Origins;
  private readonly commands: CommandRunner;
  private readonly commandsByPath: ReadonlyMap<string, string>;

  constructor(services: Services, settings: ServerSettings, origins: Origins, commands: CommandRunner) {
    this.services = services;
    this.settings = settings;
    this.origins = origins;
    this.commands = commands;
    this.commandsByPath = new Map(
      [...settings.socketCommands].map(([path, command]) => [canonicalPath(path), command]),
    );
  }

  /** False if no socket lives at this path. */
  open(exchange: Exchange, route: Route): boolean {
    const path = canonicalPath(route.path);
    const handler = this.services.socketHandlers.get(path);
    const command = this.commandsByPath.get(path);
    if (handler !== undefined) this.handshake(exchange, handler.protocols, (accept) => accept(() => handler));
    else if (command !== undefined) {
      const { clock } = this.services.platform;
      this.handshake(exchange, undefined, (accept) =>
        this.commands.run(exchange, route, command, (start) =>
          accept((socket) => new SocketCommand(socket, clock, this.settings.limits.messageBytes, start)),
        ),
      );
    }
    return (handler ?? command) !== undefined;
  }

  /** Whether a socket that is open could still be opened. */
  keeps(exchange: Exchange, route: Route): boolean {
    const path = canonicalPath(route.path);
    const exists =
      path === `${RESERVED_PREFIX}socket` || this.services.socketHandlers.has(path) || this.commandsByPath.has(path);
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
    negotiate(this.services, exchange, protocols)
      .then((accept) => accept && proceed(accept))
      .catch((error: unknown) => sendFault(exchange, error));
  }
}

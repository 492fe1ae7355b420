import dns from "node:dns";
import net from "node:net";
import { clearInterval, setInterval } from "node:timers";
import tls from "node:tls";
import type {
  Attempt,
  ClientTls,
  ConnectEvents,
  Endpoint,
  Identity,
  Listener,
  ListenOptions,
  Network,
  NetworkSocket,
  TlsOffer,
} from "../../core/platform/sockets.ts";
import { ASK_FOR_CERTIFICATE, askingOptions } from "./client-certificates.ts";
import { descriptorLimit, listenAnywhere, type OnFault, ownAddresses } from "./shared-network.ts";
import { NodeSocket, type SocketContext } from "./socket.ts";
import { SERVER_TLS } from "./tls-choices.ts";

const BACKLOG = 4096;
const RELISTEN_MS = 1000;

export class NodeNetwork implements Network, SocketContext {
  readonly onFault: OnFault;
  readonly ownAddresses = ownAddresses;
  readonly descriptorLimit = descriptorLimit;
  private readonly contexts = new WeakMap<Identity, tls.SecureContext>();

  constructor(onFault: OnFault) {
    this.onFault = onFault;
  }

  listen(options: ListenOptions, accept: (socket: NetworkSocket) => void): Promise<Listener> {
    return listenAnywhere(options, (host) => {
      const server = net.createServer({ allowHalfOpen: true, noDelay: true }, (tcp) =>
        accept(new NodeSocket(tcp, this)),
      );
      return new Promise((resolve, reject) => {
        server.once("error", reject);
        server.listen({ host, port: options.port, backlog: BACKLOG, ...sharing(options) }, () => {
          server.off("error", reject).on("error", this.onFault);
          const relistenTimer =
            "Deno" in globalThis ? setInterval(() => resumeAccepting(server), RELISTEN_MS).unref() : undefined;
          const close = (): void => {
            clearInterval(relistenTimer);
            server.close();
          };
          resolve({ port: (server.address() as net.AddressInfo).port, close });
        });
      });
    });
  }

  connect(endpoint: Endpoint, secure: ClientTls | undefined, events: ConnectEvents): Attempt {
    const options = { ...endpoint, allowHalfOpen: true, noDelay: true };
    const stream = secure === undefined ? net.connect(options) : tls.connect({ ...options, ...clientOptions(secure) });
    let settled = false;
    const attempt = {
      reached: false,
      cancel(): void {
        if (!settled) stream.destroy();
        settled = true;
      },
    };
    const fail = (error: Error): void => {
      if (settled) return;
      attempt.cancel();
      events.onFailure(error, attempt.reached ? "handshake" : "connect");
    };
    stream.on("error", fail).once("close", () => fail(new Error("the connection closed")));
    stream.once("connect", () => {
      attempt.reached = true;
    });
    stream.once(secure === undefined ? "connect" : "secureConnect", () => {
      if (settled) return;
      settled = true;
      events.onConnect(new NodeSocket(stream.setNoDelay(true), this).readPastFailedWrites());
    });
    return attempt;
  }

  async lookup(name: string): Promise<string[]> {
    return (await dns.promises.lookup(name, { all: true })).map(({ address }) => address);
  }

  secure(tcp: net.Socket, offer: TlsOffer): net.Socket {
    const { identity, protocol, clientRoots } = offer;
    const stream = new tls.TLSSocket(tcp, {
      isServer: true,
      ...(clientRoots === undefined
        ? { secureContext: this.contextFor(identity) }
        : { secureContext: tls.createSecureContext(askingOptions(offer)), ...ASK_FOR_CERTIFICATE }),
      ALPNProtocols: protocol ? [protocol] : undefined,
    });
    // RFC 9113 section 9.2.1 forbids renegotiation, and Bun and Deno never allow it.
    stream.disableRenegotiation();
    // Only a tls.Server turns this into a close.
    stream.on("_tlsError", () => stream.destroy());
    return stream;
  }

  private contextFor(identity: Identity): tls.SecureContext {
    const context = this.contexts.get(identity) ?? tls.createSecureContext({ ...identity, ...SERVER_TLS });
    this.contexts.set(identity, context);
    return context;
  }
}

// Once an accept has failed for want of descriptors, Deno silently accepts no more until it is told to listen again.
function resumeAccepting(server: net.Server): void {
  (server as { _handle?: { listen?(backlog: number): void } })._handle?.listen?.(BACKLOG);
}

// Deno's cluster module can lose its place when it passes connections and messages at the same time.
function sharing({ shared }: ListenOptions): { exclusive: boolean; reusePort?: boolean } {
  return shared && "Deno" in globalThis ? { exclusive: true, reusePort: true } : { exclusive: !shared };
}

function clientOptions({ name, verify, ca, protocol }: ClientTls): tls.ConnectionOptions {
  return {
    ...(protocol !== undefined && { ALPNProtocols: [protocol] }),
    servername: net.isIP(name) === 0 ? name : undefined,
    rejectUnauthorized: verify,
    ca,
    minVersion: "TLSv1.2",
    checkServerIdentity: (_host, certificate) => tls.checkServerIdentity(name, certificate),
  };
}

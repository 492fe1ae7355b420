import { Buffer } from "node:buffer";
import type { SecureContextOptions } from "node:tls";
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
import { ASK_FOR_CERTIFICATE, askingOptions } from "../node/client-certificates.ts";
import { descriptorLimit, listenAnywhere, type OnFault, ownAddresses } from "../node/shared-network.ts";
import { SERVER_TLS } from "../node/tls-choices.ts";
import { BunAttempt, FORWARD, type RawHandlers } from "./connect.ts";
import { loadLibc } from "./libc.ts";
import { Outbox } from "./outbox.ts";
import { BunSocket, type RawSocket, type SocketContext } from "./socket.ts";
import { Transfers } from "./transfers.ts";

const SCRATCH_BYTES = 256 * 1024;

/** One for the process, as its thread never ends. */
let transfers: Transfers | undefined;

function newContext(options: SecureContextOptions): unknown {
  return process.getBuiltinModule("node:tls").createSecureContext(options).context;
}

export class BunNetwork implements Network, SocketContext {
  readonly onFault: OnFault;
  readonly ownAddresses = ownAddresses;
  readonly descriptorLimit = descriptorLimit;
  readonly scratch = Buffer.from(new ArrayBuffer(SCRATCH_BYTES));
  readonly outbox = new Outbox();
  private readonly contexts = new WeakMap<Identity, unknown>();

  constructor(onFault: OnFault) {
    this.onFault = onFault;
  }

  get transfers(): Transfers | undefined {
    const libc = loadLibc();
    transfers ??= libc && new Transfers(libc, descriptorLimit(), this.onFault);
    return transfers;
  }

  listen(options: ListenOptions, accept: (socket: NetworkSocket) => void): Promise<Listener> {
    const socket: RawHandlers = { ...FORWARD, open: (raw) => accept(new BunSocket(raw as RawSocket, this, false)) };
    const sharing = options.shared ? { reusePort: true } : { exclusive: true };
    return listenAnywhere(options, (hostname) => {
      const listener = Bun.listen({ hostname, port: options.port, allowHalfOpen: true, socket, ...sharing });
      return { port: listener.port, close: () => listener.stop() };
    });
  }

  connect(endpoint: Endpoint, tls: ClientTls | undefined, events: ConnectEvents): Attempt {
    return new BunAttempt(this, endpoint, tls, events);
  }

  async lookup(name: string): Promise<string[]> {
    // The system's resolver knows mDNS names and the like, which c-ares does not.
    return (await Bun.dns.lookup(name, { backend: "system" })).map(({ address }) => address);
  }

  /** `isServer`, `initialData` and `secureContext` are not in Bun's typings; the TLS tests cover them. */
  secure(raw: RawSocket, owner: BunSocket, offer: TlsOffer, received: Uint8Array): RawSocket {
    const { identity, protocol, clientRoots } = offer;
    const asks = clientRoots !== undefined;
    const ALPNProtocols = protocol && String.fromCharCode(protocol.length) + protocol;
    const options = {
      tls: {
        cert: identity.cert,
        key: identity.key,
        ALPNProtocols,
        ...(asks && { ca: clientRoots, ...ASK_FOR_CERTIFICATE }),
      },
      secureContext: asks ? newContext(askingOptions(offer)) : this.contextFor(identity),
      socket: FORWARD,
      data: owner,
      isServer: true,
      initialData: received,
    };
    const [tcp, secured] = raw.upgradeTLS<BunSocket | undefined>(options);
    tcp.data = undefined;
    return secured as RawSocket;
  }

  /** Sharing a context saves parsing the key for each connection, and lets sessions resume. */
  private contextFor(identity: Identity): unknown {
    if (!this.contexts.has(identity)) this.contexts.set(identity, newContext({ ...identity, ...SERVER_TLS }));
    return this.contexts.get(identity);
  }
}

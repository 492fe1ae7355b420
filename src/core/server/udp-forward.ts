// One UDP port of `forward_ports`. Each client gets a flow, with a socket of its own towards the app.

import { errorCode, errorText } from "../errors.ts";
import type { Protocol, Transport } from "../http/connection.ts";
import { Accepted } from "../http/connection.ts";
import type { AccessRules, Client } from "../http/exchange.ts";
import { covers, isAddress, normalAddress } from "../net/addresses.ts";
import type { Cancel } from "../platform/clock.ts";
import type { DatagramSocket, Datagrams, UdpEndpoint } from "../platform/datagrams.ts";
import type { Listener } from "../platform/sockets.ts";
import { describeEndpoint } from "../proxy/dial.ts";
import type { ForwardedPort } from "../settings/forwarded-ports.ts";
import { forwardedAt } from "../settings/forwarded-ports.ts";
import type { Target } from "../settings/handlers.ts";
import type { Acceptor } from "./acceptor.ts";
import type { ListenAddress } from "./listen.ts";
import { listenError } from "./listen.ts";
import type { Services } from "./services.ts";

const MAX_FLOWS = 4096;
/** What may wait while a flow's socket is opened. */
const MAX_EARLY_DATAGRAMS = 32;
const RESCAN_MS = 5000;
/** Anyone can send a flood from forged addresses, which must not fill the log. */
const REFUSAL_LOG_MS = 1000;

class Flow implements Transport, Protocol {
  readonly remoteAddress: string;
  readonly remotePort: number;
  readonly localAddress: string;
  readonly connection: Accepted;
  afterClose: (() => void) | undefined = undefined;
  /** How many datagrams the client has sent. */
  received = 0;
  private readonly acceptor: Acceptor;
  private readonly forwarded: ForwardedPort;
  private early: Uint8Array[] = [];
  private app: { readonly socket: DatagramSocket; readonly at: UdpEndpoint } | undefined;
  private closed = false;

  constructor(acceptor: Acceptor, forwarded: ForwardedPort, from: UdpEndpoint, localAddress: string) {
    this.remoteAddress = from.address;
    this.remotePort = from.port;
    this.localAddress = localAddress;
    this.acceptor = acceptor;
    this.forwarded = forwarded;
    this.connection = new Accepted(this, acceptor.ticker);
    this.connection.protocol = this;
  }

  async connect(datagrams: Datagrams, at: UdpEndpoint, reply: (bytes: Uint8Array) => void): Promise<void> {
    const local = { address: at.address.includes(":") ? "::" : "0.0.0.0", port: 0 };
    const socket = await datagrams.open(local, (bytes, from) => {
      if (from.address !== at.address || from.port !== at.port) return;
      this.connection.expireIn(this.acceptor.limits.idleSeconds);
      reply(bytes);
    });
    if (this.closed) return socket.close();
    this.app = { socket, at };
    for (const bytes of this.early.splice(0)) socket.send(bytes, at);
  }

  send(bytes: Uint8Array): void {
    this.received++;
    this.connection.expireIn(this.acceptor.limits.idleSeconds);
    if (this.app !== undefined) this.app.socket.send(bytes, this.app.at);
    else if (this.early.length < MAX_EARLY_DATAGRAMS) this.early.push(bytes);
  }

  /** A flow may never fall idle, so one whose app has been changed is ended, and the next datagram begins another. */
  review(rules: AccessRules): string | undefined {
    const { port, app } = this.forwarded;
    const now = forwardedAt(this.acceptor.site.settings.forwards, "udp", port);
    const isSame = JSON.stringify(now?.app.to) === JSON.stringify(app.to);
    return (
      rules.forbidsPort("udp", port, this.connection.client) ??
      (isSame ? undefined : `port ${port}/udp has another app now`)
    );
  }

  destroy(): void {
    if (this.closed) return;
    this.closed = true;
    this.app?.socket.close();
    this.afterClose?.();
  }

  reset(): void {
    this.destroy();
  }

  retire(): void {
    this.destroy();
  }

  onDeadline(): void {
    this.destroy();
  }
}

export class UdpForward implements Listener {
  readonly port: number;
  private readonly services: Services;
  private readonly acceptor: Acceptor;
  private readonly datagrams: Datagrams;
  private readonly place: ListenAddress;
  /** By our address. A socket for all addresses would answer from whichever the system chose, which clients drop. */
  private readonly sockets = new Map<string, DatagramSocket>();
  private readonly flows = new Map<string, Flow>();
  /** Those whose client has sent one datagram, as to a DNS server. The oldest gives way when there is no room. */
  private readonly single = new Set<Flow>();
  private stopRescan: Cancel | undefined;
  private lastProblem = "";
  private refusedAt = Number.NEGATIVE_INFINITY;
  private turn = 0;
  private closed = false;

  private constructor(services: Services, acceptor: Acceptor, datagrams: Datagrams, place: ListenAddress) {
    this.services = services;
    this.acceptor = acceptor;
    this.datagrams = datagrams;
    this.place = place;
    this.port = place.port;
  }

  /** Of several workers, only the one that leads has the port, so that a client's datagrams all reach its flow. */
  static async open(
    services: Services,
    acceptor: Acceptor,
    place: ListenAddress & { shared: boolean },
  ): Promise<UdpForward> {
    const forward = new UdpForward(services, acceptor, await services.platform.openDatagrams(), place);
    try {
      if (!place.shared) await forward.bind();
    } catch (error) {
      forward.close();
      throw error;
    }
    void (place.shared ? services.lead() : Promise.resolve()).then(() => forward.keepBinding());
    return forward;
  }

  close(): void {
    this.closed = true;
    this.stopRescan?.();
    for (const socket of this.sockets.values()) socket.close();
    for (const flow of this.flows.values()) flow.destroy();
  }

  private ownAddresses(): string[] {
    return this.services.platform.network.ownAddresses().flatMap((address) => normalAddress(address) ?? []);
  }

  private async bind(): Promise<void> {
    const { address: bound = "::", port } = this.place;
    const isAny = bound === "::" || bound === "0.0.0.0";
    const all = ["127.0.0.1", "::1", ...this.ownAddresses()].filter(
      (each) => covers(bound, each) && !each.startsWith("fe80:"),
    );
    for (const address of isAny ? all : [bound]) {
      if (this.sockets.has(address) || this.closed) continue;
      try {
        const socket = await this.datagrams.open({ address, port }, (bytes, from) =>
          this.receive(bytes, from, address),
        );
        this.sockets.set(address, socket);
        if (this.closed) socket.close();
      } catch (error) {
        // An interface may still be coming up, or the machine may have no IPv6.
        if (!isAny || !/^E(?:ADDRNOTAVAIL|AFNOSUPPORT)$/.test(errorCode(error)))
          throw listenError(error, this.place, this.acceptor.site.settings.name);
      }
    }
  }

  private async keepBinding(): Promise<void> {
    const problem = await this.bind().then(() => "", errorText);
    if (problem !== "" && problem !== this.lastProblem) this.services.log.message("error", problem);
    this.lastProblem = problem;
    if (!this.closed) this.stopRescan = this.services.platform.clock.after(RESCAN_MS, () => void this.keepBinding());
  }

  private receive(bytes: Uint8Array, from: UdpEndpoint, local: string): void {
    const key = `${from.address} ${from.port} ${local}`;
    const flow = this.flows.get(key) ?? this.begin(key, from, local);
    if (flow?.received === 1) this.single.delete(flow);
    flow?.send(bytes);
  }

  private begin(key: string, from: UdpEndpoint, local: string): Flow | undefined {
    const { acceptor, flows, single, port } = this;
    const { site, limits } = acceptor;
    const forwarded = forwardedAt(site.settings.forwards, "udp", port);
    if (forwarded === undefined) return undefined;
    const flow = new Flow(acceptor, forwarded, from, local);
    const { client } = flow.connection;
    const barred = site.forbidsPort("udp", port, client);
    // Half of the connections stay for the other ports.
    const most = Math.min(MAX_FLOWS, Math.ceil(limits.connections / 2));
    if (barred === undefined && flows.size >= most) single.values().next().value?.destroy();
    const why =
      barred ?? (flows.size >= most ? `${forwarded.name} has too many clients` : acceptor.admit(flow.connection));
    if (why !== undefined) return this.refuse(client, why);
    flows.set(key, flow);
    single.add(flow);
    flow.connection.whenClosed(() => {
      flows.delete(key);
      single.delete(flow);
    });
    this.findApp(forwarded)
      .then(async (at) => {
        await flow.connect(this.datagrams, at, (bytes) => this.sockets.get(local)?.send(bytes, from));
        acceptor.passedOn(client, forwarded, describeEndpoint({ host: at.address, port: at.port }));
      })
      .catch((error: unknown) => {
        this.refuse(client, `${forwarded.name} could not be passed on: ${errorText(error)}`);
        flow.destroy();
      });
    return flow;
  }

  /** UDP does not say whether an app is there, so a pool is taken in turn, and of a name's addresses IPv4 is preferred. */
  private async findApp({ app: { to } }: ForwardedPort): Promise<UdpEndpoint> {
    const { host, port } = to[this.turn++ % to.length] as Extract<Target, { port: number }>;
    const found =
      host === "" || isAddress(host) ? [host || "127.0.0.1"] : await this.services.platform.network.lookup(host);
    const address = normalAddress(found.find((each) => !each.includes(":")) ?? found[0] ?? "");
    if (address === undefined) throw new Error(`${host} has no address`);
    if (forwardedAt(this.acceptor.site.settings.forwards, "udp", port) && this.sockets.has(address))
      throw new Error(`${host} is this server, so it would loop`);
    return { address, port };
  }

  private refuse(client: Client, why: string): undefined {
    const { now } = this.acceptor.ticker;
    if (now - this.refusedAt < REFUSAL_LOG_MS) return;
    this.refusedAt = now;
    this.acceptor.refused(client, 0, why);
  }
}

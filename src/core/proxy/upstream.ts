import { isGrpc, type RequestHead } from "../http/request.ts";
import { covers, isAddress, isLoopback, normalAddress } from "../net/addresses.ts";
import type { Ticker } from "../net/ticker.ts";
import type { Cancel } from "../platform/clock.ts";
import type { ClientTls } from "../platform/sockets.ts";
import { forwardedAt } from "../settings/forwarded-ports.ts";
import type { Target } from "../settings/handlers.ts";
import type { Limits } from "../settings/limits.ts";
import type { OpenEvents } from "./channel.ts";
import type { AppContext, UpstreamLoad } from "./context.ts";
import { Dial, type DialEvents, describeEndpoint, type Visitor } from "./dial.ts";
import { Health, type Probed } from "./health.ts";
import type { Http2Pool } from "./http2-pool.ts";
import { ReservedConnections } from "./reserved-connections.ts";
import { type ConnectionPool, UpstreamConnection } from "./upstream-connection.ts";

const MAX_IDLE = 256;
/** Apps close idle connections after as little as two seconds. A request that can't be sent twice must not race that. */
const SURELY_OPEN_MS = 1000;
/** A plain HTTP app may not answer a ClientHello at all, as it waits for the end of a line. */
const TLS_TRIAL_SECONDS = 2;
/** How long an app that turned out to be plain is spoken to in plain HTTP without another try of TLS. */
const PLAIN_MEMORY_MS = 300_000;

/** One address of an app, with its idle connections. */
export class Upstream implements ConnectionPool, Probed {
  readonly app: AppContext;
  readonly limits: Limits;
  readonly ticker: Ticker;
  /** Undefined until a connection needs it. */
  reserved: ReservedConnections | undefined = undefined;
  readonly label: string;
  readonly load: UpstreamLoad;
  readonly health: Health;
  private readonly target: Target;
  /** Most recently used last. */
  private readonly idle: UpstreamConnection[] = [];
  /** By TLS name, or "". */
  private readonly http2Pools = new Map<string, Http2Pool>();
  private plainUntil = 0;
  private spokeTls = false;
  private closed = false;

  constructor(app: AppContext, target: Target) {
    this.limits = app.limits;
    this.ticker = app.ticker;
    this.app = app;
    this.target = target;
    this.label = target.kind === "agent" ? `agent://${target.name}` : describeEndpoint(target);
    this.load = app.context.loadOf(this.label);
    this.health = new Health(this);
  }

  /** For an address whose state is known without asking: what is wrong, or null. */
  get knownProblem(): string | null | undefined {
    return undefined;
  }

  /** The name to use in a TLS handshake for this request, or undefined for plain HTTP. */
  tlsName(clientIsSecure: boolean, host: string): string | undefined {
    const { target } = this;
    // An address is never sent as a name (RFC 6066 section 3), and Apache answers 421 unless the name matches Host.
    if (target.kind === "https") return isAddress(target.host) && !this.app.settings.verify ? host : target.host;
    return target.kind === "pair" && clientIsSecure && this.app.ticker.now >= this.plainUntil ? host : undefined;
  }

  /** Whether a URL's host and port are this address. An undefined host is known to match. */
  isAt(host: string | undefined, port: number): boolean {
    const { target } = this;
    if (!("port" in target) || target.port !== port) return false;
    // An app in a container, or one that listens everywhere, knows itself by these names too.
    return host === undefined || [target.host, "localhost", "127.0.0.1", "::1", "0.0.0.0", "::"].includes(host);
  }

  takeIdle(tlsName: string | undefined, { client }: Visitor, replayable: boolean): UpstreamConnection | undefined {
    const reserved = this.reserved?.find(client);
    if (reserved !== undefined) {
      this.forget(reserved);
      return reserved;
    }
    const { idle } = this;
    for (let at = idle.length - 1; at >= 0; at--) {
      const connection = idle[at] as UpstreamConnection;
      if (connection.tlsName !== tlsName) continue;
      if (!replayable && this.app.ticker.now - connection.idleSince > SURELY_OPEN_MS) return undefined;
      if (at === idle.length - 1) idle.pop();
      else idle.splice(at, 1);
      return connection;
    }
    return undefined;
  }

  keep(connection: UpstreamConnection): void {
    if (this.closed) return connection.close();
    if (connection.owner !== undefined) {
      this.reserved ??= new ReservedConnections();
      return this.reserved.keep(connection, connection.owner);
    }
    if (this.idle.length === MAX_IDLE) this.idle[0]?.close();
    this.idle.push(connection);
  }

  forget(connection: UpstreamConnection): void {
    if (connection.owner !== undefined) this.reserved?.forget(connection, connection.owner);
    const at = this.idle.indexOf(connection);
    if (at !== -1) this.idle.splice(at, 1);
  }

  /** After a failure, or a 400 such as TLS servers give to plain requests, the app gets asked for TLS again. */
  forgetPlainHttp(): void {
    this.plainUntil = 0;
  }

  /** An `https://` app is asked in HTTP/2 only for gRPC, which has no other form. An upgrade needs HTTP/1.1. */
  usesHttp2({ fields }: Pick<RequestHead, "fields">, isUpgrade: boolean): boolean {
    const { kind } = this.target;
    return !isUpgrade && (kind === "h2c" || (kind === "https" && isGrpc(fields)));
  }

  openHttp2(tlsName: string | undefined, events: OpenEvents): Cancel {
    let cancel: Cancel | undefined;
    let cancelled = false;
    void import("./http2-pool.ts").then(({ Http2Pool }) => {
      if (cancelled) return;
      const key = tlsName ?? "";
      const dial = (dialEvents: DialEvents): Pick<Dial, "cancel"> => this.dial(tlsName, dialEvents, undefined, "h2");
      const pool = this.http2Pools.get(key) ?? new Http2Pool(this, tlsName, dial, () => this.http2Pools.delete(key));
      this.http2Pools.set(key, pool);
      cancel = pool.open(events);
      if (this.closed) pool.close();
    });
    return () => {
      cancelled = true;
      cancel?.();
    };
  }

  open(tlsName: string | undefined, events: OpenEvents): Cancel {
    const mayBePlain = tlsName !== undefined && this.mayBePlain();
    const opened = (name: string | undefined): DialEvents => ({
      onConnect: (socket) => {
        if (tlsName !== undefined) this.spokeTls = name !== undefined;
        events.onOpen(new UpstreamConnection(this, socket, name));
      },
      onFailure: (failure) => {
        // Only a peer that speaks TLS sends an alert.
        if (!mayBePlain || failure.phase !== "handshake" || /alert/i.test(failure.note))
          return events.onFailure(failure);
        this.plainUntil = this.app.ticker.now + PLAIN_MEMORY_MS;
        dial = this.dial(undefined, opened(undefined));
      },
    });
    let dial = this.dial(tlsName, opened(tlsName), mayBePlain && !this.spokeTls ? TLS_TRIAL_SECONDS : undefined);
    return () => dial.cancel();
  }

  dial(
    tlsName: string | undefined,
    events: DialEvents,
    handshakeSeconds?: number,
    protocol?: string,
  ): Pick<Dial, "cancel"> {
    // Only `AgentUpstream` has a target that is no address, and it dials in its own way.
    const target = this.target as Exclude<Target, { kind: "agent" }>;
    const endpoint = target.kind === "unix" ? { path: target.path } : { host: target.host, port: target.port };
    const { verify, ca } = this.app.settings;
    const tls: ClientTls | undefined =
      tlsName === undefined
        ? undefined
        : { name: tlsName, verify: verify && this.target.kind === "https", ca, protocol };
    const loops = (address: string): boolean => this.leadsBack(address);
    const options = { endpoint, tls, seconds: this.app.limits.connectSeconds, handshakeSeconds, loops };
    return new Dial(this.app.context.platform, options, events);
  }

  close(): void {
    this.closed = true;
    this.health.close();
    for (const pool of this.http2Pools.values()) pool.close();
    for (const connection of this.idle.splice(0)) connection.close();
  }

  /** Falling back from TLS to plain HTTP is allowed only for traffic that stays on this machine. */
  private mayBePlain(): boolean {
    if (this.target.kind !== "pair" || this.app.place.entry === "secure") return false;
    const { host } = this.target;
    return host === "" || host === "localhost" || this.isOwnAddress(host);
  }

  private leadsBack(address: string): boolean {
    const { target } = this;
    const { server, isForwarded } = this.app.place;
    const { ports, bind = ["::"], forwards = [] } = server ?? {};
    if (!("port" in target)) return false;
    const isOurs = target.port === ports?.open || target.port === ports?.secure;
    if (!isOurs && !(isForwarded && forwardedAt(forwards, "tcp", target.port))) return false;
    return bind.some((bound) => covers(bound, address)) && this.isOwnAddress(address);
  }

  private isOwnAddress(host: string): boolean {
    const { network } = this.app.context.platform;
    return isLoopback(host) || network.ownAddresses().some((address) => normalAddress(address) === host);
  }
}

// `http3`: the UDP port beside `ports.secure`. Whatever fails here, the TCP ports go on.

import { errorText, errorTrace } from "../errors.ts";
import { Accepted } from "../http/connection.ts";
import type { Exchange } from "../http/exchange.ts";
import { Fields } from "../http/fields.ts";
import { Http3Protocol } from "../http3/protocol.ts";
import { isAddress } from "../net/addresses.ts";
import { Mutex } from "../net/mutex.ts";
import type { Cancel } from "../platform/clock.ts";
import type { Quic, QuicConnection, QuicListener } from "../platform/quic.ts";
import type { Identity, Listener } from "../platform/sockets.ts";
import { listedHosts, passedThrough } from "../settings/routes.ts";
import { detached } from "../text/bytes.ts";
import type { Acceptor } from "./acceptor.ts";
import type { ListenAddress } from "./listen.ts";
import { describePlace, listenError } from "./listen.ts";
import type { Services } from "./services.ts";

/** A handshake can't ask for a certificate, so these are loaded beforehand, and checked this often for renewals. */
const REFRESH_MS = 2000;
const MAX_HOSTS = 500;
/** A client that finds the port closed waits a moment, and then uses TCP. */
const MAX_AGE_SECONDS = 86_400;

/** Of each process, so that a port that is bound to several addresses warns once, and knows all its hosts on each. */
const running = new WeakMap<Services, { readonly ports: Set<Http3Port>; readonly warnings: Set<string> }>();

export class Http3Port implements Listener {
  readonly port: number;
  private readonly services: Services;
  private readonly acceptor: Acceptor;
  private readonly place: ListenAddress;
  private readonly mutex = new Mutex();
  private quic: Quic | undefined;
  private listener: QuicListener | undefined;
  private identities: ReadonlyMap<string, Identity> = new Map();
  /** Hosts under a wildcard that a client has used over TCP. */
  private readonly learned = new Set<string>();
  private stopTimer: Cancel | undefined;
  private closed = false;

  private constructor(services: Services, acceptor: Acceptor, place: ListenAddress) {
    this.services = services;
    this.acceptor = acceptor;
    this.place = place;
    this.port = place.port;
  }

  static async open(
    services: Services,
    acceptor: Acceptor,
    place: ListenAddress & { shared: boolean },
  ): Promise<Http3Port> {
    const port = new Http3Port(services, acceptor, place);
    // Half of the clients that change address would reach another worker.
    port.quic = place.shared ? undefined : await services.platform.openQuic();
    if (place.shared) void services.lead().then(() => port.warn("it needs one process, and there are several workers"));
    else if (port.quic === undefined) port.warn("this runtime has no node:quic; the portico executable has");
    else {
      port.shared.ports.add(port);
      acceptor.onReassigned = () => port.attach();
      await port.refresh();
    }
    return port;
  }

  close(): void {
    this.closed = true;
    this.shared.ports.delete(this);
    this.acceptor.onReassigned = undefined;
    this.stopTimer?.();
    this.listener?.close();
    for (const connection of this.acceptor.connections) connection.retire();
  }

  private get shared(): { readonly ports: Set<Http3Port>; readonly warnings: Set<string> } {
    const shared = running.get(this.services) ?? { ports: new Set(), warnings: new Set() };
    running.set(this.services, shared);
    return shared;
  }

  private warn(why: string): void {
    const message = `http3 is off: ${why}`;
    if (!this.shared.warnings.has(message)) this.services.log.message("warn", message);
    this.shared.warnings.add(message);
  }

  private attach(): void {
    const { site } = this.acceptor;
    let last = { authority: "", fields: new Fields() };
    const advertise = (exchange: Exchange): void => {
      const { client, request } = exchange;
      if (!client.secure || client.relayed) return;
      let isReady = true;
      for (const port of this.shared.ports)
        if (port.acceptor.site === site && !port.serves(request.host)) isReady = false;
      if (!isReady || this.closed) return;
      // A router may have given the port another number, which it is expected to do for UDP too.
      if (last.authority !== request.authority) {
        const number = /:(\d+)$/.exec(request.authority)?.[1] ?? 443;
        last = {
          authority: request.authority,
          fields: Fields.of({ "Alt-Svc": `h3=":${number}"; ma=${MAX_AGE_SECONDS}` }),
        };
      }
      exchange.addHeaders(last.fields);
    };
    site.http3 = { advertise, countHosts: () => this.identities.size };
    void this.refresh();
  }

  private serves(host: string): boolean {
    if (this.identities.has(host)) return true;
    if (this.learned.size < MAX_HOSTS && this.isFit(host)) this.learned.add(detached(host));
    return false;
  }

  /** A client names no host when it asks for an address, and we can neither ask for its certificate nor pass QUIC on. */
  private isFit(host: string): boolean {
    const domain = host.startsWith("*") || isAddress(host) ? undefined : this.acceptor.site.router.decideTls(host);
    return (
      domain !== undefined &&
      !("why" in domain) &&
      domain.clientRoots === undefined &&
      !passedThrough(domain.top.secureHandler)
    );
  }

  private async refresh(): Promise<void> {
    await this.mutex.run(() => this.loadIdentities()).catch((error: unknown) => this.warn(errorText(error)));
    this.stopTimer?.();
    if (!this.closed) this.stopTimer = this.services.platform.clock.after(REFRESH_MS, () => void this.refresh());
  }

  private async loadIdentities(): Promise<void> {
    const { site, limits } = this.acceptor;
    const listed = [...listedHosts(site.current), "localhost"].filter((host) => this.isFit(host)).slice(0, MAX_HOSTS);
    const identities = new Map<string, Identity>();
    for (const host of this.learned) if (!this.isFit(host)) this.learned.delete(host);
    for (const host of [...listed, ...this.learned]) {
      const identity = await Promise.resolve(
        site.certificates.identityFor(host, !site.router.domains.names(host)),
      ).catch(() => {});
      if (identity) identities.set(host, identity);
    }
    const isSame =
      identities.size === this.identities.size &&
      [...identities].every(([host, { cert }]) => this.identities.get(host)?.cert === cert);
    if (isSame || this.closed) return;
    if (this.listener !== undefined) this.listener.setIdentities(identities);
    else {
      const onFault = (error: unknown): void =>
        this.services.log.message("error", `HTTP/3 failed: ${errorTrace(error)}`);
      this.listener = await this.quic
        ?.listen({ ...this.place, ...limits, identities }, (socket) => this.accept(socket), onFault)
        .catch((error: unknown) => {
          throw listenError(error, this.place, site.settings.name);
        });
      if (this.closed) this.listener?.close();
      else this.services.log.message("info", `HTTP/3 is on, at ${describePlace(this.place)}.`);
    }
    this.identities = identities;
  }

  private accept(socket: QuicConnection): void {
    const { acceptor } = this;
    const connection = new Accepted(socket, acceptor.ticker);
    connection.client = { ...connection.client, secure: true };
    const refusal = acceptor.admit(connection);
    if (refusal === undefined) return void new Http3Protocol(connection, acceptor);
    acceptor.refused(connection.client, 0, refusal);
    socket.destroy();
  }
}

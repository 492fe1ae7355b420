import { errorCode, errorText } from "../errors.ts";
import type { Client } from "../http/exchange.ts";
import { isAddress, normalAddress } from "../net/addresses.ts";
import { urlHost } from "../net/hosts.ts";
import type { Cancel } from "../platform/clock.ts";
import type { Platform } from "../platform/platform.ts";
import type { Attempt, ClientTls, Endpoint, Socket } from "../platform/sockets.ts";

/** How long one of several addresses may stay silent before the next is tried beside it (RFC 8305). */
const HEAD_START_MS = 250;

/** Why an app gave no usable answer. */
export interface Failure {
  readonly phase: "connect" | "handshake" | "response";
  readonly timedOut: boolean;
  /** The code with which an HTTP/2 app reset the stream. */
  readonly resetCode?: number | undefined;
  /** For the log: it may name addresses that visitors shouldn't see. */
  readonly note: string;
}

/** Whom a connection is for. Only a tunnel to a home passes this on. */
export interface Visitor {
  readonly client: Client;
  readonly host: string;
  /** The port of `forward_ports` that they came to. */
  readonly forwarded?: number;
}

export interface DialEvents {
  readonly visitor?: Visitor;
  /** Must set the socket's handler before it returns. */
  onConnect(socket: Socket): void;
  onFailure(failure: Failure): void;
}

export interface DialOptions {
  /** The host may be a name, an address, or "" for this machine. */
  readonly endpoint: Endpoint;
  readonly tls: ClientTls | undefined;
  readonly seconds: number;
  /** A shorter wait for the handshake, for a peer that may not speak TLS at all. */
  readonly handshakeSeconds?: number | undefined;
  /** Whether an address that the name turns out to have is our own. */
  readonly loops?: (address: string) => boolean;
}

export function describeEndpoint(endpoint: Endpoint): string {
  return "path" in endpoint ? `unix:${endpoint.path}` : `${urlHost(endpoint.host || "localhost")}:${endpoint.port}`;
}

function hintFor(error: Error): string {
  if (!/handshake.?failure/i.test(error.message)) return "";
  return " (it wants a client certificate, or shares no cipher or curve with this runtime; Deno lacks P-521 in TLS 1.2)";
}

/** Resolves a name and races its addresses. Reports one event, never from inside the constructor. */
export class Dial {
  private readonly platform: Pick<Platform, "clock" | "network">;
  private readonly options: DialOptions;
  private readonly events: DialEvents;
  private readonly attempts = new Set<Attempt>();
  private readonly timers: Cancel[] = [];
  private untried: Endpoint[] = [];
  private firstError: string | undefined;
  private over = false;

  constructor(platform: Pick<Platform, "clock" | "network">, options: DialOptions, events: DialEvents) {
    this.platform = platform;
    this.options = options;
    this.events = events;
    const { endpoint, seconds, handshakeSeconds } = options;
    this.after(seconds * 1000, () => this.timeOut());
    if (handshakeSeconds !== undefined) this.after(handshakeSeconds * 1000, () => this.reached && this.timeOut());
    if ("path" in endpoint || isAddress(endpoint.host)) this.race([endpoint]);
    else if (endpoint.host === "") this.race(["127.0.0.1", "::1"].map((host) => ({ ...endpoint, host })));
    else {
      platform.network.lookup(endpoint.host).then(
        (addresses) => this.race(addresses.map((host) => ({ ...endpoint, host }))),
        (error: unknown) => this.fail("connect", `the name did not resolve (${errorCode(error) || errorText(error)})`),
      );
    }
  }

  cancel(): void {
    this.over = true;
    for (const stop of this.timers) stop();
    for (const attempt of this.attempts) attempt.cancel();
  }

  private get reached(): boolean {
    return [...this.attempts].some((attempt) => attempt.reached);
  }

  private after(ms: number, task: () => void): void {
    this.timers.push(this.platform.clock.after(ms, task));
  }

  private race(endpoints: Endpoint[]): void {
    const { loops } = this.options;
    if (endpoints.some((each) => "host" in each && loops?.(normalAddress(each.host) ?? "")))
      return this.after(0, () => this.fail("connect", "that is this server's own port, so requests would loop"));
    this.untried = endpoints;
    this.tryNext();
  }

  private tryNext(): void {
    if (this.over) return;
    const endpoint = this.untried.shift();
    if (endpoint === undefined) {
      if (this.attempts.size === 0) this.fail("connect", this.firstError ?? "the name has no address");
      return;
    }
    const attempt = this.platform.network.connect(endpoint, this.options.tls, {
      onConnect: (socket) => {
        this.attempts.delete(attempt);
        this.cancel();
        this.events.onConnect(socket);
      },
      onFailure: (error, phase) => {
        this.attempts.delete(attempt);
        this.firstError ??= errorCode(error) || error.message;
        if (phase === "handshake") this.fail(phase, `TLS failed: ${error.message}${hintFor(error)}`);
        else this.tryNext();
      },
    });
    this.attempts.add(attempt);
    if (this.untried.length > 0) this.after(HEAD_START_MS, () => this.reached || this.tryNext());
  }

  private timeOut(): void {
    this.fail(this.reached ? "handshake" : "connect", "no answer in time (limits.connect_seconds)", true);
  }

  private fail(phase: Failure["phase"], cause: string, timedOut = false): void {
    if (this.over) return;
    this.cancel();
    this.events.onFailure({ phase, timedOut, note: `${describeEndpoint(this.options.endpoint)}: ${cause}` });
  }
}

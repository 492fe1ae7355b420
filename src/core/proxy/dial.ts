import { errorCode, errorText } from "../errors.ts";
import type { Cancel } from "../platform/clock.ts";
import type { Platform } from "../platform/platform.ts";
import type { Attempt, ClientTls, Endpoint, Socket } from "../platform/sockets.ts";
import { isAddress } from "../routing/addresses.ts";
import { urlHost } from "../routing/hosts.ts";

/** How long one of several addresses may stay silent before the next is tried. */
const ADDRESS_PATIENCE_MS = 1500;

/** Why an app gave no usable answer. */
export interface Failure {
  readonly phase: "connect" | "handshake" | "response";
  readonly timedOut: boolean;
  /** For the log: it may name addresses that visitors shouldn't see. */
  readonly note: string;
}

export interface DialEvents {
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
}

export function describeEndpoint(endpoint: Endpoint): string {
  return "path" in endpoint ? `unix:${endpoint.path}` : `${urlHost(endpoint.host || "localhost")}:${endpoint.port}`;
}

/** Resolves a name and tries its addresses in turn. Reports one event, never from inside the constructor. */
export class Dial {
  private readonly platform: Platform;
  private readonly options: DialOptions;
  private readonly events: DialEvents;
  private readonly stopDeadline: Cancel;
  private stopPatience: Cancel | undefined;
  private attempt: Attempt | undefined;
  private over = false;

  constructor(platform: Platform, options: DialOptions, events: DialEvents) {
    this.platform = platform;
    this.options = options;
    this.events = events;
    this.stopDeadline = platform.clock.after(options.seconds * 1000, () => this.timeOut());
    const { endpoint } = options;
    if ("path" in endpoint || isAddress(endpoint.host)) this.connect([endpoint]);
    else if (endpoint.host === "") this.connectTo(["127.0.0.1", "::1"], endpoint.port);
    else {
      platform.network.lookup(endpoint.host).then(
        (addresses) => this.connectTo(addresses, endpoint.port),
        (error: unknown) => this.fail("connect", `the name did not resolve (${errorCode(error) || errorText(error)})`),
      );
    }
  }

  cancel(): void {
    this.over = true;
    this.stopDeadline();
    this.stopPatience?.();
    this.attempt?.cancel();
  }

  private connectTo(addresses: readonly string[], port: number): void {
    this.connect(addresses.map((host) => ({ host, port })));
  }

  private connect([endpoint, ...others]: readonly Endpoint[], firstError?: string): void {
    this.stopPatience?.();
    if (this.over) return;
    if (endpoint === undefined) return this.fail("connect", firstError ?? "the name has no address");
    const attempt = this.platform.network.connect(endpoint, this.options.tls, {
      onConnect: (socket) => {
        this.attempt = undefined;
        this.cancel();
        this.events.onConnect(socket);
      },
      onFailure: (error, phase) => {
        if (phase === "handshake") this.fail(phase, `TLS failed: ${error.message}`);
        else this.connect(others, firstError ?? (errorCode(error) || error.message));
      },
    });
    this.attempt = attempt;
    const { handshakeSeconds } = this.options;
    if (others.length === 0 && handshakeSeconds === undefined) return;
    const patience = handshakeSeconds === undefined ? ADDRESS_PATIENCE_MS : handshakeSeconds * 1000;
    this.stopPatience = this.platform.clock.after(patience, () => {
      if (attempt.reached && handshakeSeconds !== undefined) this.timeOut();
      else if (!attempt.reached && others.length > 0) {
        attempt.cancel();
        this.connect(others, firstError);
      }
    });
  }

  private timeOut(): void {
    this.fail(this.attempt?.reached ? "handshake" : "connect", "no answer in time (limits.connect_seconds)", true);
  }

  private fail(phase: Failure["phase"], cause: string, timedOut = false): void {
    if (this.over) return;
    this.cancel();
    this.events.onFailure({ phase, timedOut, note: `${describeEndpoint(this.options.endpoint)}: ${cause}` });
  }
}

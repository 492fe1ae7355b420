import { errorText } from "../errors.ts";
import { ProtocolError } from "../http/protocol-error.ts";
import { HeadReader } from "../http1/head-reader.ts";
import { parseResponse } from "../http1/response-parser.ts";
import type { Ticker } from "../net/ticker.ts";
import type { Cancel } from "../platform/clock.ts";
import type { Platform } from "../platform/platform.ts";
import { type ClientTls, IGNORE, type Listener, type Socket } from "../platform/sockets.ts";
import type { Limits } from "../settings/limits.ts";
import { Dial, type DialEvents, describeEndpoint, type Failure } from "./dial.ts";
import type { HostAndPort, OutboundProxy } from "./outbound-proxy.ts";
import { splice } from "./splice.ts";

const LOOPBACK = "127.0.0.1";

const ADVICE: Readonly<Record<number, string>> = {
  403: " (allow this host and port there, or list the host in NO_PROXY)",
  407: " (give HTTPS_PROXY the right user name and password)",
};

interface Context {
  readonly platform: Pick<Platform, "clock" | "network">;
  readonly ticker: Ticker;
}

interface Options {
  readonly proxy: OutboundProxy;
  readonly target: HostAndPort;
  readonly tls: ClientTls;
  readonly limits: Limits;
}

export function describeProxied(target: HostAndPort, proxy: OutboundProxy): string {
  return `${describeEndpoint(target)} through the proxy ${describeEndpoint(proxy)}`;
}

/**
 * TLS to a target, through a proxy by CONNECT (RFC 9110 section 9.3.6). Reports one event, never from inside the
 * constructor. The caller limits the time that it takes.
 */
export class ProxiedDial {
  private readonly context: Context;
  private readonly options: Options;
  private readonly events: DialEvents;
  private readonly heads = new HeadReader("lenient");
  /** Each undoes one step that has been taken. */
  private readonly undo: Cancel[] = [];
  private over = false;

  constructor(context: Context, options: Options, events: DialEvents) {
    this.context = context;
    this.options = options;
    this.events = events;
    const { host, port, secure } = options.proxy;
    const tls = secure ? { name: host, verify: true, ca: undefined } : undefined;
    const dial = new Dial(
      context.platform,
      { endpoint: { host, port }, tls, seconds: options.limits.connectSeconds },
      {
        onConnect: (socket) => this.sendConnect(socket),
        onFailure: (failure) => this.report({ ...failure, note: `the proxy in HTTPS_PROXY, ${failure.note}` }),
      },
    );
    this.undo.push(() => dial.cancel());
  }

  cancel(): void {
    if (this.over) return;
    this.over = true;
    for (const step of this.undo) step();
  }

  private sendConnect(socket: Socket): void {
    const { proxy, target } = this.options;
    const authority = describeEndpoint(target);
    const credentials = proxy.authorization === undefined ? "" : `Proxy-Authorization: ${proxy.authorization}\r\n`;
    const onGone = (): void => this.fail("connect", "the proxy closed the connection");
    this.undo.push(() => socket.destroy());
    socket.handler = {
      onData: (bytes) => this.readAnswer(socket, bytes),
      onDrain() {},
      onEnd: onGone,
      onClose: onGone,
    };
    socket.writeFramed(
      `CONNECT ${authority} HTTP/1.1\r\nHost: ${authority}\r\nUser-Agent: Portico\r\n${credentials}\r\n`,
    );
  }

  private readAnswer(socket: Socket, bytes: Uint8Array): void {
    try {
      const text = this.heads.read(bytes, 0, this.options.limits.headBytes);
      if (text === undefined) return;
      const { status } = parseResponse(text, this.heads.irregular);
      if (status < 200 || status > 299)
        return this.fail("connect", `the proxy answered ${status}${ADVICE[status] ?? ""}`);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      return this.fail("connect", `the proxy's answer is not valid HTTP: ${error.message}`);
    }
    // In TLS the client speaks first.
    const onData = (): void => this.fail("handshake", "the other side does not speak TLS");
    if (this.heads.offset < bytes.length) return onData();
    socket.handler = { ...socket.handler, onData };
    this.bridge(socket).catch((error: unknown) => this.fail("connect", `no loopback port: ${errorText(error)}`));
  }

  /**
   * The runtimes start a client's TLS only on a connection that they open, so it takes one hop through loopback. The
   * port takes a single connection. Another program that got there first would see no password, and none of our data.
   */
  private async bridge(toProxy: Socket): Promise<void> {
    const { platform, ticker } = this.context;
    const { tls, limits } = this.options;
    let isTaken = false;
    const listener: Listener = await platform.network.listen({ address: LOOPBACK, port: 0, shared: false }, (near) => {
      near.handler = IGNORE;
      if (isTaken || this.over) return near.destroy();
      isTaken = true;
      near.handler = splice(near, toProxy, { ticker, limits });
      this.undo.push(() => near.destroy());
    });
    if (this.over) return listener.close();
    const attempt = platform.network.connect({ host: LOOPBACK, port: listener.port }, tls, {
      onConnect: (socket) => {
        this.over = true;
        listener.close();
        this.events.onConnect(socket);
      },
      onFailure: (error, phase) => this.fail(phase, `TLS failed: ${error.message}`),
    });
    this.undo.push(
      () => attempt.cancel(),
      () => listener.close(),
    );
  }

  private fail(phase: Failure["phase"], cause: string): void {
    this.report({
      phase,
      timedOut: false,
      note: `${describeProxied(this.options.target, this.options.proxy)}: ${cause}`,
    });
  }

  private report(failure: Failure): void {
    if (this.over) return;
    this.cancel();
    this.events.onFailure(failure);
  }
}

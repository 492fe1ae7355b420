import { Buffer } from "node:buffer";
import { createPrivateKey } from "node:crypto";
import process from "node:process";
import { getSystemErrorName } from "node:util";
import { errorText } from "../../core/errors.ts";
import { MAX_FIELDS } from "../../core/http/fields.ts";
import type { Quic, QuicConnection, QuicConnectionHandler } from "../../core/platform/quic.ts";
import type { Identity } from "../../core/platform/sockets.ts";
import type { NativeStream } from "./quic-stream.ts";
import { NodeQuicStream, pairsOf } from "./quic-stream.ts";

interface NativeAddress {
  readonly address: string;
  readonly port: number;
}

// The part of `node:quic` that is used here, as no typings have it.
interface NativeSession {
  readonly closed: Promise<void>;
  readonly path: { readonly local: NativeAddress; readonly remote: NativeAddress } | undefined;
  onerror: () => void;
  onhandshake: () => void;
  onstream: (stream: NativeStream) => void;
  onpathvalidation: (result: string, local: NativeAddress, remote: NativeAddress) => void;
  close(): Promise<void>;
  destroy(): void;
}

interface NativeEndpoint {
  readonly closed: Promise<void>;
  readonly address: NativeAddress | undefined;
  setSNIContexts(entries: object, options: { replace: boolean }): void;
  close(): Promise<void>;
}

interface NativeQuic {
  QuicEndpoint: new (options: object) => NativeEndpoint;
  listen(onSession: (session: NativeSession) => void, options: object): Promise<NativeEndpoint>;
}

/** The module counts connections in 16 bits. */
const MAX_COUNT = 0xffff;
/** After this long with no packet a client is gone. Browsers ping every 15 s while they wait, and the default is 10. */
const SILENCE_SECONDS = 120;
const STREAM_WINDOW = 1 << 20;
const CONNECTION_WINDOW = 16 << 20;

class NodeQuicConnection implements QuicConnection {
  handler: QuicConnectionHandler | undefined = undefined;
  afterClose: (() => void) | undefined = undefined;
  remoteAddress = "";
  remotePort = 0;
  localAddress = "";
  private readonly session: NativeSession;

  constructor(session: NativeSession, accept: (connection: QuicConnection) => void, onFault: (error: unknown) => void) {
    const guarded = (step: () => void): void => {
      try {
        step();
      } catch (error) {
        onFault(error);
        this.destroy();
      }
    };
    const close = (): void => guarded(() => this.afterClose?.());
    this.session = session;
    // What a client does wrong closes its connection, and is no fault of ours.
    session.onerror = () => {};
    session.closed.then(close, close);
    session.onhandshake = () =>
      guarded(() => {
        this.localAddress = session.path?.local.address ?? "";
        this.moveTo(session.path?.remote);
        accept(this);
      });
    session.onpathvalidation = (result, _local, remote) =>
      guarded(() => void (result === "success" && this.moveTo(remote)));
    session.onstream = (native) => {
      const stream = new NodeQuicStream(native, onFault);
      native.onheaders = (headers) =>
        guarded(() => (this.handler ? this.handler.onRequest(stream, pairsOf(headers)) : this.destroy()));
    };
  }

  end(): void {
    this.session.close().catch(() => {});
  }

  destroy(): void {
    this.session.destroy();
  }

  reset(): void {
    this.destroy();
  }

  private moveTo(remote: NativeAddress | undefined): void {
    this.remoteAddress = remote?.address ?? "";
    this.remotePort = remote?.port ?? 0;
    this.handler?.onMoved();
  }
}

/** `authoritative` would list every host to every client, in an ORIGIN frame. */
function contextsOf(identities: ReadonlyMap<string, Identity>): object {
  const contextOf = ({ cert, key }: Identity): object => ({
    keys: createPrivateKey(key),
    certs: Buffer.from(cert),
    authoritative: false,
  });
  return Object.fromEntries([...identities].map(([host, identity]) => [host, contextOf(identity)]));
}

/** The module gives a system error only as a number in its message. */
function withSystemCode(error: unknown): unknown {
  const number = /Bind failure \(-?(\d+)\)/.exec(errorText(error))?.[1];
  return number === undefined ? error : Object.assign(error as Error, { code: getSystemErrorName(-number) });
}

function quicOf(native: NativeQuic): Quic {
  return {
    async listen({ address = "::", port, streams, headBytes, connections, identities }, accept, onFault) {
      const endpoint = new native.QuicEndpoint({
        address: { address, port, family: address.includes(":") ? "ipv6" : "ipv4" },
        maxConnectionsTotal: Math.min(connections, MAX_COUNT),
        maxConnectionsPerHost: MAX_COUNT,
      });
      try {
        await native.listen((session) => new NodeQuicConnection(session, accept, onFault), {
          endpoint,
          alpn: "h3",
          sni: contextsOf(identities),
          // Anyone who has seen such a request can send it again (RFC 8470).
          enableEarlyData: false,
          transportParams: {
            initialMaxStreamsBidi: streams,
            maxIdleTimeout: SILENCE_SECONDS,
            initialMaxStreamDataBidiRemote: STREAM_WINDOW,
            initialMaxData: CONNECTION_WINDOW,
          },
          application: { maxHeaderPairs: 2 * MAX_FIELDS, maxHeaderLength: 2 * headBytes, enableDatagrams: false },
        });
        // A port that can't be bound is reported there.
        if (endpoint.address === undefined) await endpoint.closed;
      } catch (error) {
        endpoint.close().catch(() => {});
        throw withSystemCode(error);
      }
      endpoint.closed.catch(onFault);
      return {
        setIdentities: (all) => endpoint.setSNIContexts(contextsOf(all), { replace: true }),
        close: () => void endpoint.close().catch(() => {}),
      };
    },
  };
}

export function loadQuic(): Quic | undefined {
  const { emitWarning } = process;
  // The module warns that it is experimental, which the manual says.
  process.emitWarning = () => {};
  try {
    const native = process.getBuiltinModule("node:quic") as NativeQuic | undefined;
    return native && quicOf(native);
  } catch {
    return undefined;
  } finally {
    process.emitWarning = emitWarning;
  }
}

import { errorCode } from "../../core/errors.ts";
import { isAddress } from "../../core/net/addresses.ts";
import type { Attempt, ClientTls, ConnectEvents, Endpoint } from "../../core/platform/sockets.ts";
import { BunSocket, type RawSocket, type SocketContext } from "./socket.ts";

export type RawHandlers = Bun.SocketHandler<BunSocket | undefined>;

/** Passes Bun's events to the socket that owns them, if one does. */
export const FORWARD: RawHandlers = {
  data: (raw, bytes) => raw.data?.onData(bytes),
  drain: (raw) => raw.data?.onDrain(),
  end: (raw) => raw.data?.onEnd(),
  close: (raw, error) => raw.data?.onClose(error),
  error: (raw, error) => raw.data?.onError(error),
};

/** An outgoing connection, up to the moment that it is ready for use. */
export class BunAttempt implements Attempt {
  reached = false;
  private readonly events: ConnectEvents;
  private raw: RawSocket | undefined;
  private settled = false;

  constructor(context: SocketContext, endpoint: Endpoint, tls: ClientTls | undefined, events: ConnectEvents) {
    this.events = events;
    const ready = (raw: RawSocket): void => {
      this.settled = true;
      events.onConnect(new BunSocket(raw, context, tls !== undefined));
    };
    const socket: RawHandlers = {
      ...FORWARD,
      open: (raw) => {
        this.reached = true;
        this.raw = raw as RawSocket;
        if (this.settled) raw.terminate();
        else if (tls === undefined) ready(this.raw);
      },
      handshake: (raw, success, error) => {
        if (this.settled || tls === undefined) return;
        const problem = handshakeProblem(raw as RawSocket, tls, success, error);
        if (problem === undefined) ready(raw as RawSocket);
        else this.fail(problem);
      },
      end: (raw) => (raw.data === undefined ? this.fail(new Error("the connection closed")) : raw.data.onEnd()),
      close: (raw, error) =>
        raw.data === undefined ? this.fail(error ?? new Error("the connection closed")) : raw.data.onClose(error),
    };
    const common = { socket, data: undefined, allowHalfOpen: true, tls: tls && clientOptions(tls) };
    // Started from a microtask, because Bun can open a Unix socket from inside the call.
    Promise.resolve()
      .then(() =>
        "path" in endpoint
          ? Bun.connect({ ...common, unix: endpoint.path })
          : Bun.connect({ ...common, hostname: endpoint.host, port: endpoint.port }),
      )
      .catch((error: Error) => this.fail(error));
  }

  cancel(): void {
    if (this.settled) return;
    this.settled = true;
    this.raw?.terminate();
  }

  private fail(error: Error): void {
    if (this.settled) return;
    this.cancel();
    this.events.onFailure(error, this.reached ? "handshake" : "connect");
  }
}

/** BoringSSL's own lists, with P-521 added. An app whose certificate has that curve can't agree on TLS 1.2 otherwise. */
const ALGORITHMS = {
  ecdhCurve: "X25519:P-256:P-384:P-521",
  sigalgs: [
    ...["ecdsa_secp256r1_sha256", "rsa_pss_rsae_sha256", "rsa_pkcs1_sha256"],
    ...["ecdsa_secp384r1_sha384", "rsa_pss_rsae_sha384", "rsa_pkcs1_sha384"],
    ...["ecdsa_secp521r1_sha512", "rsa_pss_rsae_sha512", "rsa_pkcs1_sha512", "ed25519", "rsa_pkcs1_sha1"],
  ].join(":"),
};

function clientOptions({ name, verify, ca, protocol }: ClientTls): Bun.TLSOptions {
  return {
    ...(protocol !== undefined && { ALPNProtocols: String.fromCharCode(protocol.length) + protocol }),
    ...ALGORITHMS,
    // If omitted, Bun would send the address as SNI, which RFC 6066 section 3 forbids.
    serverName: isAddress(name) ? "" : name,
    ...(ca === undefined ? {} : { ca }),
    rejectUnauthorized: verify,
  };
}

function handshakeProblem(raw: RawSocket, tls: ClientTls, success: boolean, error: Error | null): Error | undefined {
  if (!tls.verify) {
    // `success` is also false for a certificate that is merely untrusted.
    const broken = !raw.getCipher()?.name || /^E[A-Z]+$/.test(errorCode(error));
    return success || !broken ? undefined : (error ?? new Error("the handshake failed"));
  }
  if (!success || error) return error ?? raw.getAuthorizationError() ?? new Error("the certificate was refused");
  return process.getBuiltinModule("node:tls").checkServerIdentity(tls.name, raw.getPeerCertificate());
}

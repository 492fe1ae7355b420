/** What a socket reports. A handler may keep the bytes that it is given. */
export interface SocketHandler {
  onData(bytes: Uint8Array): void;
  /** Everything written has left; called after a write that returned false. */
  onDrain(): void;
  /** The peer has finished sending. Writing is still possible. */
  onEnd(): void;
  /** Called once, last, and never from inside a call on this socket. */
  onClose(error?: Error): void;
}

/** Below this, handing a transfer to another thread costs more than it saves. */
export const MIN_TRANSFER_BYTES = 512 * 1024;

export interface FilePosition {
  readonly descriptor: number;
  readonly position: number;
}

/** Bytes on their way to a socket that never pass through JavaScript. */
export interface Transfer {
  readonly sent: number;
  /** Ends it early, and loses nothing. */
  stop(): void;
}

/**
 * Begins a transfer of up to `length` bytes, or returns undefined where that can't be done. It acts as one long write:
 * the socket is congested meanwhile, and `onDrain` follows `onOver`. A socket that is the source is paused, and has to be
 * resumed afterwards. A transfer ends early at any error, and after a second without progress, so it needs no time limit.
 * The caller then goes on with ordinary reads and writes, for one step at least.
 */
export type StartTransfer = (
  source: FilePosition | Socket,
  length: number,
  onOver: (count: number) => void,
) => Transfer | undefined;

/**
 * A byte stream with backpressure. A write takes all that it is given and
 * returns false when the writer must wait for `onDrain`. Written bytes must
 * not be changed afterwards. Every call on a closed socket is harmless.
 */
export interface Socket {
  handler: SocketHandler;
  /** "" for a Unix socket, and once the peer is gone. */
  readonly remoteAddress: string;
  /** It is a stream of an HTTP/2 connection. */
  readonly isStream?: true;
  /** True from a write that could not finish until `onDrain`. */
  readonly congested: boolean;
  /** Bytes that the system has not taken yet. */
  readonly buffered: number;
  write(bytes: Uint8Array): boolean;
  /** Sends Latin-1 text, bytes and more text as one packet where they fit. */
  writeFramed(before: string, bytes?: Uint8Array, after?: string): boolean;
  /** Sends Latin-1 texts and bytes, `length` in all, in one write. It copies them, so they may change afterwards. */
  writeAll(parts: readonly (string | Uint8Array)[], length: number): boolean;
  readonly transfer?: StartTransfer;
  /** Stops reading. What was already read, or was left when the peer closed, may still arrive. */
  pause(): void;
  resume(): void;
  /** Flushes, then half-closes. The socket closes once the peer has ended too. */
  end(): void;
  /** Closes now, losing what is still queued. */
  destroy(): void;
  /** Closes now, in a way that the peer can't take for a normal end. */
  reset(): void;
  /** Has the system probe a silent peer, for a connection with no deadline. */
  keepAlive(): void;
}

export interface NetworkSocket extends Socket {
  readonly localAddress: string;
  /** 0 where it is not known. */
  readonly remotePort: number;
  /** Called after the handler's `onClose`, whichever handler that is by then. */
  afterClose: (() => void) | undefined;
  /** Detects a reset, which a paused socket would not otherwise report. */
  checkPeer(): void;
  /** As `end`, for a peer that has promised to send no more. It may close without waiting for the peer. */
  endAndClose(): void;
  /** Whether `sendFile` can work on this socket. */
  readonly sendsFiles: boolean;
  /**
   * Sends as much of a file as the socket takes now, whose count it returns. It would block on
   * the disk, so it is only for a file that was read a moment ago.
   */
  sendFile(source: FilePosition, length: number): number;
  /**
   * Takes the server's side of a TLS handshake whose first bytes were already
   * read. From then on the socket carries the plain text.
   */
  startTls(offer: TlsOffer, received: Uint8Array): void;
  /** After a handshake with `clientRoots`: the client's certificates in DER, its own first. They are not verified. */
  peerCertificates(): Uint8Array[];
}

/** A certificate chain and its key, in PEM. Adapters cache by object identity. */
export interface Identity {
  readonly cert: string;
  readonly key: string;
}

/** The ALPN protocol of TLS-ALPN-01, which is a handshake and nothing more (RFC 8737 section 4). */
export const CHALLENGE_PROTOCOL = "acme-tls/1";

export interface TlsOffer {
  readonly identity: Identity;
  /** The ALPN protocol to agree on, if any. */
  readonly protocol: string | undefined;
  /** Asks the client for a certificate from one of these PEM roots. The handshake succeeds without one too. */
  readonly clientRoots?: string | undefined;
}

export interface ListenOptions {
  /** Undefined means every interface, IPv4 and IPv6. */
  readonly address: string | undefined;
  readonly port: number;
  /** Lets other processes listen on the same port. */
  readonly shared: boolean;
}

export interface Listener {
  readonly port: number;
  /** Stops accepting; open connections go on. */
  close(): void;
}

export interface ClientTls {
  /** The name to send, and to check the certificate against when verifying. */
  readonly name: string;
  readonly verify: boolean;
  /** PEM roots to trust in place of the system's. */
  readonly ca: string | undefined;
  /** The one ALPN protocol to offer, if any. */
  readonly protocol?: string | undefined;
}

/** For `Network.connect`, the host is an address. */
export type Endpoint = { readonly host: string; readonly port: number } | { readonly path: string };

export interface ConnectEvents {
  /** Must set the socket's handler before it returns. */
  onConnect(socket: Socket): void;
  /** `handshake` means that the peer accepted the connection but TLS failed. */
  onFailure(error: Error, phase: "connect" | "handshake"): void;
}

export interface Attempt {
  /** True once the peer has accepted, while TLS may still be under way. */
  readonly reached: boolean;
  /** No event follows. */
  cancel(): void;
}

export interface Network {
  /** `accept` must set the socket's handler before it returns. */
  listen(options: ListenOptions, accept: (socket: NetworkSocket) => void): Promise<Listener>;
  /** Reports exactly one event, never from inside this call. */
  connect(endpoint: Endpoint, tls: ClientTls | undefined, events: ConnectEvents): Attempt;
  /** A name's addresses, from the system's resolver. */
  lookup(name: string): Promise<string[]>;
  /** The addresses of this machine's interfaces, right now. */
  ownAddresses(): string[];
  /** How many descriptors the process may have open; `Infinity` where that is not known. */
  descriptorLimit(): number;
}

/** For a socket whose events no longer matter. */
export const IGNORE: SocketHandler = Object.freeze({
  onData() {},
  onDrain() {},
  onEnd() {},
  onClose() {},
});

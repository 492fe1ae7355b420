// HTTP/3's connections and request streams (RFC 9114). The runtime does the framing and QPACK. Header text is Latin-1.

import type { Identity } from "./sockets.ts";

// RFC 9114 section 8.1.
export const H3_ERROR = { internal: 0x102, cancelled: 0x10c, message: 0x10e } as const;

export type HeaderPairs = readonly (readonly [key: string, value: string])[];

export interface QuicStreamHandler {
  /** What was written after a false has been taken. */
  onDrain(): void;
  /** The stream is over, in whatever way. */
  onClose(): void;
}

/** Every call after the end is harmless. */
export interface QuicStream {
  handler: QuicStreamHandler | undefined;
  /** Undefined at the end of a whole body. Rejects if it was cut. The client is held back while nobody reads. */
  read(): Promise<readonly Uint8Array[] | undefined>;
  /** Known at the end of the body. */
  readonly trailers: HeaderPairs | undefined;
  sendInterim(headers: HeaderPairs): void;
  sendHead(headers: HeaderPairs, ends: boolean): void;
  /** False means: wait for `onDrain`. */
  write(bytes: Uint8Array): boolean;
  end(trailers: HeaderPairs | undefined): void;
  reset(code: number): void;
}

export interface QuicConnectionHandler {
  /** The pseudo-headers come first. */
  onRequest(stream: QuicStream, headers: HeaderPairs): void;
  /** The client has answered at another address (RFC 9000 section 9.3). Until then, all is sent to the old one. */
  onMoved(): void;
}

export interface QuicConnection {
  handler: QuicConnectionHandler | undefined;
  afterClose: (() => void) | undefined;
  readonly remoteAddress: string;
  readonly remotePort: number;
  readonly localAddress: string;
  /** Sends GOAWAY, and closes once the open streams have ended. */
  end(): void;
  destroy(): void;
  reset(): void;
}

export interface QuicOptions {
  /** Undefined means every interface. */
  readonly address: string | undefined;
  readonly port: number;
  readonly streams: number;
  readonly headBytes: number;
  readonly connections: number;
  /** By host, and at least one. A handshake for any other host fails. */
  readonly identities: ReadonlyMap<string, Identity>;
}

export interface QuicListener {
  setIdentities(identities: ReadonlyMap<string, Identity>): void;
  /** Takes no new connections. The port is free once the open ones have closed. */
  close(): void;
}

export interface Quic {
  /** `accept` comes once a handshake is complete, which proves the client's address. `onFault` is for any later failure. */
  listen(
    options: QuicOptions,
    accept: (connection: QuicConnection) => void,
    onFault: (error: unknown) => void,
  ): Promise<QuicListener>;
}

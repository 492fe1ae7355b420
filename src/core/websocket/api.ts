/** The request that opened a socket. */
export interface SocketRequest {
  /** Path and query, as sent. */
  readonly url: string;
  /** By lower-case name. */
  readonly headers: Readonly<Record<string, string>>;
  readonly address: string;
  /** Who signed in, if the domain has `auth`. */
  readonly user: string | undefined;
}

export interface ServerSocket {
  readonly request: SocketRequest;
  /** The subprotocol agreed on, or "". */
  readonly protocol: string;
  /** Bytes that wait for the peer to read. */
  readonly bufferedAmount: number;
  /** Returns false when the sender should wait for `drain`. Bytes must not be changed after they are sent. */
  send(message: string | ArrayBuffer | ArrayBufferView): boolean;
  close(code?: number, reason?: string): void;
  /** No message arrives until `resume`, and the peer is slowed down. */
  pause(): void;
  resume(): void;
}

/** An exception or a rejection closes the socket with 1011. */
export interface WebSocketHandler {
  /** Subprotocols that may be agreed on; the client's order decides. */
  readonly protocols?: readonly string[];
  open?(socket: ServerSocket): unknown;
  message?(socket: ServerSocket, message: string | Uint8Array): unknown;
  drain?(socket: ServerSocket): unknown;
  /** Called once. The code is 1006 if the connection ended without a close frame. */
  close?(socket: ServerSocket, code: number, reason: string): unknown;
}

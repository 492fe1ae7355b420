import { joinBytes, latin1Bytes, utf8Bytes, utf8Text } from "../../core/text/bytes.ts";
import {
  HEADER_BYTES,
  type Hello,
  MAX_ID,
  Type,
  type WireFrame,
  wireFrames,
  wireHeader,
} from "../../core/websocket/wire.ts";

export interface SocketEvent {
  readonly data?: unknown;
  readonly code?: number;
  readonly reason?: string;
  readonly message?: string;
}

/** The part of `WebSocket` that the client uses. */
export interface SocketLike {
  binaryType: string;
  send(data: Uint8Array): void;
  close(): void;
  addEventListener(type: string, listener: (event: SocketEvent) => void): void;
}

export interface Stream {
  onFrame(frame: WireFrame): void;
  onDrop(error: Error): void;
}

/** One connection, from its opening to its drop. */
export class SocketCalls {
  /** Settles when the server has said hello, or the socket has failed before that. */
  readonly ready: Promise<void>;
  readonly ended: Promise<void>;
  hello: Hello | undefined;
  open = true;
  private readonly socket: SocketLike;
  private readonly streams = new Map<number, Stream>();
  private readonly onRoom: () => void;
  private lastId = 0;
  private onEnd: (error: Error) => void = () => {};

  constructor(socket: SocketLike, onRoom: () => void) {
    this.socket = socket;
    this.onRoom = onRoom;
    socket.binaryType = "arraybuffer";
    const failure = new Promise<Error>((resolve) => {
      this.onEnd = resolve;
    });
    this.ended = failure.then(() => {});
    this.ready = new Promise((resolve, reject) => {
      void failure.then(reject);
      socket.addEventListener("message", ({ data }) => this.receive(data, resolve));
    });
    socket.addEventListener("close", ({ code, reason }) =>
      this.drop(`The socket closed (${code}${reason ? `: ${reason}` : ""})`),
    );
    socket.addEventListener("error", ({ message }) => this.drop(`The socket failed${message ? `: ${message}` : ""}`));
  }

  get hasRoom(): boolean {
    return this.open && this.hello !== undefined && this.streams.size < this.hello.requests && this.lastId < MAX_ID;
  }

  begin(stream: Stream, request: object): number {
    const head = utf8Bytes(JSON.stringify(request));
    // The server would close the socket, and every other request with it.
    if (HEADER_BYTES + head.length > (this.hello?.message ?? 0)) {
      throw new TypeError("The request's URL and headers are larger than the server's limits.message_bytes");
    }
    this.streams.set(++this.lastId, stream);
    this.send(Type.request, this.lastId, head);
    return this.lastId;
  }

  send(type: number, id: number, payload: Uint8Array = new Uint8Array(0)): void {
    if (this.open) this.socket.send(joinBytes([latin1Bytes(wireHeader(type, id, payload.length)), payload]));
  }

  forget(id: number): void {
    if (!this.streams.delete(id)) return;
    if (this.lastId === MAX_ID && this.streams.size === 0) this.drop("The socket has used all its ids");
    this.onRoom();
  }

  /** What was in flight fails, and is never sent again. */
  drop(why: string): void {
    if (!this.open) return;
    const error = new TypeError(why);
    this.open = false;
    this.socket.close();
    for (const stream of this.streams.values()) stream.onDrop(error);
    this.streams.clear();
    this.onEnd(error);
  }

  private receive(data: unknown, onHello: () => void): void {
    try {
      for (const frame of wireFrames(new Uint8Array(data as ArrayBuffer))) {
        if (frame.type !== Type.hello) this.streams.get(frame.id)?.onFrame(frame);
        else {
          this.hello = JSON.parse(utf8Text(frame.payload));
          onHello();
        }
      }
    } catch (error) {
      this.drop(`The server's message makes no sense (${error})`);
    }
  }
}

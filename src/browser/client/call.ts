import { latin1Bytes, uint32Text, utf8Text } from "../../core/text/bytes.ts";
import {
  HEADER_BYTES,
  INITIAL_WINDOW,
  readUint32,
  Type,
  type WireFrame,
  type WireRequest,
  type WireResponse,
} from "../../core/websocket/wire.ts";
import type { SocketCalls, Stream } from "./socket-calls.ts";

const MAX_DATA_BYTES = 64 * 1024;
/** A body that is being read gets a larger window, to keep a high-latency link busy. */
const READING_WINDOW = 4 * INITIAL_WINDOW;

interface Reader {
  read(): Promise<{ done: boolean; value?: unknown }>;
  cancel(): Promise<void>;
}

export interface Answer extends WireResponse {
  readonly body: ReadableStream<Uint8Array>;
}

/** One request on a session. */
export class Call implements Stream {
  readonly answer: Promise<Answer>;
  private readonly session: SocketCalls;
  private readonly signal: AbortSignal;
  private readonly id: number;
  private readonly body: ReadableStream<Uint8Array>;
  private readonly upload: Reader | undefined;
  private readonly chunks: Uint8Array[] = [];
  private controller!: ReadableStreamDefaultController<Uint8Array>;
  private resolve!: (answer: Answer) => void;
  private reject!: (error: unknown) => void;
  private state: "open" | "ended" | "over" = "open";
  private wanted = false;
  private consumed = 0;
  private granted = INITIAL_WINDOW;
  private sendWindow = INITIAL_WINDOW;
  private onCredit: (() => void) | undefined;

  constructor(
    session: SocketCalls,
    request: WireRequest,
    upload: ReadableStream<Uint8Array> | undefined,
    signal: AbortSignal,
  ) {
    this.session = session;
    this.signal = signal;
    this.answer = new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
    // With no queue of its own, the stream asks only for what its reader wants, and only that earns credit.
    this.body = new ReadableStream<Uint8Array>(
      {
        start: (controller) => {
          this.controller = controller;
        },
        pull: () => {
          this.wanted = true;
          this.deliver();
        },
        cancel: (reason) => this.fail(reason),
      },
      { highWaterMark: 0 },
    );
    this.id = session.begin(this, request);
    this.upload = upload?.getReader();
    signal.addEventListener("abort", this.onAbort);
    if (this.upload !== undefined) this.sendBody(this.upload).catch((error: unknown) => this.fail(error));
  }

  onFrame({ type, payload }: WireFrame): void {
    if (type === Type.response) this.resolve({ ...JSON.parse(utf8Text(payload)), body: this.body });
    else if (type === Type.data) this.chunks.push(payload);
    else if (type === Type.end) {
      // This does nothing once the response has come.
      this.reject(new TypeError("The server ended the request without a response"));
      this.finish();
    } else if (type === Type.cancel) this.onDrop(new TypeError("The server cut the request"));
    else if (type === Type.credit) {
      this.sendWindow += readUint32(payload, 0);
      this.onCredit?.();
    }
    this.deliver();
  }

  onDrop(error: unknown): void {
    if (this.state === "over") return;
    this.finish();
    this.state = "over";
    this.chunks.length = 0;
    this.signal.removeEventListener("abort", this.onAbort);
    this.reject(error);
    this.controller.error(error);
  }

  private readonly onAbort = (): void => this.fail(this.signal.reason);

  private fail(error: unknown): void {
    if (this.state === "open") this.session.send(Type.cancel, this.id);
    this.onDrop(error);
  }

  /** Frees the request's slot, once the server is done with it. */
  private finish(): void {
    if (this.state !== "open") return;
    this.state = "ended";
    this.upload?.cancel().catch(() => {});
    this.onCredit?.();
    this.session.forget(this.id);
  }

  private deliver(): void {
    if (!this.wanted || this.state === "over") return;
    const chunk = this.chunks.shift();
    if (chunk !== undefined) {
      this.wanted = false;
      this.consumed += chunk.length;
      this.grant();
      this.controller.enqueue(chunk);
    } else if (this.state === "ended") {
      this.state = "over";
      this.signal.removeEventListener("abort", this.onAbort);
      this.controller.close();
    }
  }

  private grant(): void {
    const credit = this.consumed + READING_WINDOW - this.granted;
    if (this.state !== "open" || credit < INITIAL_WINDOW) return;
    this.granted += credit;
    this.session.send(Type.credit, this.id, latin1Bytes(uint32Text(credit)));
  }

  private async sendBody(reader: Reader): Promise<void> {
    const most = Math.max(1, Math.min(MAX_DATA_BYTES, (this.session.hello?.message ?? 0) - HEADER_BYTES));
    for (let next = await reader.read(); !next.done; next = await reader.read()) {
      if (!ArrayBuffer.isView(next.value)) throw new TypeError("A request's body must be a stream of bytes");
      const { buffer, byteOffset, byteLength } = next.value;
      for (let rest = new Uint8Array(buffer, byteOffset, byteLength); rest.length > 0 && this.state === "open"; ) {
        const count = Math.min(rest.length, this.sendWindow, most);
        if (count > 0) this.session.send(Type.data, this.id, rest.subarray(0, count));
        else {
          await new Promise<void>((resolve) => {
            this.onCredit = resolve;
          });
        }
        this.sendWindow -= count;
        rest = rest.subarray(count);
      }
    }
    if (this.state === "open") this.session.send(Type.end, this.id);
  }
}

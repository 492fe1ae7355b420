// The `portico/client` entry, also served as /_portico/client.js.
import { SUBPROTOCOL } from "../../core/websocket/wire.ts";
import { Call } from "./call.ts";
import { fetchThrough, type Send } from "./fetch.ts";
import { SocketCalls, type SocketLike } from "./socket-calls.ts";

const FIRST_RETRY_MS = 100;
const MAX_RETRY_MS = 5000;
/** How long a connection may take to open, and how long requests wait for one after a drop. */
const TIMEOUT_MS = 15_000;

export interface ConnectOptions {
  /** Makes each WebSocket, for a runtime that has none or to send headers with the handshake. */
  socket?(url: string, protocol: string): object;
}

export interface Link {
  fetch(input: string | URL | Request, init?: RequestInit): Promise<Response>;
  /** Rejects the requests in flight, and stops reconnecting. */
  close(): void;
}

function standardSocket(url: string, protocol: string): object {
  if (typeof WebSocket !== "undefined") return new WebSocket(url, protocol);
  throw new TypeError('This runtime has no WebSocket; import "portico/client", or give the `socket` option');
}

/** Keeps a session open, and holds requests until it has room for them. */
class Line {
  private readonly dial: () => SocketLike;
  private readonly waiting = new Set<{ start(session: SocketCalls): void; fail(error: unknown): void }>();
  private session: SocketCalls | undefined;
  private retry: ReturnType<typeof setTimeout> | undefined;
  private closed = false;

  constructor(dial: () => SocketLike) {
    this.dial = dial;
  }

  async open(): Promise<void> {
    const session = new SocketCalls(this.dial(), () => this.startWaiting());
    const timer = setTimeout(() => session.drop("The socket did not open in time"), TIMEOUT_MS);
    this.session = session;
    await session.ready.finally(() => clearTimeout(timer));
    void session.ended.then(() => this.reconnect(FIRST_RETRY_MS, Date.now()));
    this.startWaiting();
  }

  readonly send: Send = (request, body, signal) =>
    new Promise((resolve, reject) => {
      signal.throwIfAborted();
      if (this.closed) throw new TypeError("The link is closed");
      const leave = (): void => {
        this.waiting.delete(entry);
        signal.removeEventListener("abort", onAbort);
      };
      const onAbort = (): void => entry.fail(signal.reason);
      const entry = {
        start(session: SocketCalls): void {
          try {
            // With a shared signal, one request's abort frees a slot before the others' listeners have run.
            signal.throwIfAborted();
            leave();
            resolve(new Call(session, request, body, signal).answer);
          } catch (error) {
            entry.fail(error);
          }
        },
        fail(error: unknown): void {
          leave();
          body?.cancel(error).catch(() => {});
          reject(error);
        },
      };
      signal.addEventListener("abort", onAbort);
      this.waiting.add(entry);
      this.startWaiting();
    });

  close(): void {
    this.closed = true;
    clearTimeout(this.retry);
    this.failWaiting(new TypeError("The link is closed"));
    this.session?.drop("The link is closed");
  }

  private startWaiting(): void {
    for (const entry of this.waiting) {
      if (!this.session?.hasRoom) return;
      entry.start(this.session);
    }
  }

  private failWaiting(error: unknown): void {
    for (const entry of this.waiting) entry.fail(error);
  }

  private reconnect(delayMs: number, droppedAt: number): void {
    if (this.closed) return;
    const attempt = (): Promise<void> =>
      this.open().catch((error: unknown) => {
        if (Date.now() - droppedAt > TIMEOUT_MS) this.failWaiting(error);
        this.reconnect(Math.min(delayMs * 2, MAX_RETRY_MS), droppedAt);
      });
    // The jitter keeps a restarted server's clients from coming back all at once.
    this.retry = setTimeout(attempt, delayMs * (0.5 + Math.random() / 2));
  }
}

/** Opens a link to `wss://host/_portico/socket`. In a page, the URL may be relative. */
export async function connect(url: string | URL, options: ConnectOptions = {}): Promise<Link> {
  const { href } = new URL(url, (globalThis as { location?: { href: string } }).location?.href);
  if (!/^(?:ws|http)s?:/.test(href)) throw new TypeError("A link's URL must start with ws:// or wss://");
  const { origin } = new URL(href.replace(/^ws/, "http"));
  const line = new Line(
    () => (options.socket ?? standardSocket)(href.replace(/^http/, "ws"), SUBPROTOCOL) as SocketLike,
  );
  await line.open();
  return { fetch: (input, init) => fetchThrough(line.send, origin, input, init), close: () => line.close() };
}

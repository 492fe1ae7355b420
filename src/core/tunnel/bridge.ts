// The runtimes open TLS well only on a real socket. So a TLS visitor's bytes take one hop through a loopback connection.

import type { Gateway } from "../http/exchange.ts";
import type { Platform } from "../platform/platform.ts";
import { IGNORE, type Listener, type NetworkSocket, type Socket, type SocketHandler } from "../platform/sockets.ts";
import { splice } from "../proxy/splice.ts";
import { ByteCollector, latin1Text } from "../text/bytes.ts";

const LOOPBACK = "127.0.0.1";
const TICKET_BYTES = 36;
const TICKET_MS = 10_000;
const MAX_EARLY_BYTES = 32 * 1024;

/** Turns visits into real sockets. Each starts with a random ticket, so no other local program can pose as a visitor. */
export class Bridge {
  private readonly platform: Pick<Platform, "network" | "clock">;
  private readonly expected = new Map<string, (socket: NetworkSocket) => void>();
  private listener: Promise<Listener> | undefined;

  constructor(platform: Pick<Platform, "network" | "clock">) {
    this.platform = platform;
  }

  /** `accept` must set the handler of the socket that stands for `visit`, or close it. */
  carry(visit: Socket, timing: Pick<Gateway, "ticker" | "limits">, accept: (socket: NetworkSocket) => void): void {
    const { network, clock } = this.platform;
    const ticket = crypto.randomUUID();
    const early = new EarlyEvents(visit);
    const stopTimer = clock.after(TICKET_MS, () => this.expected.delete(ticket));
    this.expected.set(ticket, (socket) => {
      stopTimer();
      accept(socket);
    });
    const onConnect = (socket: Socket): void => {
      socket.writeFramed(ticket);
      early.replayTo(splice(visit, socket, timing));
    };
    this.listener ??= network.listen({ address: LOOPBACK, port: 0, shared: false }, (socket) =>
      this.readTicket(socket),
    );
    this.listener.then(
      ({ port }) => network.connect({ host: LOOPBACK, port }, undefined, { onConnect, onFailure: () => visit.reset() }),
      () => {
        this.listener = undefined;
        visit.reset();
      },
    );
  }

  close(): void {
    this.listener?.then(
      (listener) => listener.close(),
      () => {},
    );
  }

  private readTicket(socket: NetworkSocket): void {
    const received = new ByteCollector();
    const stopTimer = this.platform.clock.after(TICKET_MS, () => socket.destroy());
    const onData = (bytes: Uint8Array): void => {
      received.add(bytes);
      if (received.length < TICKET_BYTES) return;
      const all = received.take();
      const ticket = latin1Text(all, 0, TICKET_BYTES);
      const accept = this.expected.get(ticket);
      stopTimer();
      this.expected.delete(ticket);
      socket.handler = IGNORE;
      if (accept === undefined) return socket.destroy();
      accept(socket);
      if (all.length > TICKET_BYTES) socket.handler.onData(all.subarray(TICKET_BYTES));
    };
    socket.handler = { onData, onDrain() {}, onEnd: () => socket.destroy(), onClose: stopTimer };
  }
}

/** Keeps what a socket reports until its real handler is ready. */
class EarlyEvents implements SocketHandler {
  private readonly socket: Socket;
  private readonly events: ((handler: SocketHandler) => void)[] = [];
  private bytes = 0;

  constructor(socket: Socket) {
    this.socket = socket;
    socket.handler = this;
  }

  onData(bytes: Uint8Array): void {
    this.events.push((handler) => handler.onData(bytes));
    this.bytes += bytes.length;
    if (this.bytes > MAX_EARLY_BYTES) this.socket.pause();
  }

  onDrain(): void {}

  onEnd(): void {
    this.events.push((handler) => handler.onEnd());
  }

  onClose(error?: Error): void {
    this.events.push((handler) => handler.onClose(error));
  }

  replayTo(handler: SocketHandler): void {
    this.socket.handler = handler;
    this.socket.resume();
    for (const event of this.events) event(handler);
  }
}

import type { Ticker, Timed } from "../net/ticker.ts";
import type { Cancel } from "../platform/clock.ts";
import type { Socket } from "../platform/sockets.ts";
import type { DialEvents } from "../proxy/dial.ts";
import { DataConnection, type DataConnectionEvents } from "./data-connection.ts";
import { Link, type LinkEvents } from "./link.ts";
import type { Arrival } from "./wire.ts";

/** Data connections that are kept open ahead of need: as many as a browser opens at once. */
const SPARE_CONNECTIONS = 8;
const MAX_FREE_CONNECTIONS = 256;
/** A free one beyond the spare ones is closed after this long. */
const SURPLUS_MS = 60_000;
const REVIEW_SECONDS = 1;

interface Waiter {
  readonly arrival: Arrival;
  readonly events: DialEvents;
  readonly deadline: number;
}

/** The relay's side of one home's link: its control and data connections, and the visitors that wait. */
export class AgentLink implements LinkEvents, DataConnectionEvents, Timed {
  readonly id: string;
  readonly name: string;
  readonly address: string;
  readonly takesForwards: boolean;
  readonly control: Link;
  deadline: number;
  private readonly ticker: Ticker;
  private readonly onChange: (fault: string | undefined) => void;
  private readonly dataConnections = new Set<DataConnection>();
  /** The most recently used last. */
  private free: { readonly dataConnection: DataConnection; readonly since: number }[] = [];
  private readonly waiting = new Set<Waiter>();
  private asking = false;

  /** `onChange` comes when the control connection ends, and again when the last data connection does. */
  constructor(
    who: Pick<AgentLink, "id" | "name" | "address" | "takesForwards">,
    socket: Socket,
    ticker: Ticker,
    onChange: (fault: string | undefined) => void,
  ) {
    this.id = who.id;
    this.name = who.name;
    this.address = who.address;
    this.takesForwards = who.takesForwards;
    this.ticker = ticker;
    this.onChange = onChange;
    this.control = new Link(socket, "relay", ticker, this);
    this.deadline = ticker.deadlineIn(REVIEW_SECONDS);
    ticker.watch(this);
    this.askForDataConnections();
  }

  get isFinished(): boolean {
    return this.control.isOver && this.dataConnections.size === 0;
  }

  addDataConnection(socket: Socket): DataConnection {
    const dataConnection = new DataConnection(socket, "relay", this.ticker, this);
    this.dataConnections.add(dataConnection);
    return dataConnection;
  }

  /** Reports one event, never from inside this call. */
  visit(arrival: Arrival, seconds: number, events: DialEvents): Cancel {
    const waiter = { arrival, events, deadline: this.ticker.deadlineIn(seconds) };
    this.waiting.add(waiter);
    queueMicrotask(() => this.serve());
    return () => void this.waiting.delete(waiter);
  }

  /** Resets the control connection and every data connection. */
  cut(fault: string): void {
    this.control.fail(fault);
    for (const { link } of this.dataConnections) link.fail(fault);
  }

  onMessage(): void {}

  onBytes(): void {}

  onDrain(): void {}

  /** Visitors that have a data connection keep it. Each one notices for itself if home is gone. */
  onLost(fault: string | undefined): void {
    this.ticker.forget(this);
    // Before closing them, as the last one's `onGone` would report the loss without its reason.
    this.onChange(fault);
    for (const { dataConnection } of this.free.splice(0)) dataConnection.link.close();
    for (const waiter of this.waiting) this.turnAway(waiter, "it has disconnected", false);
  }

  onFree(dataConnection: DataConnection): void {
    if (this.control.isOver || this.free.length >= MAX_FREE_CONNECTIONS) return dataConnection.link.close();
    this.free.push({ dataConnection, since: this.ticker.now });
    this.serve();
  }

  onGone(dataConnection: DataConnection): void {
    this.dataConnections.delete(dataConnection);
    if (!dataConnection.isBusy) this.free = this.free.filter((each) => each.dataConnection !== dataConnection);
    if (this.isFinished) this.onChange(undefined);
  }

  onDeadline(): void {
    const { now } = this.ticker;
    this.deadline = this.ticker.deadlineIn(REVIEW_SECONDS);
    for (const { dataConnection, since } of this.free.slice(0, -SPARE_CONNECTIONS))
      if (now - since > SURPLUS_MS) dataConnection.link.close();
    for (const waiter of this.waiting)
      if (waiter.deadline <= now)
        this.turnAway(waiter, "it opened no connection in time (limits.connect_seconds)", true);
    this.askForDataConnections();
  }

  private serve(): void {
    for (const waiter of this.waiting) {
      const dataConnection = this.free.pop()?.dataConnection;
      if (dataConnection === undefined) break;
      this.waiting.delete(waiter);
      waiter.events.onConnect(dataConnection.begin(waiter.arrival));
    }
    if (this.free.length < SPARE_CONNECTIONS) this.askForDataConnections();
  }

  private turnAway(waiter: Waiter, cause: string, timedOut: boolean): void {
    this.waiting.delete(waiter);
    waiter.events.onFailure({ phase: "connect", timedOut, note: `agent://${this.name}: ${cause}` });
  }

  /** Sends the total missing now, not an increment, so a lost or a repeated message does no harm. */
  private askForDataConnections(): void {
    if (this.asking) return;
    this.asking = true;
    this.ticker.clock.soon(() => {
      const missing = this.waiting.size + SPARE_CONNECTIONS - this.free.length;
      this.asking = false;
      if (missing > 0 && !this.control.socket.congested) this.control.say(`want ${missing}`);
    });
  }
}

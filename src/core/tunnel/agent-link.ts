import type { Ticker, Timed } from "../net/ticker.ts";
import type { Cancel } from "../platform/clock.ts";
import type { Socket } from "../platform/sockets.ts";
import type { DialEvents } from "../proxy/dial.ts";
import type { LaneEvents } from "./data-connection.ts";
import { Lane } from "./data-connection.ts";
import type { LinkEvents } from "./link.ts";
import { Link } from "./link.ts";
import type { Arrival } from "./wire.ts";

/** Lanes that are kept open ahead of need: as many as a browser opens at once. */
const SPARE_LANES = 8;
const MAX_FREE_LANES = 256;
/** A free lane beyond the spare ones is closed after this long. */
const SURPLUS_MS = 60_000;
const REVIEW_SECONDS = 1;

interface Waiter {
  readonly arrival: Arrival;
  readonly events: DialEvents;
  readonly deadline: number;
}

/** The relay's side of one home's link: its control connection, its lanes, and the visitors that wait for one. */
export class AgentLink implements LinkEvents, LaneEvents, Timed {
  readonly id: string;
  readonly name: string;
  readonly address: string;
  readonly control: Link;
  deadline: number;
  private readonly ticker: Ticker;
  private readonly onChange: (fault: string | undefined) => void;
  private readonly lanes = new Set<Lane>();
  /** The most recently used last. */
  private free: { readonly lane: Lane; readonly since: number }[] = [];
  private readonly waiting = new Set<Waiter>();
  private asking = false;

  /** `onChange` comes when the control connection ends, and again when the last lane does. */
  constructor(
    who: Pick<AgentLink, "id" | "name" | "address">,
    socket: Socket,
    ticker: Ticker,
    onChange: (fault: string | undefined) => void,
  ) {
    this.id = who.id;
    this.name = who.name;
    this.address = who.address;
    this.ticker = ticker;
    this.onChange = onChange;
    this.control = new Link(socket, "relay", ticker, this);
    this.deadline = ticker.deadlineIn(REVIEW_SECONDS);
    ticker.watch(this);
    this.askForLanes();
  }

  get isFinished(): boolean {
    return this.control.isOver && this.lanes.size === 0;
  }

  addLane(socket: Socket): Lane {
    const lane = new Lane(socket, "relay", this.ticker, this);
    this.lanes.add(lane);
    return lane;
  }

  /** Reports one event, never from inside this call. */
  visit(arrival: Arrival, seconds: number, events: DialEvents): Cancel {
    const waiter = { arrival, events, deadline: this.ticker.deadlineIn(seconds) };
    this.waiting.add(waiter);
    queueMicrotask(() => this.serve());
    return () => void this.waiting.delete(waiter);
  }

  /** Ends it with every visitor that it has. */
  cut(fault: string): void {
    this.control.fail(fault);
    for (const { link } of this.lanes) link.fail(fault);
  }

  onMessage(): void {}

  onBytes(): void {}

  onDrain(): void {}

  /** Visitors that have a lane keep it. Each lane notices for itself if home is gone. */
  onLost(fault: string | undefined): void {
    this.ticker.forget(this);
    // First, as the last lane's end would report the loss without its reason.
    this.onChange(fault);
    for (const { lane } of this.free.splice(0)) lane.link.close();
    for (const waiter of this.waiting) this.turnAway(waiter, "it has disconnected", false);
  }

  onFree(lane: Lane): void {
    if (this.control.isOver || this.free.length >= MAX_FREE_LANES) return lane.link.close();
    this.free.push({ lane, since: this.ticker.now });
    this.serve();
  }

  onGone(lane: Lane): void {
    this.lanes.delete(lane);
    if (!lane.isBusy) this.free = this.free.filter((each) => each.lane !== lane);
    if (this.isFinished) this.onChange(undefined);
  }

  onDeadline(): void {
    const { now } = this.ticker;
    this.deadline = this.ticker.deadlineIn(REVIEW_SECONDS);
    for (const { lane, since } of this.free.slice(0, -SPARE_LANES)) if (now - since > SURPLUS_MS) lane.link.close();
    for (const waiter of this.waiting)
      if (waiter.deadline <= now)
        this.turnAway(waiter, "it opened no connection in time (limits.connect_seconds)", true);
    this.askForLanes();
  }

  private serve(): void {
    for (const waiter of this.waiting) {
      const lane = this.free.pop()?.lane;
      if (lane === undefined) break;
      this.waiting.delete(waiter);
      waiter.events.onConnect(lane.begin(waiter.arrival));
    }
    if (this.free.length < SPARE_LANES) this.askForLanes();
  }

  private turnAway(waiter: Waiter, cause: string, timedOut: boolean): void {
    this.waiting.delete(waiter);
    waiter.events.onFailure({ phase: "connect", timedOut, note: `agent://${this.name}: ${cause}` });
  }

  /** Says how many are missing now, so a lost or a repeated message does no harm. */
  private askForLanes(): void {
    if (this.asking) return;
    this.asking = true;
    this.ticker.clock.soon(() => {
      const missing = this.waiting.size + SPARE_LANES - this.free.length;
      this.asking = false;
      if (missing > 0 && !this.control.socket.congested) this.control.say(`want ${missing}`);
    });
  }
}

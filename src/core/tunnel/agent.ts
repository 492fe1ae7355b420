import { errorText } from "../errors.ts";
import { type Cancel, sleep } from "../platform/clock.ts";
import type { Log } from "../platform/log.ts";
import type { NetworkSocket, Socket } from "../platform/sockets.ts";
import type { AskContext } from "../proxy/ask.ts";
import type { Limits } from "../settings/limits.ts";
import type { LinkState, TunnelSettings } from "../settings/tunnel.ts";
import { DataConnection, type DataConnectionEvents } from "./data-connection.ts";
import { dialRelay, RelayRefusal } from "./dial-relay.ts";
import { Link, type LinkEvents } from "./link.ts";
import type { Arrival } from "./wire.ts";

const FIRST_RETRY_MS = 250;
/** The longest wait after a network's failure, and after the relay has said no. */
const MAX_RETRY_MS = { failed: 8000, refused: 30_000 };
/** A link that lasted this long resets the retry backoff. */
const HEALTHY_MS = 10_000;
const MAX_DIALS = 128;
/** A failed dial counts as under way for this long, which paces new ones. */
const FAILED_DIAL_MS = 500;

export interface AgentContext extends AskContext {
  readonly log: Log;
}

export interface AgentHost {
  readonly limits: Pick<Limits, "connections">;
  onVisit(socket: NetworkSocket, arrival: Arrival): void;
}

/** Home's side: keeps a link to the relay for ever, and opens data connections as the relay asks for them. */
export class Agent implements LinkEvents, DataConnectionEvents {
  readonly settings: TunnelSettings;
  private readonly context: AgentContext;
  private readonly host: AgentHost;
  private readonly dataConnections = new Set<DataConnection>();
  private control: Link | undefined;
  private session = { id: "", dials: 0, over: new AbortController() };
  private problem: string | undefined;
  private retryMs = FIRST_RETRY_MS;
  private connectedAt = 0;
  private wasReplaced = false;
  private stopRetry: Cancel | undefined;
  private stopped = false;

  constructor(context: AgentContext, settings: TunnelSettings, host: AgentHost) {
    this.context = context;
    this.settings = settings;
    this.host = host;
    this.connect();
  }

  get state(): LinkState {
    return { name: this.settings.name, peer: this.label, up: this.control !== undefined, problem: this.problem };
  }

  /** Takes no more visitors. Those that have a data connection keep it. */
  stop(): void {
    this.stopped = true;
    this.stopRetry?.();
    this.session.over.abort();
    this.control?.close();
    for (const dataConnection of this.dataConnections) if (!dataConnection.isBusy) dataConnection.link.close();
  }

  /** Gives what was written a moment to leave, and then ends every data connection. */
  async close(ms: number): Promise<void> {
    const { clock } = this.context.platform;
    this.stop();
    for (const end = clock.elapsed() + ms; this.dataConnections.size > 0 && clock.elapsed() < end; )
      await sleep(clock, 20);
    for (const { link } of this.dataConnections) link.fail("home is stopping");
  }

  onMessage([word, count]: readonly string[]): void {
    if (word === "replaced") this.wasReplaced = true;
    if (word !== "want") return;
    const { session } = this;
    const room = this.host.limits.connections - this.dataConnections.size;
    for (const wanted = Math.min(Number(count), MAX_DIALS, room); session.dials < wanted; session.dials++)
      void this.openDataConnection().then(() => session.dials--);
  }

  onBytes(): void {}

  onDrain(): void {}

  onLost(fault: string | undefined): void {
    this.control = undefined;
    this.session.over.abort();
    for (const dataConnection of this.dataConnections) if (!dataConnection.isBusy) dataConnection.link.close();
    if (this.context.ticker.now - this.connectedAt > HEALTHY_MS) this.retryMs = FIRST_RETRY_MS;
    if (this.wasReplaced) this.retryMs = MAX_RETRY_MS.refused;
    const problem = this.wasReplaced ? "another agent has connected under this name" : (fault ?? "the relay closed it");
    this.retry(problem, this.wasReplaced);
  }

  onVisit(socket: NetworkSocket, arrival: Arrival): void {
    this.host.onVisit(socket, arrival);
  }

  onFree(dataConnection: DataConnection): void {
    if (this.control === undefined) dataConnection.link.close();
  }

  onGone(dataConnection: DataConnection): void {
    this.dataConnections.delete(dataConnection);
  }

  private get label(): string {
    return this.settings.origin.replace("https:", "wss:");
  }

  private connect(): void {
    const { context, settings } = this;
    this.session = { id: crypto.randomUUID(), dials: 0, over: new AbortController() };
    this.wasReplaced = false;
    const take = (socket: Socket): Link => {
      this.control = new Link(socket, "home", context.ticker, this);
      this.connectedAt = context.ticker.now;
      this.problem = undefined;
      context.log.message("info", `The tunnel to ${this.label} is up, as ${settings.name}.`);
      return this.control;
    };
    dialRelay(
      context,
      settings,
      { role: "control", session: this.session.id, signal: this.session.over.signal },
      take,
    ).catch((error: unknown) =>
      this.retry(errorText(error), error instanceof RelayRefusal && !/answered 5/.test(error.message)),
    );
  }

  /** With jitter, so that the homes of a relay that restarts don't all come at once. */
  private retry(problem: string, wasRefused: boolean): void {
    if (this.stopped) return;
    if (problem !== this.problem)
      this.context.log.message("warn", `The tunnel to ${this.label} is down: ${problem}. Portico keeps trying.`);
    const waitMs = Math.min(this.retryMs, MAX_RETRY_MS[wasRefused ? "refused" : "failed"]);
    this.problem = problem;
    this.retryMs = 2 * waitMs;
    this.stopRetry = this.context.platform.clock.after(waitMs * (0.5 + Math.random() / 2), () => this.connect());
  }

  /** A failed dial is not retried here, as the relay repeats `want` while it is short. */
  private async openDataConnection(): Promise<void> {
    const { context, settings, session } = this;
    // Each dial has a signal of its own, as runtimes warn of a leak when one has many listeners.
    const signal = AbortSignal.any([session.over.signal]);
    const take = (socket: Socket): Link => {
      const dataConnection = new DataConnection(socket, "home", context.ticker, this);
      this.dataConnections.add(dataConnection);
      return dataConnection.link;
    };
    await dialRelay(context, settings, { role: "lane", session: session.id, signal }, take).catch(() =>
      sleep(context.platform.clock, FAILED_DIAL_MS),
    );
  }
}

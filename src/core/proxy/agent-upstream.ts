import type { Cancel } from "../platform/clock.ts";
import type { Socket } from "../platform/sockets.ts";
import type { Target } from "../settings/handlers.ts";
import type { OpenEvents } from "./channel.ts";
import type { AgentLinks, AppContext } from "./context.ts";
import type { Dial, DialEvents, Visitor } from "./dial.ts";
import { Upstream } from "./upstream.ts";
import { UpstreamConnection } from "./upstream-connection.ts";

/** A home behind a tunnel. Home takes a connection for one visitor and one host, so no other may use it. */
export class AgentUpstream extends Upstream {
  private readonly name: string;
  private readonly hosts = new WeakMap<UpstreamConnection, string>();

  constructor(app: AppContext, target: Extract<Target, { kind: "agent" }>) {
    super(app, target);
    this.name = target.name;
  }

  override get knownProblem(): string | null {
    return this.relay?.isConnected(this.name) ? null : `${this.label}: it is not connected`;
  }

  override takeIdle(
    tlsName: string | undefined,
    visitor: Visitor,
    replayable: boolean,
  ): UpstreamConnection | undefined {
    const idle = super.takeIdle(tlsName, visitor, replayable);
    if (idle === undefined || this.hosts.get(idle) === visitor.host) return idle;
    idle.close();
    return undefined;
  }

  override open(_tlsName: string | undefined, events: OpenEvents): Cancel {
    const visitor = events.visitor as Visitor;
    const onConnect = (socket: Socket): void => {
      const connection = new UpstreamConnection(this, socket, undefined);
      connection.owner = visitor.client;
      this.hosts.set(connection, visitor.host);
      events.onOpen(connection);
    };
    return this.dial(undefined, { visitor, onConnect, onFailure: (failure) => events.onFailure(failure) }).cancel;
  }

  override dial(_tlsName: string | undefined, events: DialEvents): Pick<Dial, "cancel"> {
    const failure = { phase: "connect", timedOut: false, note: `${this.label}: a reload has removed it` } as const;
    const cancel = this.relay?.visit(this.name, events.visitor as Visitor, this.app.limits.connectSeconds, events);
    return { cancel: cancel ?? this.ticker.clock.after(0, () => events.onFailure(failure)) };
  }

  private get relay(): AgentLinks | undefined {
    const { context, place } = this.app;
    return context.relayOf?.(place.server?.name ?? "");
  }
}

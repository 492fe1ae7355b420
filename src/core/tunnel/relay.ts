import type { Exchange, UpgradedSocket } from "../http/exchange.ts";
import { JSON_TYPE, sendStatus, sendText } from "../http/pages.ts";
import { ResponseHead } from "../http/response.ts";
import type { Ticker } from "../net/ticker.ts";
import type { Cancel } from "../platform/clock.ts";
import type { Log } from "../platform/log.ts";
import type { AgentLinks } from "../proxy/context.ts";
import type { DialEvents, Visitor } from "../proxy/dial.ts";
import type { ServerSettings } from "../settings/settings.ts";
import type { LinkState } from "../settings/tunnel.ts";
import { equalInConstantTime } from "../text/bytes.ts";
import { asksForWebSocket, checkHandshake, offeredProtocols } from "../websocket/handshake.ts";
import { AgentLink } from "./agent-link.ts";
import { AGENT_HEADER, FORWARDS_HEADER, ROLE_HEADER, SESSION_HEADER, TUNNEL_PROTOCOL } from "./wire.ts";

export interface RelayContext {
  readonly ticker: Ticker;
  readonly log: Log;
  /** Counts a wrong token, and says how many seconds an address must wait before its next try. */
  readonly throttle: { waitFor(address: string): number; countFailure(address: string): void };
}

const SESSION_ID = /^[\w-]{16,64}$/;

/** One server's agents. It outlasts reloads, and so do their links. */
export class Relay implements AgentLinks {
  private readonly context: RelayContext;
  private tokens: ServerSettings["agents"] = new Map();
  private securePort = 0;
  /** By name: those that take visitors. */
  private readonly current = new Map<string, AgentLink>();
  /** Those too that only finish their last visitors. */
  private readonly all = new Set<AgentLink>();

  constructor(context: RelayContext) {
    this.context = context;
  }

  configure({ agents, ports }: Pick<ServerSettings, "agents" | "ports">): void {
    for (const session of this.all)
      if (agents.get(session.name) !== this.tokens.get(session.name))
        session.cut("a reload removed it, or changed its token");
    this.tokens = agents;
    this.securePort = ports.secure;
  }

  get states(): LinkState[] {
    return [...this.tokens.keys()].map((name) => {
      const address = this.current.get(name)?.address;
      return { name, peer: address ?? "", up: address !== undefined, problem: undefined };
    });
  }

  isConnected(name: string): boolean {
    return this.current.has(name);
  }

  /** An agent opens a connection for each visitor, and so may have many. */
  hasAgentAt(address: string): boolean {
    for (const session of this.current.values()) if (session.address === address) return true;
    return false;
  }

  visit(name: string, visitor: Visitor, seconds: number, events: DialEvents): Cancel {
    const session = this.current.get(name);
    const { address, secure } = visitor.client;
    if (session !== undefined && (visitor.forwarded === undefined || session.takesForwards))
      return session.visit(
        { address, secure, host: visitor.host, forwarded: visitor.forwarded, securePort: this.securePort },
        seconds,
        events,
      );
    const why = session === undefined ? "it is not connected" : "its release has no forward_ports; upgrade it";
    const failure = { phase: "connect", timedOut: false, note: `agent://${name}: ${why}` } as const;
    return this.context.ticker.clock.after(0, () => events.onFailure(failure));
  }

  /** For a request to the tunnel's path. One that is no WebSocket only asks whether its agent is connected. */
  async answer(exchange: Exchange): Promise<void> {
    const { request, client } = exchange;
    const header = (name: string): string => request.fields.get(name.toLowerCase()) ?? "";
    const [name, id, isControl] = [header(AGENT_HEADER), header(SESSION_HEADER), header(ROLE_HEADER) === "control"];
    const hasToken = (): boolean => {
      const token = this.tokens.get(name);
      return equalInConstantTime(header("Authorization"), `Bearer ${token}`) && token !== undefined;
    };
    if (!this.admits(exchange, hasToken(), !isControl && this.current.get(name)?.id === id)) return;
    exchange.user = name;
    exchange.background = true;
    if (!asksForWebSocket(request))
      return sendText(exchange, 200, JSON_TYPE, JSON.stringify({ connected: this.isConnected(name) }), {
        "Cache-Control": "no-store",
      });
    if (!client.secure) return sendStatus(exchange, 403, "The tunnel needs wss://.");
    if (!offeredProtocols(request).includes(TUNNEL_PROTOCOL) || !SESSION_ID.test(id))
      return sendStatus(exchange, 400, `This relay speaks ${TUNNEL_PROTOCOL}. Upgrade the older of the two sides.`);
    const fields = await checkHandshake(exchange);
    if (fields === undefined) return;
    const session = this.current.get(name);
    if (!hasToken() || (!isControl && session?.id !== id)) return sendStatus(exchange, 409, "That session is over.");
    const upgraded = exchange.upgrade(new ResponseHead(101, fields.add("Sec-WebSocket-Protocol", TUNNEL_PROTOCOL), 0));
    if (upgraded === undefined) return;
    const who = { id, name, address: client.address, takesForwards: header(FORWARDS_HEADER) === "1" };
    if (session === undefined || isControl) return this.beginSession(who, upgraded);
    const dataConnection = session.addDataConnection(upgraded.socket);
    // At a stop the control connection closes, and then each data connection as it comes free.
    upgraded.start(Object.assign(dataConnection.link, { onRetire() {} }));
    if (!dataConnection.link.isOver) session.onFree(dataConnection);
  }

  /** A live session's id is a secret too, so a neighbour's wrong guesses can't hold up its data connections. */
  private admits(exchange: Exchange, hasToken: boolean, hasSession: boolean): boolean {
    const { throttle } = this.context;
    const { client, request } = exchange;
    const wait = hasToken && hasSession ? 0 : throttle.waitFor(client.address);
    if (wait === 0 && hasToken) return true;
    if (!hasToken && request.fields.has("authorization")) exchange.gateway.strike?.(client, "a wrong token");
    if (wait > 0)
      sendStatus(exchange, 429, "Too many wrong tokens came from your address.", { "Retry-After": String(wait) });
    else {
      if (request.fields.has("authorization")) throttle.countFailure(client.address);
      exchange.note = "the agent's name or token is wrong";
      sendStatus(exchange, 401, "The agent's name or token is wrong.", { "WWW-Authenticate": "Bearer" });
    }
    return false;
  }

  private beginSession(
    who: Pick<AgentLink, "id" | "name" | "address" | "takesForwards">,
    upgraded: UpgradedSocket,
  ): void {
    const { ticker, log } = this.context;
    const { name, address } = who;
    const old = this.current.get(name);
    old?.control.say("replaced");
    old?.control.close();
    old?.cut("another agent took its place");
    const session: AgentLink = new AgentLink(who, upgraded.socket, ticker, (fault) => {
      if (session.isFinished) this.all.delete(session);
      if (this.current.get(name) !== session) return;
      this.current.delete(name);
      log.message(fault ? "warn" : "info", `Agent ${name} has disconnected${fault ? `: ${fault}` : ""}.`);
    });
    this.current.set(name, session);
    this.all.add(session);
    log.message(
      "info",
      `Agent ${name} has connected from ${address}${old ? `, in place of the one from ${old.address}` : ""}.`,
    );
    upgraded.start(Object.assign(session.control, { onRetire: () => session.control.close() }));
  }
}

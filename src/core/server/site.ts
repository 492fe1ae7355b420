import { type Guard, Guards } from "../auth/guards.ts";
import { CHALLENGE_PREFIX, type SiteCertificates } from "../certificates/site-certificates.ts";
import type { Secrets } from "../files/secrets.ts";
import type { AccessRules, Client, Exchange } from "../http/exchange.ts";
import { sendRedirect, sendStatus } from "../http/pages.ts";
import type { Identity } from "../platform/sockets.ts";
import { type App, Apps } from "../proxy/app.ts";
import { ProxyCall } from "../proxy/proxy-call.ts";
import { Tunnels } from "../proxy/tunnels.ts";
import type { Upstream } from "../proxy/upstream.ts";
import type { Domain } from "../routing/domains.ts";
import { type Destination, passesTls } from "../routing/domains.ts";
import { Local } from "../routing/local.ts";
import { Reserved } from "../routing/reserved.ts";
import { ResponseHeaders } from "../routing/response-headers.ts";
import { type Decision, HEALTH_PATH, isReserved, Router } from "../routing/router.ts";
import { TrustedProxies } from "../routing/trusted-proxies.ts";
import type { AppSettings, ServerSettings } from "../settings/settings.ts";
import { Status } from "../status/status.ts";
import type { Activity, Services } from "./services.ts";

export type TlsAnswer =
  { readonly refusal: string } | { readonly passTo: App } | { readonly identity: Identity | Promise<Identity> };

const NOT_ALLOWED = "the address is not in auth's allow_ip";

/** One server of the configuration: carries out what its router decides. */
export class Site implements AccessRules {
  readonly settings: ServerSettings;
  readonly router: Router;
  readonly proxies: TrustedProxies;
  readonly activity: Activity;
  readonly certificates: SiteCertificates;
  private readonly apps: Apps;
  private readonly headers: ResponseHeaders;
  private readonly guards: Guards;
  private readonly local: Local;
  private readonly status: Status;
  private readonly reserved: Reserved;
  private readonly tunnels: Tunnels;

  /** Starts nothing, so that a reload can still be called off. */
  constructor(services: Services, settings: ServerSettings, secrets: Secrets, certificates: SiteCertificates) {
    this.settings = settings;
    this.certificates = certificates;
    this.activity = services.activityOf(settings.name);
    this.router = new Router(services.platform, settings);
    this.proxies = new TrustedProxies(settings);
    this.apps = new Apps(services, settings);
    this.headers = new ResponseHeaders(settings.headers);
    this.guards = new Guards(services, settings);
    this.local = new Local(services, settings, secrets);
    this.status = new Status(services, {
      settings,
      certificates: () => certificates.describe((name) => this.router.domains.names(name)),
      domains: this.router.domains.all.map((domain) => ({
        name: domain.name,
        upstreams: () => this.upstreamsOf(domain),
      })),
    });
    this.reserved = new Reserved(services, this.local.sockets, this.status);
    this.tunnels = new Tunnels(services, settings.limits, settings.tunnels ?? []);
  }

  start(): void {
    this.certificates.start();
    this.apps.start();
  }

  answerTls(host: string, client: Client): TlsAnswer {
    const refusal = this.refusesTls(host, client);
    if (refusal !== undefined) return { refusal: `TLS for ${JSON.stringify(host)}: ${refusal}` };
    const destination = this.router.domains.get(host)?.secure ?? "local";
    if (passesTls(destination)) return { passTo: this.apps.get(destination) };
    return { identity: this.certificates.identityFor(host, !this.router.domains.names(host)) };
  }

  route(exchange: Exchange): void {
    const { request } = exchange;
    const decision = this.router.decide(request, exchange.client);
    if (decision.kind === "blocked" || !request.target.startsWith(CHALLENGE_PREFIX)) this.carryOut(exchange, decision);
    else this.certificates.answerChallenge(exchange, decision.host, () => this.carryOut(exchange, decision));
  }

  forbids(exchange: Exchange, upgraded: boolean): string | undefined {
    const { request, client } = exchange;
    const decision = this.router.decide(request, client);
    if ("why" in decision) return decision.why;
    if (decision.kind === "tunnel" && !this.tunnels.allows(request)) return "the target is not in connect.allow";
    if (decision.kind === "redirect" && upgraded) return "it is not encrypted";
    if (decision.kind === "serve" && decision.destination === "local" && upgraded) {
      const url = this.router.rewrite(request.target, decision.host, "local");
      if (!this.local.sockets.keeps(exchange, url)) return "its socket is gone, or closed to its origin";
    }
    const guard = decision.kind === "tunnel" ? this.guards.forAll : this.guards.get(decision.host);
    return guard?.stillAdmits(exchange) === false ? "auth no longer lets it in" : undefined;
  }

  forbidsTls(host: string, client: Client): string | undefined {
    // Its requests would go on unseen, past checks that are now made on each one.
    const escapesAuth = !passesTls(this.router.domains.get(host)?.secure ?? "local") && this.guards.get(host);
    return this.refusesTls(host, client) ?? (escapesAuth ? "its TLS must now be opened, for auth" : undefined);
  }

  /** Ends the orders, which need an open port, and the feeds, which would hold up a stop or outlast their rules. */
  retire(): void {
    this.certificates.close();
    this.local.retire();
    this.status.retire();
  }

  /** Requests under way go on. */
  close(): void {
    this.retire();
    this.local.close();
    this.guards.close();
    this.apps.close();
  }

  private upstreamsOf({ open, secure }: Domain): Upstream[] {
    const all = [...new Set([open, secure])].flatMap((app) =>
      app === undefined || app === "local" ? [] : this.apps.get(app).upstreams,
    );
    return [...new Map(all.map((upstream) => [upstream.label, upstream])).values()];
  }

  private refusesTls(host: string, client: Client): string | undefined {
    const answer = this.router.decideTls(host);
    if ("why" in answer) return answer.why;
    return passesTls(answer.destination) && this.guards.get(host)?.allows(client) === false ? NOT_ALLOWED : undefined;
  }

  private carryOut(exchange: Exchange, decision: Decision): void {
    switch (decision.kind) {
      case "serve":
        exchange.domain = decision.domain.name;
        return this.serve(exchange, decision.host, decision.destination);
      case "tunnel":
        return this.tunnel(exchange, this.guards.forAll);
      case "redirect":
        return sendRedirect(exchange, 308, decision.location);
      case "misdirected":
        return sendStatus(exchange, 421, "This host needs a TLS connection of its own.");
      default:
        return exchange.abort(decision.why);
    }
  }

  private serve(exchange: Exchange, host: string, destination: Destination): void {
    const { origins, methods } = this.local;
    // A load balancer can't sign in, and learns nothing from the answer that it could not from the port.
    const guard =
      destination === "local" && exchange.request.target === HEALTH_PATH ? undefined : this.guards.get(host);
    exchange.extra = this.headers.get(host);
    if (guard?.allows(exchange.client) === false) return forbid(exchange);
    // A page must not borrow its visitor's address to read what only that address may see.
    if (exchange.carriedForPage && guard?.checksAddress && !origins.admit(exchange)) return;
    // A preflight never carries credentials, so it is answered before anyone is asked for them.
    if (destination === "local" && origins.apply(exchange, methods)) return;
    if (guard === undefined) this.deliver(exchange, host, destination);
    else guard.signIn(exchange, () => this.deliver(exchange, host, destination));
  }

  private deliver(exchange: Exchange, host: string, destination: AppSettings | "local"): void {
    const { target } = exchange.request;
    const url = this.router.rewrite(target, host, destination);
    if (destination !== "local")
      new ProxyCall(exchange, this.apps.get(destination), url.path + url.query, host).start();
    else if (isReserved(target, destination)) this.reserved.answer(exchange, url);
    else this.local.answer(exchange, url);
  }

  private tunnel(exchange: Exchange, guard: Guard | undefined): void {
    if (guard === undefined) this.tunnels.open(exchange);
    else if (guard.allows(exchange.client)) guard.signIn(exchange, () => this.tunnels.open(exchange));
    else forbid(exchange);
  }
}

function forbid(exchange: Exchange): void {
  exchange.note = NOT_ALLOWED;
  sendStatus(exchange, 403, "Your address may not use this site.");
}

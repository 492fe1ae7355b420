import type { Client, Exchange } from "../http/exchange.ts";
import { isIdentity } from "../http/header-roles.ts";
import { AddressSet } from "../net/addresses.ts";
import { HostMap } from "../net/hosts.ts";
import type { ProxyContext } from "../proxy/context.ts";
import type { AuthSettings, ServerSettings } from "../settings/settings.ts";
import { EVERY_DOMAIN } from "../settings/settings.ts";
import type { PasswordContext } from "./basic.ts";
import { BasicAuth } from "./basic.ts";
import { ForwardAuth } from "./forward.ts";

export type AuthContext = PasswordContext & ProxyContext;

/** One entry of `auth`. A request must pass every check that it has. */
export class Guard {
  private readonly allowed: AddressSet | undefined;
  private readonly users: AuthSettings["users"];
  private readonly service: string | undefined;
  private readonly basic: BasicAuth | undefined;
  private readonly forward: ForwardAuth | undefined;

  constructor(context: AuthContext, server: ServerSettings, { allowed, users, forward }: AuthSettings) {
    this.users = users;
    this.service = forward && forward.authority + forward.target;
    this.allowed = allowed && new AddressSet(allowed);
    this.basic = users && new BasicAuth(context, users, server.title);
    this.forward = forward && new ForwardAuth(context, server.limits, forward);
  }

  get checksAddress(): boolean {
    return this.allowed !== undefined;
  }

  allows(client: Client): boolean {
    return this.allowed?.has(client.address) ?? true;
  }

  /** Calls `proceed`, now or later, or else answers the exchange. */
  signIn(exchange: Exchange, proceed: () => void): void {
    const { basic, forward } = this;
    if (basic === undefined && forward === undefined) return proceed();
    exchange.request.fields.remove(isIdentity);
    exchange.signedIn = "pending";
    const afterBasic = (): void => {
      const { user } = exchange;
      const cleared = (): void => {
        exchange.signedIn = { user, hash: this.users?.get(user ?? ""), service: this.service };
        proceed();
      };
      if (forward === undefined) cleared();
      else forward.signIn(exchange, cleared);
    };
    if (basic === undefined) afterBasic();
    else basic.signIn(exchange, afterBasic);
  }

  /** For an exchange that an earlier configuration let in. One that is still signing in finishes under that one. */
  stillAdmits({ client, signedIn }: Exchange): boolean {
    if (!this.allows(client) || signedIn === "pending") return this.allows(client);
    const knowsUser =
      this.users === undefined ||
      (signedIn?.hash !== undefined && this.users.get(signedIn.user ?? "") === signedIn.hash);
    return knowsUser && (this.service === undefined || this.service === signedIn?.service);
  }

  close(): void {
    this.forward?.close();
  }
}

/** A domain's own entry takes the place of `*`. */
export class Guards {
  readonly forAll: Guard | undefined;
  private readonly all: ReadonlyMap<string, Guard>;
  private readonly byDomain: HostMap<Guard>;

  constructor(context: AuthContext, settings: ServerSettings) {
    this.all = new Map([...settings.auth].map(([domain, auth]) => [domain, new Guard(context, settings, auth)]));
    this.forAll = this.all.get(EVERY_DOMAIN);
    this.byDomain = new HostMap(this.all);
  }

  get(host: string): Guard | undefined {
    return this.byDomain.empty ? undefined : (this.byDomain.get(host) ?? this.forAll);
  }

  close(): void {
    for (const guard of this.all.values()) guard.close();
  }
}

import type { Client, Exchange } from "../http/exchange.ts";
import { isIdentity } from "../http/header-roles.ts";
import { AddressSet } from "../net/addresses.ts";
import type { ProxyContext } from "../proxy/context.ts";
import type { AuthSettings } from "../settings/auth.ts";
import { signsIn } from "../settings/auth.ts";
import type { Access, Route } from "../settings/route-table.ts";
import type { ServerSettings } from "../settings/settings.ts";
import type { PasswordContext } from "./basic.ts";
import { BasicAuth } from "./basic.ts";
import { ForwardAuth, identityTest } from "./forward.ts";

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
    if (this.allowed === undefined) return true;
    // Through the tunnel, these are the relay's own addresses and not ours.
    const isForeign = client.visit !== undefined && (client.address === "127.0.0.1" || client.address === "::1");
    return !isForeign && this.allowed.has(client.address);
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

/** The guard for each set of rules, made when it is first needed. */
export class Guards {
  private readonly context: AuthContext;
  private readonly settings: ServerSettings;
  private readonly guards = new Map<AuthSettings, Guard>();
  private readonly claimTests = new WeakMap<readonly Route[], ((key: string) => boolean) | undefined>();

  constructor(context: AuthContext, settings: ServerSettings) {
    this.context = context;
    this.settings = settings;
  }

  get(access: Access | undefined): Guard | undefined {
    const auth = access?.auth;
    if (auth === undefined) return undefined;
    const guard = this.guards.get(auth) ?? new Guard(this.context, this.settings, auth);
    this.guards.set(auth, guard);
    return guard;
  }

  /** An app that believes identity headers on one path believes them on all, so its open paths must not bring any. */
  removeClaims({ request }: Exchange, routes: readonly Route[]): void {
    if (!this.claimTests.has(routes)) {
      const copied = routes.flatMap(({ auth }) => auth?.forward?.copied ?? []);
      this.claimTests.set(routes, routes.some(({ auth }) => signsIn(auth)) ? identityTest(copied) : undefined);
    }
    const isClaim = this.claimTests.get(routes);
    if (isClaim !== undefined) request.fields.remove(isClaim);
  }

  close(): void {
    for (const guard of this.guards.values()) guard.close();
  }
}

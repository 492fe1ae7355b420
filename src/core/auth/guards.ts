import type { Exchange } from "../http/exchange.ts";
import { sendFault } from "../http/pages.ts";
import type { UrlPath } from "../net/url-path.ts";
import type { AskContext } from "../proxy/ask.ts";
import { type AuthSettings, hasSessions, signsIn } from "../settings/auth.ts";
import type { Access, Route } from "../settings/route-table.ts";
import type { ServerSettings } from "../settings/settings.ts";
import { identityTest } from "./forward.ts";
import { Guard, type GuardContext } from "./guard.ts";
import type { SignInSite } from "./session-auth.ts";
import { type SessionContext, Sessions } from "./sessions.ts";
import type { SignInRoutes } from "./sign-in-routes.ts";

export type AuthContext = GuardContext & SessionContext & AskContext;

export function usesSessions({ rules }: ServerSettings): boolean {
  return rules.some(({ auth }) => hasSessions(auth));
}

/** The guard for each set of rules, made when it is first needed. */
export class Guards {
  private readonly context: AuthContext;
  private readonly settings: ServerSettings;
  private readonly site: SignInSite;
  private readonly guards = new Map<AuthSettings, Guard>();
  private readonly claimTests = new WeakMap<readonly Route[], ((key: string) => boolean) | undefined>();
  private signInRoutes: Promise<SignInRoutes> | undefined;

  constructor(context: AuthContext, settings: ServerSettings, secureUrl: SignInSite["secureUrl"]) {
    this.context = context;
    this.settings = settings;
    this.site = { title: settings.title, sessions: new Sessions(context), secureUrl };
  }

  start(): void {
    if (usesSessions(this.settings)) this.site.sessions.prepare();
  }

  get(access: Access | undefined): Guard | undefined {
    const auth = access?.auth;
    if (auth === undefined) return undefined;
    const guard = this.guards.get(auth) ?? new Guard(this.context, this.settings, this.site, auth);
    this.guards.set(auth, guard);
    return guard;
  }

  /** `accessOf` gives rules that have sessions: those of the path if they do, and else others of its domain. */
  answerSignIn(
    exchange: Exchange,
    url: UrlPath,
    routes: readonly Route[],
    accessOf: (path: string) => Access | undefined,
  ): void {
    const domain = {
      guardOf: (path: string) => this.get(accessOf(path)),
      hasSeveralIssuers: new Set(routes.flatMap(({ auth }) => auth?.oidc?.issuer ?? [])).size > 1,
    };
    this.signInRoutes ??= import("./sign-in-routes.ts").then(
      ({ SignInRoutes }) => new SignInRoutes(this.context, this.site.sessions),
    );
    this.signInRoutes
      .then((pages) => pages.answer(exchange, url, domain))
      .catch((error: unknown) => sendFault(exchange, error));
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

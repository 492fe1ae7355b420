import { errorText } from "../errors.ts";
import type { Exchange } from "../http/exchange.ts";
import type { Clock } from "../platform/clock.ts";
import type { Log } from "../platform/log.ts";
import type { DataFolder } from "../storage/data-folder.ts";
import { clearCookie, cookiesOf, SESSION_COOKIE, setCookie } from "./cookies.ts";
import type { Person, Session, SessionStore } from "./session-store.ts";

/** Each cookie that is not known yet costs a decryption. */
const MAX_COOKIES_TRIED = 8;

export interface SessionContext {
  readonly platform: { readonly clock: Clock };
  readonly certificates: { readonly data: DataFolder };
  readonly log: Log;
}

/** One server's sessions, as cookies. A host has one cookie for each list of users or provider that it was signed in to. */
export class Sessions {
  private readonly context: SessionContext;
  private opening: Promise<SessionStore> | undefined;

  constructor(context: SessionContext) {
    this.context = context;
  }

  /** Makes the key, so that a data folder that can't take it is reported before anyone tries to sign in. */
  prepare(): void {
    this.store().catch((error: unknown) =>
      this.context.log.message("warn", `Nobody can get a session. ${errorText(error)}`),
    );
  }

  /** The first session that `admits` accepts. The cookie named `preferred` is tried first. */
  async find(exchange: Exchange, preferred: string, admits: (person: Person) => boolean): Promise<Session | undefined> {
    const cookies = cookiesOf(exchange, SESSION_COOKIE).sort(
      (a, b) => Number(b.name === preferred) - Number(a.name === preferred),
    );
    for (const { value } of cookies.slice(0, MAX_COOKIES_TRIED)) {
      const session = await (await this.store()).find(value, exchange.request.host);
      if (session !== undefined && admits(session)) return session;
    }
    return undefined;
  }

  /** Ends the session whose cookie it replaces, which a sign-out could no longer reach. */
  async begin(exchange: Exchange, name: string, person: Person, seconds: number): Promise<void> {
    const replaced = cookiesOf(exchange, SESSION_COOKIE).find((cookie) => cookie.name === name);
    if (replaced !== undefined) await this.end(exchange, replaced.value);
    const value = await (await this.store()).begin(person, exchange.request.host, seconds);
    setCookie(exchange, { name, value }, seconds);
  }

  /** Copies of the cookies stop working too. */
  async endAll(exchange: Exchange): Promise<void> {
    for (const cookie of cookiesOf(exchange, SESSION_COOKIE).slice(0, 4 * MAX_COOKIES_TRIED)) {
      clearCookie(exchange, cookie);
      await this.end(exchange, cookie.value);
    }
  }

  private async end(exchange: Exchange, cookie: string): Promise<void> {
    const store = await this.store();
    const session = await store.find(cookie, exchange.request.host);
    if (session === undefined) return;
    exchange.user ??= session.user;
    await store.end(session);
  }

  private store(): Promise<SessionStore> {
    const { certificates, platform } = this.context;
    this.opening ??= import("./session-store.ts")
      .then(({ SessionStore }) => SessionStore.open(certificates.data, platform.clock))
      .catch((error: unknown) => {
        this.opening = undefined;
        throw error;
      });
    return this.opening;
  }
}

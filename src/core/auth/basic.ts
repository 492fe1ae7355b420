import type { Client, Exchange } from "../http/exchange.ts";
import { Fields } from "../http/fields.ts";
import { sendFault, sendStatus } from "../http/pages.ts";
import type { Platform } from "../platform/platform.ts";
import { detached, latin1Bytes, latin1Text, utf8Bytes } from "../text/bytes.ts";
import { hasRawBytes, nameFromBytes } from "../text/file-names.ts";
import type { Throttle } from "./throttle.ts";

const MAX_REMEMBERED = 1000;
const MAX_WAITING = 64;
const CREDENTIALS = /^Basic +([A-Za-z\d+/]{2,2048}={0,2})$/i;

/** The header that carries credentials: a tunnel's are for the proxy (RFC 9110 section 11.7). */
export function credentialsKey({ request }: Exchange): string {
  return request.method === "CONNECT" ? "proxy-authorization" : "authorization";
}

// RFC 7617. Old clients send Latin-1 whatever charset they are offered.
function decode(header: string): { user: string; password: string } | undefined {
  try {
    const raw = atob(CREDENTIALS.exec(header)?.[1] ?? "");
    const asUtf8 = nameFromBytes(latin1Bytes(raw));
    const [, user, password = ""] = /^([^:]*):(.*)$/s.exec(hasRawBytes(asUtf8) ? raw : asUtf8) ?? [];
    return user === undefined ? undefined : { user, password };
  } catch {
    return undefined;
  }
}

export interface PasswordContext {
  readonly platform: Pick<Platform, "passwords">;
  readonly throttle: Throttle;
}

/** Basic sign-in against bcrypt hashes. Credentials are hashed once, and then remembered. */
export class BasicAuth {
  private readonly context: PasswordContext;
  private readonly users: ReadonlyMap<string, string>;
  private readonly challenge: string;
  /** User names by header. */
  private readonly accepted = new Map<string, string>();
  private readonly waiting = new Map<string, Promise<string | undefined>>();
  /** What each connection has already proved, which holds even while its address is slowed down. */
  private readonly proved = new WeakMap<Client, string>();

  constructor(context: PasswordContext, users: ReadonlyMap<string, string>, realm: string) {
    this.context = context;
    this.users = users;
    this.challenge = `Basic realm="${realm.replace(/[^ !#-[\]-~]/g, "_")}", charset="UTF-8"`;
  }

  signIn(exchange: Exchange, proceed: () => void): void {
    const { client, request } = exchange;
    const header = request.fields.get(credentialsKey(exchange));
    if (header === undefined) return this.ask(exchange);
    // The wait comes before the look-up, which would otherwise test guesses at full speed.
    const wait = this.proved.get(client) === header ? 0 : this.context.throttle.waitFor(client.address);
    const user = this.accepted.get(header);
    const pending = this.waiting.get(header);
    if (wait > 0) return askToWait(exchange, 429, wait, "too many failed sign-ins from this address");
    if (user !== undefined) return this.admit(exchange, header, user, proceed);
    if (pending === undefined && this.waiting.size >= MAX_WAITING)
      return askToWait(exchange, 503, 1, "too many sign-ins at once");
    (pending ?? this.verify(detached(header), client.address))
      .then((name) =>
        name === undefined
          ? this.ask(exchange, "wrong user name or password")
          : this.admit(exchange, header, name, proceed),
      )
      .catch((error: unknown) => sendFault(exchange, error));
  }

  private verify(header: string, address: string): Promise<string | undefined> {
    const result = this.context.throttle
      .attempt(address, () => this.userOf(header))
      .then((user) => {
        if (user === undefined) return undefined;
        if (this.accepted.size >= MAX_REMEMBERED) this.accepted.delete(this.accepted.keys().next().value ?? "");
        this.accepted.set(header, user);
        return user;
      })
      .finally(() => this.waiting.delete(header));
    this.waiting.set(header, result);
    return result;
  }

  private async userOf(header: string): Promise<string | undefined> {
    const given = decode(header);
    // An unknown name takes as long as a known one, so the time says nothing about who exists.
    const hash = given && (this.users.get(given.user) ?? this.users.values().next().value);
    if (given === undefined || hash === undefined) return undefined;
    const matches = await this.context.platform.passwords.matches(given.password, hash);
    return matches && this.users.has(given.user) ? given.user : undefined;
  }

  private admit(exchange: Exchange, header: string, user: string, proceed: () => void): void {
    if (exchange.done) return;
    const key = credentialsKey(exchange);
    if (this.proved.get(exchange.client) !== header) this.proved.set(exchange.client, header);
    exchange.user = user;
    exchange.credentials = header;
    exchange.addedHeaders = Fields.of({ "Remote-User": latin1Text(utf8Bytes(user)) });
    // The password was for us, and goes no further.
    exchange.request.fields.remove((other) => other === key);
    proceed();
  }

  private ask(exchange: Exchange, note?: string): void {
    exchange.note = note;
    const detail = "Sign in to go on.";
    if (exchange.request.method === "CONNECT")
      sendStatus(exchange, 407, detail, { "Proxy-Authenticate": this.challenge });
    else sendStatus(exchange, 401, detail, { "WWW-Authenticate": this.challenge });
  }
}

function askToWait(exchange: Exchange, status: number, seconds: number, note: string): void {
  exchange.note = note;
  sendStatus(exchange, status, `Try again in ${seconds} s: ${note}.`, { "Retry-After": String(seconds) });
}

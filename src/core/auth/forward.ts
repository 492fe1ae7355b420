import { type BodySink, Exchange, type Gateway } from "../http/exchange.ts";
import { Fields } from "../http/fields.ts";
import { isIdentity } from "../http/header-roles.ts";
import { sendFailure, sendFault, sendStatus } from "../http/pages.ts";
import type { RequestHead } from "../http/request.ts";
import type { ResponseHead } from "../http/response.ts";
import { splitTarget } from "../net/url-path.ts";
import { App } from "../proxy/app.ts";
import type { ProxyContext } from "../proxy/context.ts";
import { ProxyCall } from "../proxy/proxy-call.ts";
import type { Limits } from "../settings/limits.ts";
import type { ForwardAuthSettings } from "../settings/settings.ts";
import { latin1Bytes, utf8Text } from "../text/bytes.ts";
import { credentialsKey } from "./basic.ts";

const USER_KEYS = ["remote-user", "x-auth-request-user", "x-authentik-username", "x-forwarded-user", "x-webauth-user"];
/** What describes the original's body or depends on its resource, and headers that some services read in place of ours. */
const NOT_FOR_THE_SERVICE = /^(?:content-|if-|x[-_]original[-_])|^(?:range|expect|upgrade|trailer)$/;
const CLIMBS = /(?:\/|%2f|\\|%5c)(?:\.|%2e){1,2}(?:[/;\\]|%2f|%5c|$)/i;
const ANSWER_SECONDS = 30;

/** The request to the service, as an exchange whose response either lets the original go on or becomes its response. */
class AuthRequest extends Exchange {
  private readonly original: Exchange;
  private readonly proceed: () => void;
  private granted = false;

  constructor(gateway: Gateway, request: RequestHead, original: Exchange, proceed: () => void) {
    super(gateway, request, original.client);
    this.original = original;
    this.proceed = proceed;
    original.responder = { onDrain: () => this.responder?.onDrain(), onCancel: () => this.cancel("the client left") };
  }

  get congested(): boolean {
    return this.original.congested;
  }

  readBody(sink: BodySink): void {
    sink.onBodyEnd(undefined);
  }

  resumeBody(): void {}

  inform(): void {}

  protected transmit(head: ResponseHead | undefined, bytes: Uint8Array | undefined, last: boolean): boolean {
    const { original } = this;
    if (head !== undefined && head.status < 300) this.grant(head.fields);
    else if (head !== undefined) {
      original.note = `auth.forward: ${this.note ?? "the service refused"}`;
      original.respond(head);
    }
    if (this.granted) return true;
    if (!last) return original.write(bytes);
    original.end(bytes);
    return true;
  }

  protected cut(): void {
    sendFailure(this.original, 502, "The sign-in service did not answer.", `auth.forward: ${this.note}`);
    this.granted = false;
  }

  protected release(): void {
    if (!this.granted || this.original.done) return;
    this.original.responder = undefined;
    try {
      this.proceed();
    } catch (error) {
      sendFault(this.original, error);
    }
  }

  private grant(answer: Fields): void {
    const { original } = this;
    const identity = answer.copy().remove((key) => !isIdentity(key));
    const user = USER_KEYS.map((key) => identity.get(key)).find(Boolean);
    this.granted = true;
    original.addedHeaders = (original.addedHeaders ?? new Fields()).remove((key) => identity.has(key)).addAll(identity);
    if (user !== undefined) original.user = utf8Text(latin1Bytes(user));
    // A service may renew its session as it answers.
    if (answer.has("set-cookie")) original.addHeaders(answer.copy().remove((key) => key !== "set-cookie"));
  }
}

/** The service as an app. `name` is what the log calls it. */
export function signInService(
  context: ProxyContext,
  limits: Limits,
  { service }: ForwardAuthSettings,
  name: string,
): App {
  const patience = { ...limits, upstreamSeconds: Math.min(limits.upstreamSeconds, ANSWER_SECONDS) };
  const settings = { to: [service], verify: true, ca: undefined, health: undefined };
  return new App(context, patience, settings, { domain: name, entry: "open" });
}

/** Asks a service whether a request may pass, as Caddy's and Traefik's forward auth do. */
export class ForwardAuth {
  private readonly settings: ForwardAuthSettings;
  private readonly app: App;
  private readonly gateway: Gateway;

  constructor(context: ProxyContext, limits: Limits, settings: ForwardAuthSettings) {
    this.settings = settings;
    this.app = signInService(context, limits, settings, settings.authority);
    this.gateway = { limits, ticker: context.ticker, handle() {}, finished() {}, refused() {} };
  }

  signIn(exchange: Exchange, proceed: () => void): void {
    const { request } = exchange;
    const { authority, target } = this.settings;
    // The service might judge /public/../secret by its beginning. Browsers never send such a path.
    if (CLIMBS.test(splitTarget(request.target).path)) return sendStatus(exchange, 400, "The path has a dot segment.");
    const fields = request.fields.copy().remove((key) => NOT_FOR_THE_SERVICE.test(key));
    const credentials = request.fields.get(credentialsKey(exchange));
    if (credentials !== undefined) fields.set("Authorization", credentials);
    const asked = { ...request, method: "GET", target, fields: fields.set("Host", authority), bodyLength: 0 };
    const authRequest = new AuthRequest(this.gateway, asked, exchange, proceed);
    authRequest.addedHeaders = Fields.of({ "X-Forwarded-Method": request.method, "X-Forwarded-Uri": request.target });
    new ProxyCall(authRequest, this.app, target, "the sign-in check").start();
  }

  close(): void {
    this.app.close();
  }
}

import type { SignInBasis } from "../http/exchange.ts";
import { type BodySink, Exchange, type Gateway } from "../http/exchange.ts";
import { Fields } from "../http/fields.ts";
import { isIdentity } from "../http/header-roles.ts";
import { ownOrigin } from "../http/origins.ts";
import { sendFailure, sendFault, sendStatus } from "../http/pages.ts";
import type { RequestHead } from "../http/request.ts";
import { ResponseHead } from "../http/response.ts";
import { canonicalPath, splitTarget } from "../net/url-path.ts";
import { App } from "../proxy/app.ts";
import type { ProxyContext } from "../proxy/context.ts";
import { ProxyCall } from "../proxy/proxy-call.ts";
import type { ForwardAuthSettings } from "../settings/auth.ts";
import type { Limits } from "../settings/limits.ts";
import { latin1Bytes, utf8Text } from "../text/bytes.ts";
import { credentialsKey } from "./basic.ts";
import { type Check, forbidCaching } from "./check.ts";

const USER_KEYS = ["remote-user", "x-auth-request-user", "x-authentik-username", "x-forwarded-user", "x-webauth-user"];
/** What describes the original's body or depends on its resource, and headers that some services read in place of ours. */
const NOT_FOR_THE_SERVICE = /^(?:content-|if-|x[-_]original[-_])|^(?:range|expect|upgrade|trailer)$/;
const CLIMBS = /(?:\/|%2f|\\|%5c)(?:\.|%2e){1,2}(?:[/;\\]|%2f|%5c|$)/i;
const ANSWER_SECONDS = 30;

/** Tells the headers by which a client might claim an identity. Its own credentials are not among them. */
export function identityTest(copied: readonly string[] = []): (key: string) => boolean {
  // With underscores too, which CGI-style apps can't tell from hyphens.
  const keys = new Set(
    copied.filter((key) => key !== "authorization" && key !== "cookie").map((key) => key.replaceAll("_", "-")),
  );
  return (key) => isIdentity(key) || keys.has(key.replaceAll("_", "-"));
}

/** The request to the service, as an exchange whose response either lets the original go on or becomes its response. */
class AuthRequest extends Exchange {
  private readonly original: Exchange;
  private readonly proceed: () => void;
  private readonly settings: ForwardAuthSettings;
  private granted = false;

  constructor(
    gateway: Gateway,
    request: RequestHead,
    original: Exchange,
    settings: ForwardAuthSettings,
    proceed: () => void,
  ) {
    super(gateway, request, original.client);
    this.settings = settings;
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
      const location = this.signInUrl(head);
      if (head.status < 400 || location !== undefined) forbidCaching(original);
      if (location === undefined) original.respond(head);
      else original.send(ResponseHead.sized(302, cookiesOf(head.fields).add("Location", location), 0));
    }
    if (this.granted || original.done) return true;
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

  /** A 401 that tells a browser neither where to go nor how to sign in. */
  private signInUrl({ status, fields }: ResponseHead): string | undefined {
    const { signIn } = this.settings;
    const { request } = this.original;
    if (signIn === undefined || status !== 401 || /^basic\b/i.test(fields.get("www-authenticate") ?? ""))
      return undefined;
    if (!request.fields.get("accept")?.includes("text/html")) return undefined;
    const back = encodeURIComponent(ownOrigin(this.original) + request.target.replace(/[^!-~]/g, canonicalPath));
    return `${signIn}${signIn.includes("?") ? "&" : "?"}rd=${back}`;
  }

  private grant(answer: Fields): void {
    const { copied = [] } = this.settings;
    const { original } = this;
    const identity = answer.copy().remove((key) => !isIdentity(key) && !copied.includes(key));
    original.request.fields.remove((key) => copied.includes(key));
    const user = USER_KEYS.map((key) => identity.get(key)).find(Boolean);
    this.granted = true;
    original.addedHeaders = (original.addedHeaders ?? new Fields()).remove((key) => identity.has(key)).addAll(identity);
    if (user !== undefined) original.user = utf8Text(latin1Bytes(user));
    // A service may renew its session as it answers.
    if (answer.has("set-cookie")) original.addHeaders(cookiesOf(answer));
  }
}

function cookiesOf(fields: Fields): Fields {
  return fields.copy().remove((key) => key !== "set-cookie");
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
export class ForwardAuth implements Check {
  private readonly settings: ForwardAuthSettings;
  private readonly service: string;
  private readonly app: App;
  private readonly isClaim: (key: string) => boolean;
  private readonly gateway: Gateway;

  constructor(context: ProxyContext, limits: Limits, settings: ForwardAuthSettings) {
    this.settings = settings;
    this.service = settings.authority + settings.target;
    this.isClaim = identityTest(settings.copied);
    this.app = signInService(context, limits, settings, settings.authority);
    this.gateway = { limits, ticker: context.ticker, handle() {}, finished() {}, refused() {} };
  }

  stillHolds({ service }: SignInBasis): boolean {
    return service === this.service;
  }

  signIn(exchange: Exchange, proceed: (basis: SignInBasis) => void): void {
    const { request } = exchange;
    const { authority, target } = this.settings;
    // The service might judge /public/../secret by its beginning. Browsers never send such a path.
    if (CLIMBS.test(splitTarget(request.target).path)) return sendStatus(exchange, 400, "The path has a dot segment.");
    const fields = request.fields
      .remove(this.isClaim)
      .copy()
      .remove((key) => NOT_FOR_THE_SERVICE.test(key));
    const credentials = request.fields.get(credentialsKey(exchange));
    if (credentials !== undefined) fields.set("Authorization", credentials);
    const asked = { ...request, method: "GET", target, fields: fields.set("Host", authority), bodyLength: 0 };
    const authRequest = new AuthRequest(this.gateway, asked, exchange, this.settings, () =>
      proceed({ service: this.service }),
    );
    authRequest.addedHeaders = Fields.of({ "X-Forwarded-Method": request.method, "X-Forwarded-Uri": request.target });
    new ProxyCall(authRequest, this.app, target, "the sign-in check").start();
  }

  close(): void {
    this.app.close();
  }
}

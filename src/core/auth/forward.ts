import type { Exchange } from "../http/exchange.ts";
import { Fields } from "../http/fields.ts";
import { isIdentity } from "../http/header-roles.ts";
import { ownOrigin } from "../http/origins.ts";
import { sendFailure, sendFault, sendStatus } from "../http/pages.ts";
import { MAX_QUESTIONS, type Permits, proceedIfPermitted, TooManyQuestions } from "../http/permission.ts";
import type { RequestHead } from "../http/request.ts";
import { ResponseHead } from "../http/response.ts";
import { HeadRequest, SideRequest } from "../http/side-request.ts";
import type { SignInBasis } from "../http/sign-in.ts";
import { Gate } from "../net/gate.ts";
import { hostOfAuthority, urlHost } from "../net/hosts.ts";
import type { UrlPath } from "../net/url-path.ts";
import { canonicalPath, splitTarget } from "../net/url-path.ts";
import { App } from "../proxy/app.ts";
import type { ProxyContext } from "../proxy/context.ts";
import { ProxyCall } from "../proxy/proxy-call.ts";
import type { ForwardAuthSettings } from "../settings/auth.ts";
import type { Limits } from "../settings/limits.ts";
import { latin1Bytes, utf8Text } from "../text/bytes.ts";
import { credentialsKey } from "./basic.ts";
import { type Check, forbidCaching } from "./check.ts";
import { replaceAppWorker } from "./service-workers.ts";

const USER_KEYS = ["remote-user", "x-auth-request-user", "x-authentik-username", "x-forwarded-user", "x-webauth-user"];
/** What describes the original's body or depends on its resource, and headers that some services read in place of ours. */
const NOT_FOR_THE_SERVICE = /^(?:content-|if-|x[-_]original[-_])|^(?:range|expect|upgrade|trailer)$/;
const CLIMBS = /(?:\/|%2f|\\|%5c)(?:\.|%2e){1,2}(?:[/;\\]|%2f|%5c|$)/i;
const ANSWER_SECONDS = 30;
const QUESTIONS_AT_ONCE = 8;

/** Tells the headers by which a client might claim an identity. Its own credentials are not among them. */
export function identityTest(copied: readonly string[] = []): (key: string) => boolean {
  // With underscores too, which CGI-style apps can't tell from hyphens.
  const keys = new Set(
    copied.filter((key) => key !== "authorization" && key !== "cookie").map((key) => key.replaceAll("_", "-")),
  );
  return (key) => isIdentity(key) || keys.has(key.replaceAll("_", "-"));
}

/** The request to the service, as an exchange whose response either lets the original go on or becomes its response. */
class AuthRequest extends SideRequest {
  private readonly original: Exchange;
  private readonly proceed: () => void;
  private readonly settings: ForwardAuthSettings;
  private granted = false;

  constructor(request: RequestHead, original: Exchange, settings: ForwardAuthSettings, proceed: () => void) {
    super(request, asRouted(original));
    this.settings = settings;
    this.original = original;
    this.proceed = proceed;
    original.responder = { onDrain: () => this.responder?.onDrain(), onCancel: () => this.cancel("the client left") };
  }

  get congested(): boolean {
    return this.original.congested;
  }

  protected transmit(head: ResponseHead | undefined, bytes: Uint8Array | undefined, last: boolean): boolean {
    const { original } = this;
    if (head !== undefined && head.status < 300) this.grant(head.fields);
    else if (head !== undefined) {
      const hasNoSession = head.status === 401 || head.status < 400;
      if (hasNoSession && replaceAppWorker(original)) return true;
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
    original.addHeadersForApp(identity);
    if (user !== undefined) original.user = utf8Text(latin1Bytes(user));
    // A service may renew its session as it answers.
    if (answer.has("set-cookie")) original.addHeaders(cookiesOf(answer));
  }
}

/**
 * Has `X-Forwarded-Host` name the host that was routed, in its normal form. A trusted proxy may have passed on a client's
 * own header, and a service's rule for a host may not cover `HOST.` too.
 */
function asRouted({ gateway, client, request }: Exchange): Pick<Exchange, "gateway" | "client"> {
  const host = request.host || client.reached();
  const named = hostOfAuthority(client.authority ?? "") === host ? client.authority : request.authority;
  return { gateway, client: { ...client, authority: urlHost(host) + (/:\d+$/.exec(named ?? "")?.[0] ?? "") } };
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

  constructor(context: ProxyContext, limits: Limits, settings: ForwardAuthSettings) {
    this.settings = settings;
    this.service = settings.authority + settings.target;
    this.isClaim = identityTest(settings.copied);
    this.app = signInService(context, limits, settings, settings.authority);
  }

  stillHolds({ service }: SignInBasis): boolean {
    return service === this.service;
  }

  signIn(exchange: Exchange, proceed: (basis: SignInBasis) => void): void {
    const { request } = exchange;
    // The service might judge /public/../secret by its beginning. Browsers never send such a path.
    if (CLIMBS.test(splitTarget(request.target).path)) return sendStatus(exchange, 400, "The path has a dot segment.");
    request.fields.remove(this.isClaim);
    const basis = { service: this.service, permits: this.permitsFor(exchange) };
    const authRequest = new AuthRequest(this.questionFor(exchange), exchange, this.settings, () => proceed(basis));
    this.send(authRequest, request.method, request.target);
  }

  /** After a sign-in: asks about the path that was routed too, if a rewrite or another spelling has made it differ. */
  confirm(exchange: Exchange, { path, query }: UrlPath, proceed: () => void): void {
    const routed = canonicalPath(path).replace(/\/{2,}/g, "/");
    if (routed === splitTarget(exchange.request.target).path || path === "*") proceed();
    else proceedIfPermitted(exchange, Promise.resolve(routed + query), proceed);
  }

  /** Each question is asked once, with the request's headers as they are now. */
  permitsFor(exchange: Exchange): Permits {
    const question = this.questionFor(exchange);
    const answers = new Map<string, Promise<boolean>>();
    const gate = new Gate(QUESTIONS_AT_ONCE, MAX_QUESTIONS);
    const ask = async (method: string, target: string): Promise<boolean> => {
      if (exchange.done) return false;
      const request = new HeadRequest(question, asRouted(exchange));
      this.send(request, method, target);
      const { status = 502 } = (await request.head) ?? {};
      // Leaving a file out because the service failed would give a ZIP that looks whole.
      if (status >= 500 || status === 429)
        throw new Error(`auth.forward: ${request.note ?? `the service answered ${status}`}`);
      return status < 300;
    };
    return async (method, target) => {
      const key = `${method} ${target}`;
      if (!answers.has(key) && answers.size >= MAX_QUESTIONS) throw new TooManyQuestions();
      const answer = answers.get(key) ?? gate.run(() => ask(method, target));
      answers.set(key, answer);
      return answer;
    };
  }

  private questionFor(exchange: Exchange): RequestHead {
    const { request } = exchange;
    const { authority, target } = this.settings;
    const fields = request.fields.copy().remove((key) => NOT_FOR_THE_SERVICE.test(key) || this.isClaim(key));
    const credentials = request.fields.get(credentialsKey(exchange));
    if (credentials !== undefined) fields.set("Authorization", credentials);
    return { ...request, method: "GET", target, fields: fields.set("Host", authority), bodyLength: 0 };
  }

  private send(question: Exchange, method: string, target: string): void {
    question.addHeadersForApp(Fields.of({ "X-Forwarded-Method": method, "X-Forwarded-Uri": target }));
    new ProxyCall(question, this.app, this.settings.target, "the sign-in check").start();
  }

  close(): void {
    this.app.close();
  }
}

// Portico as a client of an OpenID provider (OpenID Connect Core section 3.1, RFC 9700).

import * as oauth from "oauth4webapi";
import { errorText } from "../errors.ts";
import { Gate } from "../net/gate.ts";
import { type AskContext, askUrl } from "../proxy/ask.ts";
import type { OidcSettings } from "../settings/auth.ts";
import type { Person } from "./session-store.ts";

const BOUNDS = { seconds: 10, maxBodyBytes: 1 << 20 };
/** Anyone can bring a code, and each costs the provider a request. */
const CODES_AT_ONCE = 8;
const CODES_WAITING = 64;

/** What ties the provider's answer to the browser that set out. */
export interface FlowSecrets {
  readonly state: string;
  readonly nonce: string;
  readonly verifier: string;
}

export interface Wishes {
  /** The provider is to ask who the visitor is, even if it knows. */
  readonly afresh: boolean;
  /** The provider has refused this client the scope `groups`. */
  readonly withoutGroups: boolean;
}

type Statement = Readonly<Record<string, unknown>>;

export function newFlowSecrets(): FlowSecrets {
  return {
    state: oauth.generateRandomState(),
    nonce: oauth.generateRandomNonce(),
    verifier: oauth.generateRandomCodeVerifier(),
  };
}

/** Whether the provider itself has answered that this visitor may not sign in. */
export function isRefusal(error: unknown): boolean {
  return error instanceof oauth.AuthorizationResponseError;
}

/** For the log. It leaves out the errors' causes, which may hold tokens. */
export function describeFailure(error: unknown): string {
  if (error instanceof oauth.AuthorizationResponseError || error instanceof oauth.ResponseBodyError)
    return `the provider said ${[error.error, error.error_description].filter(Boolean).join(": ").slice(0, 300)}`;
  if (error instanceof oauth.WWWAuthenticateChallengeError)
    return `the provider answered ${error.status}; check client_id and client_secret`;
  if (!(error instanceof oauth.OperationProcessingError)) return errorText(error);
  const { cause } = error;
  if (cause instanceof Response) return `${error.message} (${cause.status})`;
  const { attribute, body } = (cause ?? {}) as { attribute?: string; body?: Statement };
  return attribute === "issuer" ? `the provider calls its issuer ${JSON.stringify(body?.issuer)}` : error.message;
}

function textIn(statement: Statement | undefined, claim: string): string | undefined {
  const value = statement?.[claim];
  return typeof value === "string" && value !== "" ? value : undefined;
}

/** `email_verified` vouches only for the address beside it. Some providers send it as text. */
function verifiedEmail(statement: Statement | undefined): string | undefined {
  const flag = statement?.email_verified;
  return flag === true || flag === "true" ? textIn(statement, "email") : undefined;
}

export class Provider {
  private readonly settings: OidcSettings;
  private readonly client: oauth.Client;
  private readonly options: oauth.HttpRequestOptions<string, URLSearchParams | undefined>;
  private readonly codes = new Gate(CODES_AT_ONCE, CODES_WAITING);
  private discovering: Promise<oauth.AuthorizationServer> | undefined;

  constructor(context: AskContext, settings: OidcSettings) {
    this.settings = settings;
    this.client = { client_id: settings.clientId };
    this.options = {
      // The configuration allows http:// only on this machine.
      [oauth.allowInsecureRequests]: settings.issuer.startsWith("http:"),
      async [oauth.customFetch](url, { method, headers, body }) {
        const request = { ...BOUNDS, method, headers, body: body?.toString(), ca: settings.ca };
        const answer = await askUrl(context, new URL(url), request);
        const fields = new Headers();
        answer.fields.forEach((name, value) => void fields.append(name, value));
        return new Response(answer.body.length === 0 ? null : new Uint8Array(answer.body), {
          status: answer.status,
          headers: fields,
        });
      },
    };
  }

  /** Asked anew for each sign-in, so that a browser is not sent to a provider that is down, and new keys are seen at once. */
  discover(): Promise<oauth.AuthorizationServer> {
    const issuer = new URL(this.settings.issuer);
    this.discovering ??= oauth
      .discoveryRequest(issuer, this.options)
      .then((response) => oauth.processDiscoveryResponse(issuer, response))
      .finally(() => {
        this.discovering = undefined;
      });
    return this.discovering;
  }

  get needsGroups(): boolean {
    return this.settings.groups.length > 0;
  }

  async authorizationUrl(
    { state, nonce, verifier }: FlowSecrets,
    redirectUri: string,
    { afresh, withoutGroups }: Wishes,
  ): Promise<string> {
    const { authorization_endpoint: endpoint = "", scopes_supported: scopes } = await this.discover();
    const url = URL.canParse(endpoint) ? new URL(endpoint) : undefined;
    if (url?.protocol !== "https:" && url?.protocol !== new URL(this.settings.issuer).protocol)
      throw new Error("the provider names no https:// authorization_endpoint");
    // Some providers refuse a scope that they don't know.
    const wantsGroups = !withoutGroups && (Array.isArray(scopes) ? scopes.includes("groups") : this.needsGroups);
    const parameters = {
      response_type: "code",
      client_id: this.settings.clientId,
      redirect_uri: redirectUri,
      scope: `openid profile email${wantsGroups ? " groups" : ""}`,
      state,
      nonce,
      code_challenge: await oauth.calculatePKCECodeChallenge(verifier),
      code_challenge_method: "S256",
      ...(afresh && { prompt: "login" }),
    };
    for (const [name, value] of Object.entries(parameters)) url.searchParams.set(name, value);
    return url.href;
  }

  /** Exchanges the code that a browser has brought back. No token is kept. */
  redeem(query: URLSearchParams, flow: FlowSecrets, redirectUri: string): Promise<Person> {
    const { client, options } = this;
    return this.codes.run(async () => {
      const server = await this.discover();
      const answer = oauth.validateAuthResponse(server, client, query, flow.state);
      const response = await oauth.authorizationCodeGrantRequest(
        server,
        client,
        this.credentialsFor(server),
        answer,
        redirectUri,
        flow.verifier,
        options,
      );
      const tokens = await oauth.processAuthorizationCodeResponse(server, client, response, {
        expectedNonce: flow.nonce,
        requireIdToken: true,
      });
      await oauth.validateApplicationLevelSignature(server, response, options);
      const token = oauth.getValidatedIdTokenClaims(tokens) as oauth.IDToken;
      return this.personOf(token, await this.userInfo(server, token, tokens.access_token));
    });
  }

  /** Many providers put only `sub` in the ID token (Core section 5.4). */
  private async userInfo(
    server: oauth.AuthorizationServer,
    token: oauth.IDToken,
    accessToken: string,
  ): Promise<Statement | undefined> {
    const isWhole = token.email !== undefined && token.email_verified !== undefined && token.groups !== undefined;
    if (isWhole || server.userinfo_endpoint === undefined) return undefined;
    const response = await oauth.userInfoRequest(server, this.client, accessToken, this.options);
    return oauth.processUserInfoResponse(server, this.client, token.sub, response);
  }

  private personOf(token: oauth.IDToken, info: Statement | undefined): Person {
    const { issuer, clientId } = this.settings;
    const groups = [token.groups ?? info?.groups].flat().filter((group) => typeof group === "string");
    return {
      user: textIn(token, "preferred_username") ?? textIn(info, "preferred_username") ?? token.sub,
      claims: { issuer, clientId, subject: token.sub, email: verifiedEmail(token) ?? verifiedEmail(info), groups },
    };
  }

  private credentialsFor({
    token_endpoint_auth_methods_supported: methods,
  }: oauth.AuthorizationServer): oauth.ClientAuth {
    const { clientId, clientSecret } = this.settings;
    if (clientSecret === undefined) return oauth.None();
    if (methods?.includes("client_secret_post") && !methods.includes("client_secret_basic"))
      return oauth.ClientSecretPost(clientSecret);
    // The library escapes "-" and "_" too, which providers that skip the decoding (RFC 6749 section 2.3.1) then refuse.
    const credentials = btoa([clientId, clientSecret].map(encodeURIComponent).join(":"));
    return (_server, _client, _body, headers) => headers.set("Authorization", `Basic ${credentials}`);
  }
}

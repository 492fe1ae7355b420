// OpenID providers on loopback: the certified `oidc-provider`, and one that gives whatever answer a test asks for.
import { createHash } from "node:crypto";
import https from "node:https";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { listen, newIdentity } from "./apps.js";

export const CLIENT = { client_id: "portico-test", client_secret: "s3cret: with/odd+letters" };
export const identity = await newIdentity("127.0.0.1");
const [keys, strangers] = [await generateKeyPair("RS256", { extractable: true }), await generateKeyPair("RS256")];

async function serve(handle) {
  const app = await listen(https.createServer(identity, (request, response) => handle(request, response)));
  return { ...app, issuer: `https://127.0.0.1:${app.port}` };
}

/** `accounts` holds claims by login name. Its own development pages take any password. */
export async function realProvider(redirectUris, accounts) {
  const { default: Provider } = await import("oidc-provider");
  const app = await serve((request, response) => handle(request, response));
  const handle = new Provider(app.issuer, {
    clients: [{ ...CLIENT, redirect_uris: redirectUris }],
    jwks: { keys: [await exportJWK(keys.privateKey)] },
    cookies: { keys: ["test"] },
    claims: { email: ["email", "email_verified"], profile: ["preferred_username"], groups: ["groups"] },
    pkce: { required: () => true },
    ttl: { Session: 600, Interaction: 600, Grant: 600, AccessToken: 600, IdToken: 600 },
    findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, ...accounts[sub] }) }),
  }).callback();
  return app;
}

/**
 * `grant(authorizationUrl, answer)` gives the path and query that the browser would be sent back to. An answer has
 * `token` (claims over the usual ones), `info` (for the userinfo endpoint) and `forged` (signed by another key).
 */
export async function mockProvider() {
  const codes = new Map();
  const answers = {
    "/.well-known/openid-configuration": () => ({
      issuer: app.issuer,
      ...{ authorization_endpoint: `${app.issuer}/authorize`, token_endpoint: `${app.issuer}/token` },
      ...{ userinfo_endpoint: `${app.issuer}/userinfo`, jwks_uri: `${app.issuer}/jwks` },
      scopes_supported: ["openid", "email", "groups"],
      // It offers both, and its client is registered for the second.
      token_endpoint_auth_methods_supported: ["client_secret_basic", "client_secret_post"],
    }),
    "/jwks": async () => ({ keys: [await exportJWK(keys.publicKey)] }),
    "/userinfo": ({ headers }) => ({ sub: "id-1", ...codes.get(headers.authorization.slice(7)).info }),
    async "/token"(request) {
      const form = new URLSearchParams(Buffer.concat(await request.toArray()).toString());
      const { asked, token, forged } = codes.get(form.get("code"));
      const challenge = createHash("sha256").update(form.get("code_verifier")).digest("base64url");
      if (form.get("client_secret") !== CLIENT.client_secret) return { error: "invalid_client" };
      if (challenge !== asked.get("code_challenge")) return { error: "invalid_grant" };
      const now = Math.floor(Date.now() / 1000);
      const claims = {
        iss: app.issuer,
        aud: asked.get("client_id"),
        sub: "id-1",
        nonce: asked.get("nonce"),
        iat: now,
        exp: now + 60,
        ...token,
      };
      const signed = await new SignJWT(claims)
        .setProtectedHeader({ alg: "RS256" })
        .sign((forged ? strangers : keys).privateKey);
      return { token_type: "Bearer", access_token: form.get("code"), id_token: signed };
    },
  };
  const app = await serve(async (request, response) => {
    if (app.down) return request.socket.destroy();
    const answer = (await answers[request.url]?.(request)) ?? { error: "not_found" };
    response.writeHead(answer.error ? 400 : 200, { "Content-Type": "application/json" }).end(JSON.stringify(answer));
  });
  app.grant = (url, answer) => {
    const [asked, code] = [new URL(url).searchParams, crypto.randomUUID()];
    codes.set(code, { asked, ...answer });
    return `${new URL(asked.get("redirect_uri")).pathname}?${new URLSearchParams({ code, state: asked.get("state"), iss: app.issuer })}`;
  };
  return app;
}

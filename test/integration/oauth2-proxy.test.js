// The manual's recipe, with the real oauth2-proxy between Chromium and a real OpenID provider.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { it } from "node:test";
import {
  freePort,
  manualBlocks,
  needsBrowser,
  needsTool,
  onEachRuntime,
  openBrowser,
  request,
  startSite,
  startTool,
  until,
  webApp,
} from "../support/index.js";
import { CLIENT, identity, realProvider } from "../support/providers.js";

const HOST = "one.example.test";
const EMAIL = "ann@example.test";
const needs = {
  ...needsBrowser(),
  ...needsTool("oauth2-proxy", "micromamba create -p DIR -c conda-forge oauth2-proxy, and add DIR/bin to PATH"),
};
const app = await webApp();

/** The recipe's server, with the ports of this test in place of its own. */
function recipeFor(proxyPort) {
  const text = manualBlocks("guides/recipes.md", "jsonc")[0];
  const ports = { 3001: app.port, 4180: proxyPort };
  const { routes, ...server } = JSON.parse(text.replace(/\b(3001|4180)\b/g, (port) => ports[port])).guarded;
  return { ...server, routes: Object.fromEntries(Object.entries(routes).filter(([key]) => key.startsWith(HOST))) };
}

async function startOauth2Proxy(t, port, site) {
  const authority = `${HOST}:${site.ports.secure}`;
  const accounts = { ann: { email: EMAIL, email_verified: true } };
  const { issuer } = await realProvider([`https://${authority}/oauth2/callback`], accounts);
  const ofRecipe = ["--reverse-proxy", "--set-xauthrequest", `--whitelist-domain=${authority}`];
  const ofProvider = [
    "--provider=oidc",
    `--oidc-issuer-url=${issuer}`,
    `--provider-ca-file=${site.folder}/provider.pem`,
    `--client-id=${CLIENT.client_id}`,
    `--client-secret=${CLIENT.client_secret}`,
    "--code-challenge-method=S256",
    "--email-domain=example.test",
  ];
  const own = [`--http-address=127.0.0.1:${port}`, `--cookie-secret=${randomBytes(16).toString("hex")}`];
  const tool = startTool("oauth2-proxy", [...ofRecipe, ...ofProvider, ...own], {});
  t.after(() => tool.child.kill());
  await until(
    () => `oauth2-proxy to listen:\n${tool.output}`,
    () => request("/ping", { host: "127.0.0.1", port }).catch(() => false),
  );
}

onEachRuntime("oauth2-proxy", (runtime) => {
  it("signs a browser in and out, and tells the app who it is", needs, async (t) => {
    const port = await freePort();
    const site = await startSite(t, runtime, { config: recipeFor(port), beside: { "provider.pem": identity.ca } });
    await startOauth2Proxy(t, port, site);
    const forged = { "X-Auth-Request-Email": "eve@example.test" };
    assert.equal((await site.request("/", { host: HOST, secure: true, headers: forged })).status, 401);

    const trust = [site.rootPath, `${site.folder}/provider.pem`];
    const page = await openBrowser(t, { trust, extraHTTPHeaders: forged });
    const origin = `https://${HOST}:${site.ports.secure}`;
    const signIn = page.getByRole("button", { name: "Sign in with OpenID Connect" });
    await page.goto(`${origin}/a?b=1&c=2`);
    await signIn.click();
    await page.locator("[name=login]").fill("ann");
    await page.locator("[name=password]").fill("any");
    await page.getByRole("button", { name: "Sign-in" }).click();
    await page.getByRole("button", { name: "Continue" }).click();
    await page.waitForURL(`${origin}/a?b=1&c=2`);
    assert.equal(JSON.parse(await page.locator("body").textContent()).headers["x-auth-request-email"], EMAIL);

    await page.goto(`${origin}/oauth2/sign_out?rd=/a`);
    await signIn.waitFor();
    assert.equal(new URL(page.url()).pathname, "/oauth2/sign_in");
  });
});

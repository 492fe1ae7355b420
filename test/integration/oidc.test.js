import assert from "node:assert/strict";
import { it } from "node:test";
import {
  cli,
  needsBrowser,
  onEachRuntime,
  openBrowser,
  sharedSite,
  startSite,
  tempFolder,
  webApp,
} from "../support/index.js";
import { CLIENT, identity, mockProvider, realProvider } from "../support/providers.js";
import { SIGN_OUT, Visitor } from "../support/visitor.js";

const [app, provider, second] = [await webApp(), await mockProvider(), await mockProvider()];
const ANN = { email: "Ann@Example.test", email_verified: true, preferred_username: "änn" };
const ROLES = "urn:zitadel:iam:org:project:roles";
const guard = (allow, { issuer } = provider, more = {}) => ({
  oidc: { ...CLIENT, client_secret: { file: "secret" }, issuer, ca: "provider.pem", allow, ...more },
});
const planWith = (routes) => ({
  config: { routes, path: { web_root: "." } },
  beside: { "provider.pem": identity.ca, secret: CLIENT.client_secret },
});
const PLAN = planWith({
  "app.test": { to: app.port, auth: guard({ emails: ["ann@example.test", "kim@example.test"], groups: ["family"] }) },
  "app.test/admin": { auth: guard({ groups: ["admins"] }) },
  "app.test/mail": { auth: guard({ emails: [ANN.email] }) },
  "app.test/subject": { auth: guard({ subjects: ["id-7"] }) },
  "app.test/entra": { auth: guard({ emails: [ANN.email] }, provider, { trust_emails: true }) },
  "app.test/zitadel": { auth: guard({ groups: ["staff"] }, provider, { groups_claim: ROLES }) },
  "app.test/second": { auth: guard({ groups: ["family"] }, second) },
});

/** Gives the provider's URL that a browser ends up at. */
async function setOut(visitor, target = "/") {
  return (await visitor.open((await visitor.open(target)).headers.location)).headers.location;
}

async function signIn(site, answer, target) {
  const visitor = new Visitor(site, "app.test");
  const { status, headers } = await visitor.open(provider.grant(await setOut(visitor, target), answer));
  return { visitor, status, headers };
}

onEachRuntime("oidc", (runtime) => {
  const site = sharedSite(runtime, { ...PLAN, args: ["--workers", "2"] });

  it("tells the app who signed in, as text, and opens only what would admit them", async () => {
    const { visitor, headers } = await signIn(
      site,
      { info: { ...ANN, groups: ["family", "x,admins", "a\r\nb: c"] } },
      "/a?b",
    );
    assert.deepEqual([headers.location, visitor.cookies.size], ["/a?b", 1]);
    const seen = (await visitor.request("/", { headers: { "Remote-Groups": "admins", Authorization: "Bearer mine" } }))
      .json.headers;
    assert.deepEqual(
      [
        Buffer.from(seen["remote-user"], "latin1").toString(),
        seen["remote-email"],
        seen["remote-groups"],
        seen.authorization,
        seen.cookie,
      ],
      ["änn", "Ann@Example.test", "family,x%2Cadmins,a%0D%0Ab: c", "Bearer mine", undefined],
    );
    assert.equal(seen["remote-subject"], "id-1");
    assert.deepEqual([await visitor.statusAt("/admin"), await visitor.statusAt("/second")], [401, 401]);
    assert.equal((await site.request("/", { host: "app.test", secure: true })).status, 401);
  });

  it("admits only those whom `allow` lists, by an address that is verified", async () => {
    const refused = [
      { token: { ...ANN, email_verified: false } },
      { token: { ...ANN, email_verified: "false" } },
      { token: { email: ANN.email } },
      { token: { email: ANN.email }, info: { email: "eve@example.test", email_verified: true } },
      { token: { email: "\u212aim@example.test", email_verified: true } },
      { token: { groups: "not-family", preferred_username: ANN.email } },
    ];
    for (const answer of refused) {
      const { status, visitor } = await signIn(site, answer);
      assert.deepEqual([status, visitor.cookies.size], [403, 0], JSON.stringify(answer));
    }
    const { visitor } = await signIn(site, { token: { email: "ann@example.test", groups: "family" } });
    const seen = (await visitor.request("/")).json.headers;
    assert.deepEqual([seen["remote-user"], seen["remote-email"]], ["id-1", undefined]);
  });

  it("admits by subject, by a trusted address, and by another claim, each on its own route alone", async () => {
    for (const [target, token] of [
      ["/subject", { sub: "id-7" }],
      ["/entra", { email: ANN.email }],
      ["/entra", { ...ANN, email_verified: false }],
      ["/zitadel", { [ROLES]: { staff: { 1: "example.test" } } }],
    ]) {
      const { visitor } = await signIn(site, { token, info: { sub: token.sub ?? "id-1" } }, target);
      assert.deepEqual([await visitor.statusAt(target), await visitor.statusAt("/mail")], [200, 401], target);
    }
    assert.equal((await signIn(site, { token: { groups: ["staff"] } }, "/zitadel")).status, 403);
  });

  it("bears 500 groups, a failing userinfo, and a clock that is off", async () => {
    const groups = [...Array.from({ length: 500 }, () => crypto.randomUUID()), "family"];
    const { visitor } = await signIn(site, { token: { groups } });
    const told = (await visitor.request("/")).json.headers["remote-groups"];
    assert.deepEqual([told.length <= 3000, told.split(",")[0]], [true, "family"]);
    const now = Math.floor(Date.now() / 1000);
    for (const answer of [
      { token: ANN, info: { error: "server_error" } },
      { token: { ...ANN, iat: now + 45, nbf: now + 45 } },
      { token: { ...ANN, iat: now - 105, exp: now - 45 } },
    ])
      assert.equal((await signIn(site, answer)).status, 303, JSON.stringify(answer));
  });

  it("refuses a token that is not for this sign-in", async () => {
    const faults = [{ nonce: "other" }, { nonce: undefined }, { aud: "other" }, { iss: second.issuer }, { exp: 1e9 }];
    const answers = [
      ...faults.map((fault) => ({ token: { ...ANN, ...fault } })),
      { token: ANN, forged: true },
      { info: { ...ANN, sub: "id-2" } },
    ];
    for (const answer of answers) {
      const { status, visitor } = await signIn(site, answer);
      assert.deepEqual([status, visitor.cookies.size], [502, 0], JSON.stringify(answer));
    }
  });

  it("takes an answer once, and only in the browser that asked for it", async () => {
    const [victim, attacker] = [new Visitor(site, "app.test"), new Visitor(site, "app.test")];
    const own = provider.grant(await setOut(victim), { token: ANN });
    const foreign = provider.grant(await setOut(attacker), { token: ANN });
    assert.equal((await victim.open(foreign)).status, 400);
    assert.equal((await victim.open(own)).status, 303);
    // The Back button brings the answer again. That leads on, and begins no second session.
    const again = await victim.open(own);
    assert.deepEqual([again.status, again.headers["set-cookie"]], [303, undefined]);
    await victim.post(SIGN_OUT);
    assert.equal((await victim.open(own)).status, 400);
    const stolen = own.replace(/state=[^&]*/, /state=[^&]*/.exec(foreign)[0]);
    assert.equal((await attacker.open(stolen)).status, 502);
    const cancelled = provider.grant(await setOut(attacker), {}).replace(/code=[^&]*/, "error=access_denied");
    assert.equal((await attacker.open(cancelled)).status, 403);
    for (const named of [`&iss=${encodeURIComponent(second.issuer)}`, ""]) {
      const mixedUp = provider.grant(await setOut(attacker), { token: ANN }).replace(/&iss=.*/, named);
      assert.equal((await attacker.open(mixedUp)).status, 502);
    }
  });

  it("asks once more without the scope for groups, if the provider refuses it", async () => {
    const visitor = new Visitor(site, "app.test");
    const refuse = (url) => visitor.open(provider.grant(url, {}).replace(/code=[^&]*/, "error=invalid_scope"));
    const first = await setOut(visitor, "/admin");
    const again = (await refuse(first)).headers.location;
    assert.deepEqual(
      [first, again].map((url) => new URL(url).searchParams.get("scope")),
      ["openid profile email groups", "openid profile email"],
    );
    assert.equal((await refuse(again)).status, 403);
  });

  it("lets each of twenty tabs finish, and keeps unfinished ones from filling the head", async () => {
    const visitor = new Visitor(site, "app.test");
    const urls = await Promise.all(Array.from({ length: 20 }, (_, at) => setOut(visitor, `/${at}`)));
    for (const at of [0, 19, 7])
      assert.equal((await visitor.open(provider.grant(urls[at], { token: ANN }))).headers.location, `/${at}`);
    await visitor.post(SIGN_OUT);
    for (let count = 0; count < 8; count++) await setOut(visitor, `/${"x".repeat(1000)}`);
    assert.ok(visitor.cookie.length < 6500);
  });

  it("starts, reloads and keeps its sessions while the provider is down, and says so to newcomers", async (t) => {
    const own = await startSite(t, runtime, PLAN);
    const { visitor } = await signIn(own, { token: ANN });
    const probe = async () =>
      (await cli(runtime, ["check", "--probe", "--data", own.data], { cwd: own.folder })).stdout;
    assert.match(await probe(), /auth\.oidc of app\.test: https:\S+ answers/);
    provider.down = true;
    t.after(() => Object.assign(provider, { down: false }));
    await own.stop();
    await own.start();
    const stranger = new Visitor(own, "app.test");
    const page = await stranger.open((await stranger.open("/")).headers.location);
    assert.deepEqual([page.status, /provider is down/.test(page.text), await visitor.statusAt("/")], [502, true, 200]);
    await own.logs(/502 .*auth\.oidc: /);
    assert.match(await probe(), /auth\.oidc of app\.test: .*Start the provider/);
    await own.reconfigure(({ routes }) => routes["app.test"].auth.oidc.allow.emails.shift());
    assert.equal(await visitor.statusAt("/"), 401);
  });

  it("is known to check, and shows its secret to nobody", async () => {
    const { stdout } = await cli(runtime, ["check", "--explain", "https://app.test/"], { cwd: site.folder });
    assert.match(
      stdout,
      /auth +2 e-mails and 1 group of https:.*\n +redirect URI +https:\/\/app\.test\/_portico\/auth\/callback/,
    );
    assert.equal((await site.request("/secret")).status, 404);
    assert.doesNotMatch(stdout + site.program.stdout + site.program.stderr, /s3cret/);
    const oidc = { ...CLIENT, issuer: "https://id.test", allow: { groups: ["a"] } };
    const auth = {
      "a.test": { oidc: { ...oidc, allow: undefined } },
      "b.test": { oidc: { ...oidc, allow: {} } },
      "c.test": { oidc: { ...oidc, issuer: "http://id.test" } },
      "d.test": { oidc: { ...oidc, allow: { emails: ["*@example.test"] } } },
      "e.test": { oidc, users: {} },
    };
    const cwd = tempFolder({ "config.json": JSON.stringify({ site: { domain_local: ["*.test"], auth } }, null, 1) });
    const { stderr } = await cli(runtime, ["check"], { cwd });
    assert.match(
      stderr,
      /5 errors.*allow.*lets nobody in.*could pose as the provider.*not one e-mail address.*not by both/s,
    );
    assert.doesNotMatch(stderr, /s3cret/);
  });

  it("signs in and out in Chromium, at oidc-provider", needsBrowser(), async (t) => {
    const own = await startSite(t, runtime, async ({ ports }) => {
      const accounts = { ann: { ...ANN, groups: ["family"] }, eve: { email: ANN.email, email_verified: false } };
      const real = await realProvider([`https://app.test:${ports.secure}/_portico/auth/callback`], accounts);
      return planWith({ "app.test": { to: app.port, auth: guard({ emails: [ANN.email] }, real) } });
    });
    const page = await openBrowser(t, { trust: [own.rootPath, `${own.folder}/provider.pem`] });
    const origin = `https://app.test:${own.ports.secure}`;
    const logIn = async (name) => {
      await page.locator("[name=login]").fill(name);
      await page.locator("[name=password]").fill("any");
      await page.getByRole("button", { name: "Sign-in" }).click();
      await page.getByRole("button", { name: "Continue" }).click();
    };
    await page.goto(`${origin}/a?b=1`);
    await logIn("eve");
    await page.getByRole("link", { name: "Use another account" }).click();
    await logIn("ann");
    await page.waitForURL(`${origin}/a?b=1`);
    const { headers } = JSON.parse(await page.locator("body").textContent());
    assert.deepEqual(
      [headers["remote-email"], headers["remote-groups"], headers.cookie],
      [ANN.email, "family", undefined],
    );
    await page.goto(origin + SIGN_OUT);
    await page.getByRole("button", { name: "Sign out" }).click();
    await page.getByRole("heading", { name: "Signed out" }).waitFor();
    assert.deepEqual(await page.context().cookies(origin), []);
  });
});

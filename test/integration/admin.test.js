import assert from "node:assert/strict";
import fs from "node:fs";
import https from "node:https";
import path from "node:path";
import { before, it } from "node:test";
import { ACCOUNT_COOKIE, ID, makeToken, PASSWORD, Person, signedIn } from "../support/accounts.js";
import { ORDINARY } from "../support/disks.js";
import { cli, onEachRuntime, sharedSite, startSite, webApp } from "../support/index.js";
import { SIGN_IN, SIGN_OUT } from "../support/visitor.js";

const [app, other, engine] = [await webApp(), await webApp(), await webApp()];
const SECRETS = [
  "hidden-bearer",
  "hidden-command",
  "hidden-comment",
  "$2b$10$N9qo8uLOickgx2ZMRZoMyeIjZAgcfl7p92ldGxad68LJZdL17lhWy",
];
const PLAIN = {
  accounts: { host: ID, users: { ann: [], bob: [], eve: [] }, admins: ["ann", "eve"] },
  routes: { "say.test": { respond: { body: "first" } } },
};
const guarded = ({ folder }) => ({
  config: {
    ...PLAIN,
    headers: { "*": { "Access-Control-Allow-Origin": "*", "X-Frame-Options": "SAMEORIGIN" } },
    containers: { domain: "boxes.test", engine: `tcp://127.0.0.1:${engine.port}` },
    http: { post: `echo ${SECRETS[1]}` },
    routes: {
      ...PLAIN.routes,
      "api.test": { to: app.port, request_headers: { Authorization: SECRETS[0] } },
      "old.test": { to: app.port, auth: { users: { joe: SECRETS[3] } } },
      "php.test": { root: "www", php: `unix:${folder}/php.sock` },
    },
  },
});
const CALLS = [
  "GET ",
  "GET state",
  "GET config",
  "HEAD config",
  "PUT config",
  "PUT config?check",
  "PUT config?version=1",
  `POST test?to=${other.port}`,
  "POST invitation?name=bob",
  "GET unknown",
];

const fileOf = (site) => path.join(site.folder, "config.json");
const onDisk = (site) => fs.readFileSync(fileOf(site), "utf8");
const said = async (site) => (await site.request("/", { secure: true, host: "say.test" })).text;
const edit = (change) => (text) => {
  const config = JSON.parse(text);
  change(config.site, config);
  return JSON.stringify(config, null, 2);
};
const say = (body) => (text) => text.replace(/"body": "\w+"/, `"body": "${body}"`);

/** Spares most calls a handshake. With workers, each call still connects anew, so that any of them may take it. */
const agent = new https.Agent({ keepAlive: true });

/** A request as the page makes it. A header that is undefined is left out. */
function call(person, line, headers = {}, body = "{}") {
  const [method, target] = line.split(" ");
  const { origin, host } = person.urlOf(ID);
  const all = Object.entries({ Origin: origin, "Content-Type": "application/json", ...headers });
  return person.at(ID).request(`/_portico/admin/${target}`, {
    method,
    agent: person.site.plan.args ? false : agent,
    host,
    headers: Object.fromEntries(all.filter(([, value]) => value !== undefined)),
    ...(/^P/.test(method) && { body }),
  });
}

async function save(person, change, query = "", headers = {}) {
  const file = await call(person, "GET config", headers);
  assert.equal(file.status, 200, file.text);
  return call(person, `PUT config${query}`, { "If-Match": file.headers.etag, ...headers }, change(file.text));
}

async function allAnswer(status, person, headers, calls = CALLS) {
  for (const line of calls)
    assert.equal((await call(person, line, headers)).status, status, `${line} ${JSON.stringify(headers)}`);
}

function hasNoSecret({ text }) {
  for (const secret of SECRETS) assert.ok(!text.includes(secret), text);
}

onEachRuntime("the admin page's guards", (runtime) => {
  const site = sharedSite(runtime, guarded);
  let ann;
  before(async () => {
    ann = await signedIn(await site.ready, "ann");
  });

  it("refuses every call to strangers, to other people, and after signing out", async () => {
    await allAnswer(401, new Person(site));
    await allAnswer(403, await signedIn(site, "bob"));
    assert.match((await new Person(site).open(`${ID}/_portico/admin/`)).text, /<h1>Sign in</);
    const eve = await signedIn(site, "eve");
    const { cookie } = eve.at(ID);
    await allAnswer(200, new Person(site), { Cookie: cookie }, ["GET state"]);
    await eve.request(ID + SIGN_OUT, { form: {} });
    await allAnswer(401, new Person(site), { Cookie: cookie });
    assert.equal(other.connections, 0);
  });

  it("does not exist without admins", async (t) => {
    const bare = await startSite(t, runtime, { config: { accounts: { host: ID, users: { ann: [] } } } });
    const person = await signedIn(bare, "ann");
    for (const line of CALLS) assert.equal((await call(person, line)).status, /^PUT/.test(line) ? 405 : 404, line);
  });

  it("needs its own origin and host, and JSON", async () => {
    const writes = CALLS.filter((line) => /^P/.test(line));
    for (const Origin of [ann.urlOf("say.test").origin, "null", `https://${ID}`]) await allAnswer(403, ann, { Origin });
    await allAnswer(403, ann, { Origin: undefined }, writes);
    await allAnswer(403, ann, { Origin: undefined, "Sec-Fetch-Site": "same-site" }, CALLS.slice(1));
    for (const type of [undefined, "text/plain", "text/plain; application/json"])
      await allAnswer(415, ann, { "Content-Type": type }, writes);
    const elsewhere = await site.request("/_portico/admin/config", {
      secure: true,
      headers: { Cookie: ann.at(ID).cookie },
    });
    assert.equal(elsewhere.status, 404);
  });

  it("allows no CORS or framing, whatever `headers` says", async () => {
    assert.equal((await site.request("/", { secure: true })).headers["access-control-allow-origin"], "*");
    for (const line of ["GET ", "GET config", "OPTIONS config"]) {
      const { headers } = await call(ann, line);
      assert.doesNotMatch(Object.keys(headers).join(), /access-control/);
      assert.equal(headers["x-frame-options"], "DENY");
      assert.match(headers["content-security-policy"], /frame-ancestors 'none'/);
    }
  });

  it("keeps the session in a host-only cookie that scripts can't read", async () => {
    const { headers } = await new Person(site).request(`${ID}${SIGN_IN}`, {
      form: { user: "ann", password: PASSWORD },
    });
    assert.match(
      headers["set-cookie"].find((line) => line.startsWith(`${ACCOUNT_COOKIE}=`)),
      /HttpOnly/,
    );
  });

  it("takes only a token for the configuration, and only for that", async () => {
    const script = new Person(site);
    const sending = async (host) => ({ Origin: undefined, "Portico-Token": await makeToken(ann, { host }) });
    const [own, forApps] = [await sending(ID), await sending("")];
    assert.equal((await save(script, say("token"), "", own)).status, 200);
    assert.equal(await said(site), "token");
    await allAnswer(
      403,
      script,
      own,
      CALLS.filter((line) => !line.includes("config")),
    );
    await allAnswer(403, script, forApps);
    await allAnswer(401, script, { "Portico-Token": "wrong" }, ["GET config"]);
  });

  const route = (make) => (server) => (server.routes["new.test"] = make(server.routes));
  const maskOf = (routes) => routes["api.test"].request_headers.Authorization;
  for (const [title, change, reason] of [
    ["a new command", (server) => (server.websocket = { "/x": "cat" }), /websocket/],
    ["another command", (server) => (server.http.post = "cat"), /site\.http/],
    ["new PHP", route((routes) => routes["php.test"]), /PHP of new/],
    ["PHP's source", (server) => delete server.routes["php.test"].php, /PHP of php/],
    ["a Unix socket", route(() => `unix:${site.folder}/app.sock`), /Unix socket/],
    ["a new root", route(() => ({ root: "data" })), /root/],
    ["a new root in a case", route(() => ({ to: app.port, when: [{ method: ["GET"], root: "data" }] })), /root/],
    ["another web root", (server) => (server.path.web_root = "."), /site\.path/],
    ["the engine's port", route(() => engine.port), /engine's port/],
    ["a secret's new address", (server) => (server.routes["api.test"].to = other.port), /where it is sent/],
    ["a secret's second address", route((routes) => ({ ...routes["api.test"], to: other.port })), /where it is sent/],
    ["a new hash", (server) => (server.routes["old.test"].auth.users.max = SECRETS[3]), /password hash/],
    ["a mask as a body", route((routes) => ({ respond: { body: maskOf(routes) } })), /mask/],
    ["a mask in an answer", route((routes) => ({ to: app.port, headers: { Authorization: maskOf(routes) } })), /mask/],
  ])
    it(`refuses ${title}`, async () => {
      const earlier = onDisk(site);
      for (const query of ["?check", ""]) {
        const answer = await save(ann, edit(change), query);
        assert.equal(answer.status, 403, answer.text);
        assert.match(answer.text, reason);
        hasNoSecret(answer);
      }
      assert.equal(onDisk(site), earlier);
    });

  it("changes nothing for a stale or missing tag, an invalid text, an unknown version or a trial", async () => {
    const { headers, text } = await call(ann, "GET config");
    assert.equal((await save(ann, say("kept"))).status, 200);
    const earlier = onDisk(site);
    assert.equal((await call(ann, "PUT config", { "If-Match": headers.etag }, text)).status, 412);
    assert.equal((await call(ann, "PUT config", {}, text)).status, 428);
    for (const [status, change, query] of [
      [422, (text) => text.slice(0, -3)],
      [422, (text) => text.replace('"respond"', '"respnod"')],
      [422, edit(route(() => ({ to: app.port, auth: { allow: 1 } })))],
      [404, String, "?version=../../config.json"],
      [200, String, "?check"],
    ]) {
      const answer = await save(ann, (text) => change(say("lost")(text)), query);
      assert.equal(answer.status, status, answer.text);
      hasNoSecret(answer);
      assert.deepEqual([onDisk(site), await said(site)], [earlier, "kept"]);
    }
  });

  it("warns of a lock-out", async () => {
    for (const [change, warning] of [
      [(server) => (server.accounts.admins = ["eve"]), /no longer be an admin/],
      [(server) => (server.routes[ID] = { auth: { allow_ip: ["127.9.9.9"] } }), /shut out/],
      [(server) => (server.accounts.admins = ["ann"]), /^none$/],
    ]) {
      const answer = await save(ann, edit(change), "?check");
      assert.match(answer.json.lockOut ?? "none", warning);
    }
  });

  it("shows no secret, and keeps each in a save", async () => {
    const text = `// token: ${SECRETS[2]}\n${onDisk(site)}`;
    fs.writeFileSync(fileOf(site), text.replace("Authorization", 'Authorization": 1 1, "x'));
    const broken = await call(ann, "GET config");
    assert.equal(broken.status, 409);
    fs.writeFileSync(fileOf(site), text);
    const answers = [
      await call(ann, "GET config"),
      await call(ann, "GET state"),
      await save(ann, say("b"), "?check"),
      await save(ann, say("b")),
    ];
    for (const answer of answers) assert.equal(answer.status, 200, answer.text);
    for (const answer of [broken, ...answers]) hasNoSecret(answer);
    assert.equal(onDisk(site), say("b")(text));
  });
});

onEachRuntime("the admin page's saves", (runtime) => {
  it("keeps comments, line ends, encoding and mode", async (t) => {
    const site = await startSite(t, runtime, { config: PLAIN });
    const ann = await signedIn(site, "ann");
    const text = `// Café\n${onDisk(site)} /* end */\n`;
    fs.chmodSync(fileOf(site), 0o640);
    for (const encode of [
      (text) => Buffer.from(text.replaceAll("\n", "\r\n")),
      (text) => Buffer.from(`\ufeff${text}`),
      (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
      (text) => Buffer.from(`\ufeff${text}`, "utf16le").swap16(),
      (text) => Buffer.from(text, "latin1"),
    ]) {
      fs.writeFileSync(fileOf(site), encode(text));
      const answer = await save(ann, (shown) => say("next")(shown).replaceAll("\r", ""));
      assert.equal(answer.status, 200, answer.text);
      assert.deepEqual(fs.readFileSync(fileOf(site)), encode(say("next")(text)));
      assert.equal(fs.statSync(fileOf(site)).mode & 0o777, 0o640);
    }
  });

  it("keeps 20 earlier versions with who saved each, and restores one, with two workers", async (t) => {
    const site = await startSite(t, runtime, { config: PLAIN, args: ["--workers", "2"] });
    const people = [await signedIn(site, "ann"), await signedIn(site, "eve")];
    for (let count = 0; count < 22; count++) {
      assert.equal((await save(people[count % 2], say(`v${count}`))).status, 200);
      assert.deepEqual(await Promise.all([said(site), said(site)]), [`v${count}`, `v${count}`]);
    }
    const { versions, isLoaded } = (await call(people[0], "GET state")).json.file;
    assert.ok(isLoaded);
    assert.deepEqual(
      versions.map(({ user }) => user),
      Array.from({ length: 21 }, (_, at) => (at % 2 ? "ann" : "eve")),
    );
    assert.equal((await save(people[0], () => "{}", `?version=${versions.at(-1).id}`)).status, 200);
    assert.equal(await said(site), "v1");
    assert.match(onDisk(site), /"v1"/);
    const { headers, text } = await call(people[0], "GET config");
    const race = people.map((person) =>
      call(person, "PUT config", { "If-Match": headers.etag }, say(person.name)(text)),
    );
    assert.deepEqual((await Promise.all(race)).map(({ status }) => status).sort(), [200, 412]);
  });

  it("is read-only if Portico's user can't write the file", async (t) => {
    const site = await startSite(t, runtime, { config: PLAIN, user: process.getuid() === 0 ? ORDINARY : undefined });
    const link = (
      await cli(runtime, ["invite", "ann", "--data", site.data], { cwd: site.folder, user: site.plan.user })
    ).stdout.trim();
    const ann = new Person(site, "ann");
    await ann.open(link, { form: { password: PASSWORD } });
    fs.chmodSync(fileOf(site), 0o444);
    assert.match((await call(ann, "GET state")).json.file.readOnly, /can't be written/);
    assert.equal((await save(ann, say("lost"))).status, 409);
    assert.equal(await said(site), "first");
    assert.match(onDisk(site), /"first"/);
  });
});

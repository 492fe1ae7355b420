import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import os from "node:os";
import { test } from "node:test";
import { forwardProxy } from "../support/forward-proxy.js";
import {
  freePort,
  needsBrowser,
  needsTool,
  openBrowser,
  runTool,
  startSite,
  tempFolder,
  webApp,
} from "../support/index.js";
import { deviceToken, invitedVisitor } from "../support/invitations.js";
import { recipe, startGuide } from "../support/manual.js";
import { needsConda, startServer } from "../support/servers.js";

const needs = { ...needsConda("gitea"), ...needsTool("git", "apt-get install git"), ...needsBrowser() };
const PASSWORD = "a-long-password";

async function startGitea(t) {
  const [port, home] = [await freePort(), tempFolder()];
  const site = await startGuide(t, "binary", "guides/apps.md", {
    block: "git.lan",
    replace: { ".lan": ".test", 3000: port },
  });
  const origin = `https://git.test:${site.ports.secure}`;
  const settings = [
    `RUN_USER = ${os.userInfo().username}\nI_AM_BEING_UNSAFE_RUNNING_AS_ROOT = true`,
    recipe("guides/apps.md", "ini", "ROOT_URL", { "https://git.lan": origin, 3000: port }),
    "OFFLINE_MODE = true\nDISABLE_SSH = true\n[cron.update_checker]\nENABLED = false",
    `[database]\nDB_TYPE = sqlite3\nPATH = ${home}/gitea.db\n[security]\nINSTALL_LOCK = true`,
  ];
  fs.writeFileSync(`${home}/app.ini`, settings.join("\n"));
  const [place, env] = [["--work-path", home, "--config", `${home}/app.ini`], { HOME: home }];
  const user = ["--username=ann", `--password=${PASSWORD}`, "--email=ann@example.test", "--must-change-password=false"];
  for (const args of [["migrate"], ["admin", "user", "create", ...user]]) {
    const { status, stdout, stderr } = await runTool("gitea", [...place, ...args], { env });
    assert.equal(status, 0, stdout + stderr);
  }
  await startServer(t, port, "gitea", [...place, "web"], env);
  const api = async (path, body) => {
    const options = {
      method: "POST",
      body: JSON.stringify(body),
      headers: { Host: new URL(origin).host, "Content-Type": "application/json" },
    };
    const answer = await site.request(`/api/v1${path}`, {
      host: "git.test",
      secure: true,
      auth: `ann:${PASSWORD}`,
      ...options,
    });
    assert.equal(answer.status, 201, answer.text);
    return JSON.parse(answer.text);
  };
  return { site, port, origin, api };
}

test("Gitea", needs, async (t) => {
  const { site, port, origin, api } = await startGitea(t);

  await t.test("takes a push, and gives it back", async () => {
    const [bytes, url] = [randomBytes(8 << 20), (await api("/user/repos", { name: "notes" })).clone_url];
    assert.equal(url, `${origin}/ann/notes.git`);
    const cwd = tempFolder({ "large.bin": bytes });
    const own = [`http.curloptResolve=git.test:${site.ports.secure}:127.0.0.1`, `http.sslCAInfo=${site.rootPath}`];
    const settings = [...own, "user.name=Ann", "user.email=ann@example.test"].flatMap((each) => ["-c", each]);
    const push = `push ${url.replace("//", `//ann:${PASSWORD}@`)} main`;
    for (const line of ["init -b main", "add .", "commit -m first", push, `clone ${url} again`]) {
      const { status, stderr } = await runTool("git", [...settings, ...line.split(" ")], { cwd, env: { HOME: cwd } });
      assert.equal(status, 0, stderr);
    }
    assert.ok(fs.readFileSync(`${cwd}/again/large.bin`).equals(bytes));
  });

  await t.test("takes a push with its own password, behind accounts, by Portico-Token", async (t) => {
    await api("/user/repos", { name: "diary", private: true });
    const guarded = await startGuide(t, "binary", "guides/accounts.md", {
      replace: { ".example": ".test", 3000: port },
    });
    const [authority, cwd] = [`git.home.test:${guarded.ports.secure}`, tempFolder({ "a.txt": "Dear diary" })];
    const own = [`http.curloptResolve=${authority}:127.0.0.1`, `http.sslCAInfo=${guarded.rootPath}`];
    const settings = [...own, "user.name=Ann", "user.email=ann@example.test"].flatMap((each) => ["-c", each]);
    const env = { HOME: tempFolder(), GIT_TERMINAL_PROMPT: "0" };
    const git = async (line, isRefused = false) => {
      const args = line.match(/"[^"]*"|\S+/g).map((word) => word.replaceAll('"', ""));
      const { status, stderr } = await runTool("git", [...settings, ...args], { cwd, env });
      assert.equal(status !== 0, isRefused, stderr);
      if (isRefused) assert.match(stderr, /Authentication failed/);
    };
    const url = `https://ann:${PASSWORD}@${authority}/ann/diary.git`;
    const TOKEN = await deviceToken(await invitedVisitor(guarded, "ann"), "git.home.test");
    for (const line of ["init -b main", "add .", "commit -m first"]) await git(line);
    await git(`push ${url} main`, true);
    await git(
      /^git (.*?) +#/m.exec(
        recipe("guides/accounts.md", "sh", "git config", { "git.home.example": authority, TOKEN }),
      )[1],
    );
    await git(`push ${url.replace(PASSWORD, "wrong")} main`, true);
    await git(`push ${url} main`);
    await git(`clone ${url} again`);
    assert.equal(fs.readFileSync(`${cwd}/again/a.txt`, "utf8"), "Dear diary");
  });

  await t.test("signs a member of an organisation in to another app", async (t) => {
    await api("/orgs", { username: "family" });
    const [app, proxy] = [await webApp(), await forwardProxy()];
    const guarded = await startSite(t, "binary", async ({ ports }) => {
      const redirect_uris = [`https://app.test:${ports.secure}/_portico/auth/callback`];
      const registration = { name: "Portico", redirect_uris, confidential_client: true };
      const { client_id, client_secret } = await api("/user/applications/oauth2", registration);
      const oidc = { issuer: `${origin}/`, client_id, client_secret, ca: site.rootPath, allow: { groups: ["family"] } };
      // The proxy stands in for a resolver that knows git.test.
      return {
        config: { routes: { "app.test": { to: app.port, auth: { oidc } } } },
        env: { HTTPS_PROXY: `http://${proxy.address}` },
      };
    });
    const page = await openBrowser(t, { trust: [site.rootPath, guarded.rootPath] });
    const target = `https://app.test:${guarded.ports.secure}/a?b`;
    await page.goto(target);
    assert.match(page.url(), /git\.test/, guarded.program.output);
    await page.locator("#user_name").fill("ann");
    await page.locator("#password").fill(PASSWORD);
    await page.keyboard.press("Enter");
    await page.locator("#authorize-app").click();
    await page.waitForURL(target);
    const { headers } = JSON.parse(await page.locator("pre").innerText());
    assert.deepEqual([headers["remote-user"], headers["remote-groups"].split(",")[0]], ["ann", "family"]);

    await page.context().clearCookies({ domain: "app.test" });
    const tabs = await Promise.all(Array.from({ length: 4 }, () => page.context().newPage()));
    await Promise.all(tabs.map((tab) => tab.goto(target).then(() => tab.waitForURL(target))));
  });
});

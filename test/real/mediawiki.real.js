import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { cli, needsBrowser, needsTool, openBrowser, runTool, tempFolder } from "../support/index.js";
import { startGuide } from "../support/manual.js";
import { needsPhp, startPhp } from "../support/php.js";

const ROOT = "/usr/share/mediawiki";
const needsWiki = fs.existsSync(ROOT) ? {} : needsTool("mediawiki", "apt-get install mediawiki php-sqlite3");

test("Debian's MediaWiki saves a page", { ...needsWiki, ...needsPhp, ...needsBrowser() }, async (t) => {
  const home = tempFolder();
  const php = await startPhp(home, `env[MW_CONFIG_FILE] = ${home}/LocalSettings.php`);
  const replace = { "unix:/run/php/php-fpm.sock": php };
  const site = await startGuide(t, "binary", "guides/publish-a-site.md", { block: ROOT, replace });
  const origin = `https://wiki.example.test:${site.ports.secure}`;
  const places = [`--dbpath=${home}`, `--confpath=${home}`, `--server=${origin}`, "--scriptpath="];
  const args = [
    `${ROOT}/maintenance/install.php`,
    "--dbtype=sqlite",
    ...places,
    "--pass=a-long-password",
    "Wiki",
    "Admin",
  ];
  const installed = await runTool("php", args, { env: { MW_CONFIG_FILE: `${home}/LocalSettings.php` } });
  assert.equal(installed.status, 0, installed.stdout + installed.stderr);
  fs.appendFileSync(`${home}/LocalSettings.php`, '$wgArticlePath = "/wiki/$1"; $wgCacheDirectory = __DIR__;');
  assert.doesNotMatch((await cli("binary", ["check"], { cwd: site.folder })).output, /warning/i);

  const page = await openBrowser(t, { trust: [site.rootPath] });
  const missing = [];
  page.on("response", (response) => response.status() >= 400 && missing.push(response.url()));
  for (const title of [".NET", "AC%2FDC"]) {
    await page.goto(`${origin}/wiki/${title}?action=edit`);
    await page.locator("#wpTextbox1").fill(`All about ${decodeURIComponent(title)}`);
    await page.locator("#wpSave").click();
    await page.locator(".mw-parser-output", { hasText: `All about ${decodeURIComponent(title)}` }).waitFor();
  }
  assert.deepEqual(missing, []);
  for (const target of ["/LocalSettings.php", "/maintenance/update.php", "/vendor/composer/installed.json"])
    assert.doesNotMatch(
      (await site.request(target, { host: "wiki.example.test" })).text,
      /wgSecretKey|"packages"|command line/,
    );
});

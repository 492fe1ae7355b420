import assert from "node:assert/strict";
import fs from "node:fs";
import os from "node:os";
import { test } from "node:test";
import { writeTree } from "../support/folders.js";
import { freePort, needsTool, runTool, tempFolder } from "../support/index.js";
import { startGuide } from "../support/manual.js";
import { needsPhp, startPhp } from "../support/php.js";
import { startServer } from "../support/servers.js";

const PACKAGE = "/usr/share/wordpress";
const INSTALL = "apt-get install wordpress mariadb-server php-mysql";
const needs = {
  ...(fs.existsSync(PACKAGE) ? {} : needsTool("wordpress", INSTALL)),
  ...needsTool("mariadbd", INSTALL),
  ...needsPhp,
};

async function run(name, args) {
  const { status, stdout, stderr } = await runTool(name, args);
  assert.equal(status, 0, stdout + stderr);
  return stdout;
}

async function startDatabase(t) {
  const [port, home] = [await freePort(), tempFolder()];
  const place = ["--no-defaults", `--datadir=${home}/data`, `--user=${os.userInfo().username}`];
  await run("mariadb-install-db", [...place, "--skip-test-db"]);
  writeTree(home, {
    "init.sql": "CREATE DATABASE blog;\nGRANT ALL ON blog.* TO blog@'127.0.0.1' IDENTIFIED BY 'blog';\n",
  });
  const listening = ["--bind-address=127.0.0.1", `--port=${port}`, `--socket=${home}/sock`, "--skip-name-resolve"];
  await startServer(t, port, "mariadbd", [...place, ...listening, `--init-file=${home}/init.sql`]);
  return `127.0.0.1:${port}`;
}

const settings = (database, origin) => `<?php
const DB_NAME = "blog", DB_USER = "blog", DB_PASSWORD = "blog", DB_HOST = "${database}";
const WP_HOME = "${origin}", WP_SITEURL = WP_HOME;
const WP_HTTP_BLOCK_EXTERNAL = true, DISABLE_WP_CRON = true, AUTOMATIC_UPDATER_DISABLED = true;
const WP_DEFAULT_THEME = "plain";
$table_prefix = "wp_";
require ABSPATH . "wp-settings.php";`;

// Prints a password for the REST API.
const installer = (root) => `
const WP_INSTALLING = true;
$_SERVER["HTTP_HOST"] = "blog.test";
function wp_mail() {}
require "${root}/wp-load.php";
require ABSPATH . "wp-admin/includes/upgrade.php";
$user = wp_install("Blog", "ann", "ann@example.test", false, "", "a-long-password")["user_id"];
$wp_rewrite->set_permalink_structure("/%year%/%postname%/");
delete_option("rewrite_rules");
echo "\\n", WP_Application_Passwords::create_new_application_password($user, ["name" => "test"])[0];`;

test("Debian's WordPress", needs, async (t) => {
  // A copy, as the package takes its settings from /etc and writes to /var/lib.
  const root = `${tempFolder()}/wordpress`;
  await run("cp", ["-rL", PACKAGE, root]);
  fs.mkdirSync(`${root}/wp-content/uploads`);
  const replace = { ".lan": ".test", "/var/www/wordpress": root, "unix:/run/php/php-fpm.sock": await startPhp() };
  const site = await startGuide(t, "binary", "guides/apps.md", { block: "blog.lan", replace });
  const origin = `https://blog.test:${site.ports.secure}`;
  writeTree(root, {
    "wp-config.php": settings(await startDatabase(t), origin),
    // WP_HTTP_BLOCK_EXTERNAL still lets it look up its own name.
    "wp-content/mu-plugins/offline.php": '<?php add_filter("pre_http_request", fn() => new WP_Error("offline"));',
    "wp-content/themes/plain/style.css": "/* Theme Name: Plain */",
    "wp-content/themes/plain/index.php": "<?php while (have_posts()) { the_post(); the_content(); }",
  });
  const auth = `ann:${(await run("php", ["-r", installer(root)])).split("\n").at(-1)}`;
  const ask = (url, { headers, ...options } = {}) =>
    site.request(url.replace(origin, ""), {
      host: "blog.test",
      secure: true,
      headers: { Host: new URL(origin).host, ...headers },
      ...options,
    });
  const create = async (kind, body, headers) => {
    const { status, text } = await ask(`/wp-json/wp/v2/${kind}`, { method: "POST", auth, body, headers });
    assert.equal(status, 201, text);
    return JSON.parse(text);
  };

  await t.test("takes a post by its REST API, and serves it at its permalink", async () => {
    const post = JSON.stringify({ title: "First light", content: "Over the hill", status: "publish" });
    const { id, link } = await create("posts", post, { "Content-Type": "application/json" });
    assert.match(link.replace(origin, ""), /^\/\d{4}\/first-light\/$/);
    assert.match((await ask(link)).text, /<p>Over the hill<\/p>/);
    assert.equal((await ask(`/?p=${id}`)).headers.location, link);
    assert.equal(JSON.parse((await ask("/wp-json/wp/v2/posts?slug=first-light")).text)[0].id, id);
    assert.equal((await ask("/wp-json/wp/v2/users/me")).status, 401);
    assert.equal((await ask("/2001/nothing/")).status, 404);
  });

  await t.test("serves an upload, and runs none", async () => {
    const headers = { "Content-Type": "text/plain", "Content-Disposition": "attachment; filename=notes.txt" };
    assert.equal((await ask((await create("media", "Some notes", headers)).source_url)).text, "Some notes");

    const script = '<?php echo "ran ", 6 * 7;';
    for (const name of ["a.php", "uploads/a.php", "uploads/B.PHP", "uploads/c/index.php"])
      writeTree(`${root}/wp-content`, { [name]: script });
    assert.equal((await ask("/wp-content/a.php")).text, "ran 42");
    assert.equal((await ask("/wp-content/uploads/a.php")).status, 404);
    for (const target of ["a.php/b.jpg", "a.ph%70", "/a.php", "B.PHP", "c/index.php", "c/", "c"])
      assert.doesNotMatch((await ask(`/wp-content/uploads/${target}`)).text, /ran 42|6 \* 7/, target);
    for (const folder of [
      "/wp-content//uploads",
      "/wp-content/%75ploads",
      "/wp-content/themes/../uploads",
      "/wp-content%2Fuploads",
    ])
      for (const target of [`${folder}/a.php`, `${folder}/c/`])
        assert.doesNotMatch((await ask(target)).text, /ran 42|6 \* 7/, target);
    assert.doesNotMatch((await ask("/wp-config.php")).text, /DB_PASSWORD/);
  });
});

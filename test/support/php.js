// Debian's php-fpm.
import fs from "node:fs";
import { tempFolder, writeTree } from "./folders.js";
import { needsTool, startTool } from "./tools.js";
import { until } from "./waiting.js";

const FPM =
  (fs.existsSync("/usr/sbin") && fs.readdirSync("/usr/sbin").find((name) => name.startsWith("php-fpm"))) || "php-fpm";

export const needsPhp = needsTool(FPM, "apt-get install php-fpm");

/** Starts a pool that ends with the test file, and gives its address, which is `unix:HOME/fpm.sock`. */
export async function startPhp(home = tempFolder(), moreSettings = "") {
  const pool = `listen = ${home}/fpm.sock\npm = static\npm.max_children = 3\nphp_admin_value[post_max_size] = 64M`;
  writeTree(home, { "fpm.conf": `[global]\nerror_log = ${home}/log\n[test]\n${pool}\n${moreSettings}` });
  const { child } = startTool(FPM, ["--nodaemonize", "--allow-to-run-as-root", "--fpm-config", `${home}/fpm.conf`]);
  // Its children would outlive a SIGKILL.
  child.kill = () => process.kill(child.pid, "SIGTERM");
  await until("php-fpm", () => fs.existsSync(`${home}/fpm.sock`));
  return `unix:${home}/fpm.sock`;
}

import { execFileSync } from "node:child_process";
import path from "node:path";
import { tempFolder } from "./folders.js";
import { findTool, needsTool } from "./tools.js";
import { PATIENCE_MS } from "./waiting.js";

/** Options for a test that calls `openBrowser`. */
export function needsBrowser() {
  return {
    ...needsTool("certutil", "apt-get install libnss3-tools"),
    ...needsTool("chromium", "apt-get install chromium"),
    ...needsTool("chromium-headless-shell", "apt-get install chromium-headless-shell"),
    ...(process.platform !== "linux" && { skip: "only on Linux can Chromium be given a temporary trust store" }),
  };
}

/** On Linux, Chromium trusts what is in the NSS database of its home folder. */
function homeTrusting(rootPaths) {
  const home = tempFolder({ ".pki/nssdb/": "" });
  const certutil = (...args) => execFileSync("certutil", ["-d", `sql:${path.join(home, ".pki/nssdb")}`, ...args]);
  certutil("-N", "--empty-password");
  for (const [index, file] of rootPaths.entries()) certutil("-A", "-t", "C,,", "-n", `root ${index}`, "-i", file);
  return home;
}

/**
 * A Playwright page in a Chromium that closes with the test `t`, and trusts the root certificate files in `trust`,
 * or what the folder `home` does.
 * It is the headless shell, which starts in a third of the time, unless the test needs the `whole` browser.
 * It reaches loopback only: `.test` and `.localhost` names lead there, and no other name resolves.
 */
export async function openBrowser(
  t,
  { trust = [], args = [], whole = false, home = homeTrusting(trust), ...contextOptions } = {},
) {
  const { chromium } = await import("playwright-core");
  const browser = await chromium.launch({
    executablePath: findTool(whole ? "chromium" : "chromium-headless-shell"),
    env: { PATH: process.env.PATH, HOME: home },
    args: [
      "--host-resolver-rules=MAP *.test 127.0.0.1, MAP *.localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
      "--no-proxy-server",
      "--disable-background-networking",
      "--disable-component-update",
      ...args,
    ],
  });
  t.after(() => browser.close());
  const context = await browser.newContext(contextOptions);
  context.setDefaultTimeout(2 * PATIENCE_MS);
  return context.newPage();
}

/**
 * Closes a directory page's preview. The page then steps back in its history, a moment later, which would cancel
 * a navigation that a test had begun meanwhile.
 */
export async function closePreview(page) {
  await page.keyboard.press("Escape");
  await page.waitForURL((url) => url.hash === "");
}

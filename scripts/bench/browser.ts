import { chromium, type Page } from "playwright-core";
import { needTool } from "./processes.ts";

/** Lends a page of a Chromium that can reach nothing but loopback. */
export async function withPage<Result>(use: (page: Page) => Promise<Result>): Promise<Result> {
  const browser = await chromium.launch({
    executablePath: needTool("chromium", "chromium"),
    args: [
      "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
      "--no-proxy-server",
      "--disable-background-networking",
    ],
  });
  try {
    return await use(await browser.newPage());
  } finally {
    await browser.close();
  }
}

// An app's service worker answers every page of its host from its cache, our sign-in pages too.

import type { Exchange } from "../http/exchange.ts";
import { sendText } from "../http/pages.ts";
import { SIGN_IN_PREFIX } from "../settings/auth.ts";

export const OWN_WORKER = "worker.js";

/** The worker with the narrowest scope gets a request. Ours handles none, so all under `SIGN_IN_PREFIX` reach the network. */
export const REGISTER_OWN_WORKER = `navigator.serviceWorker?.register("${SIGN_IN_PREFIX}${OWN_WORKER}").catch(() => {});`;

const RESIGN = `addEventListener("install", () => skipWaiting());
addEventListener("activate", (event) => event.waitUntil((async () => {
  await registration.unregister();
  for (const page of await clients.matchAll({ type: "window" })) if (page.visibilityState === "visible") page.navigate(page.url);
})()));
`;

function sendScript(exchange: Exchange, script: string): void {
  sendText(exchange, 200, "text/javascript; charset=utf-8", script, { "Cache-Control": "no-store" });
}

export function sendOwnWorker(exchange: Exchange): void {
  sendScript(exchange, "// It handles no request.\n");
}

/**
 * For a request with no session. A browser looks for a new version of the app's worker after each visit. It gets one that
 * removes itself and loads the page again, which then leads to the sign-in. False for any other request.
 */
export function replaceAppWorker(exchange: Exchange): boolean {
  const { method, fields } = exchange.request;
  if (method !== "GET" || fields.get("service-worker") !== "script") return false;
  exchange.note = "no session, so the app's service worker is told to remove itself";
  sendScript(exchange, RESIGN);
  return true;
}

// Sets Portico up as a page of the manual says.
import assert from "node:assert/strict";
import { startSite } from "./site.js";
import { manualBlocks } from "./tools.js";

/** A fenced block of a page: the `block`th, or the first that holds that text. `replace` maps the page's text to ours. */
export function recipe(page, language, block = 0, replace = {}) {
  const blocks = manualBlocks(page, language);
  let text = typeof block === "number" ? blocks[block] : blocks.find((each) => each.includes(block));
  assert.ok(text, `${page} has no ${language} block ${block}`);
  for (const [theirs, ours] of Object.entries(replace)) {
    assert.ok(text.includes(theirs), `${page} has no ${theirs}`);
    text = text.replaceAll(theirs, ours);
  }
  return text;
}

/** Starts a page's configuration on loopback, with its folder as the home folder. `change` may edit the parsed server. */
export function startGuide(t, runtime, page, { block, replace, change, beside } = {}) {
  const text = recipe(page, "jsonc", block, replace);
  return startSite(t, runtime, ({ folder, ports }) => {
    const [server] = Object.values(JSON.parse(text.replace(/ \/\/ .*/g, "")));
    const config = { server_name: undefined, domain_local: undefined, path: undefined, ...server, ports };
    change?.(config);
    return { config, beside, env: { HOME: folder } };
  });
}

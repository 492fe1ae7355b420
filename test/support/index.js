// The black-box harness. test/integration/routing.test.js is a short example of its use.
export { echoApp, identityUntil, listen, mirror, newIdentity, rawApp, webApp } from "./apps.js";
export { closePreview, needsBrowser, openBrowser } from "./browser.js";
export { BROWSER, collect, request, stream } from "./client.js";
export { tempFolder, writeTree } from "./folders.js";
export { freePort, freeUdpPort } from "./ports.js";
export { cli, onEachRuntime, Program } from "./program.js";
export { sharedSite, startSite } from "./site.js";
export { manualBlocks, needsIPv6, needsLinux, needsNtfs, needsTool, runTool, startTool, withoutRoot } from "./tools.js";
export { sleep, until, untilSteady } from "./waiting.js";
export { head, Wire } from "./wire.js";

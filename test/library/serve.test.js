import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { describe, it } from "node:test";
import { MODULES } from "../../scripts/tasks/places.js";
import { manualBlocks, runTool } from "../support/index.js";
import { project, promisedOutput, RUNTIMES, run } from "./package.js";

const examples = manualBlocks("reference/library.md", "js");
const files = {
  "www/hello.txt": "hello, world",
  "serve.js": fs.readFileSync(new URL("programs/serve.js", import.meta.url), "utf8"),
  ...Object.fromEntries(examples.map((code, index) => [`example-${index}.js`, code])),
};

describe("serve", { concurrency: true }, () => {
  for (const runtime of RUNTIMES) {
    it(`runs two servers, throws typed errors, prints nothing and lets ${runtime} end`, async () => {
      assert.deepEqual(await run(runtime, project(files), "serve.js"), { status: 0, stdout: "", stderr: "" });
    });

    it(`the manual's examples print what they say on ${runtime}`, async () => {
      const cwd = project(files);
      assert.ok(examples.length > 0);
      for (const [index, code] of examples.entries()) {
        const stdout = `${promisedOutput(code).join("\n")}\n`;
        assert.deepEqual(await run(runtime, cwd, `example-${index}.js`), { status: 0, stdout, stderr: "" }, code);
      }
    });
  }
});

const TYPED = `
import { type Config, ConfigError, PorticoError, serve, type WebSocketHandler } from "portico";
import { connect, type Link } from "portico/client";
import { glob } from "portico/glob";
const config: Config = { home: { server_name: "Home", ports: { open: 0, secure: 0 } } };
const echo: WebSocketHandler = { message: (socket, message) => socket.send(message) };
const server = await serve(config, { websocket: { "/echo": echo }, access: ({ status }) => status.toFixed() });
const link: Link = await connect(\`ws://localhost:\${server.ports.home?.open}\`);
export const response: Response = await link.fetch((await glob("*")).join(), { method: "HEAD" });
export const keys = (error: PorticoError) => error instanceof ConfigError && error.problems.map(({ key }) => key);
`;
const WRONG = `import { serve } from "portico"; import { connect } from "portico/client";
serve({ home: { ports: { open: 80 } } });
serve({}, { websocket: { "/": { message: (socket) => socket.send(1) } } });
(await connect("")).fetch(1);
`;

for (const [module, resolution] of Object.entries({ nodenext: "nodenext", preserve: "bundler" })) {
  it(`the types of every entry accept right use and refuse wrong use under ${resolution}`, async () => {
    const cwd = project({ "typed.ts": TYPED, "wrong.ts": WRONG });
    const flags = `--noEmit --strict --pretty false --lib es2023 --module ${module} --moduleResolution ${resolution}`;
    const args = [path.join(MODULES, "typescript/bin/tsc"), ...flags.split(" "), "typed.ts", "wrong.ts"];
    const { stdout } = await runTool(process.execPath, args, { cwd });
    assert.deepEqual(stdout.match(/^\S+?\(\d+|^error.*/gm), ["wrong.ts(2", "wrong.ts(3", "wrong.ts(4"], stdout);
  });
}

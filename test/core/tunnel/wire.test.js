import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import {
  AGENT_HEADER,
  FORWARDS_HEADER,
  ROLE_HEADER,
  SESSION_HEADER,
  TUNNEL_PROTOCOL,
} from "../../../src/core/tunnel/wire.ts";

// Relay and home share these constants, so a test that links the two can't notice a change to one.
test("the tunnel's handshake uses the names in docs/reference/tunnel-format.md", () => {
  const format = fs.readFileSync(new URL("../../../docs/reference/tunnel-format.md", import.meta.url), "utf8");
  for (const name of [TUNNEL_PROTOCOL, AGENT_HEADER, SESSION_HEADER, ROLE_HEADER, FORWARDS_HEADER])
    assert.ok(format.includes(`\`${name}\``), name);
});

import { spawnSync } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import paths from "node:path";
import { clock } from "../../../src/adapters/node/clock.ts";
import { files } from "../../../src/adapters/node/files.ts";
import { Certificates } from "../../../src/core/certificates/certificates.ts";

export const DAY = 86_400_000;

export function temporaryFolder(t) {
  const folder = fs.mkdtempSync(paths.join(os.tmpdir(), "portico-certificates-"));
  t.after(() => fs.rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A data folder that does not exist yet, with a clock that moves only when `time` is changed. */
export function site(t) {
  const folder = paths.join(temporaryFolder(t), "data");
  const time = { now: Date.now(), elapsed: 0 };
  const messages = [];
  const open = (overrides) =>
    Certificates.open({
      folder,
      files: { ...files, ...overrides },
      clock: { ...clock, now: () => time.now, elapsed: () => time.elapsed },
      log: { access: undefined, message: (level, text) => messages.push(`${level}: ${text}`) },
    });
  return { folder, time, messages, open, path: (name) => paths.join(folder, name) };
}

/** The `skip` option for a test that needs OpenSSL. */
export function withoutOpenssl() {
  return !process.env.CI && spawnSync("openssl", ["version"]).status !== 0 && "needs openssl: apt install openssl";
}

/** The text with one bit changed, for each byte of its PEM block `label` in turn. */
export function* damaged(text, label) {
  const body = text.split(`-----BEGIN ${label}-----\n`)[1].split("\n-----END")[0];
  for (let index = 0; index < Buffer.from(body, "base64").length; index++) {
    const bytes = Buffer.from(body, "base64");
    bytes[index] ^= 1;
    yield text.replace(body, bytes.toString("base64"));
  }
}

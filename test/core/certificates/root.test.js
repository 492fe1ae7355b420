import assert from "node:assert/strict";
import { X509Certificate } from "node:crypto";
import fs from "node:fs";
import { test } from "node:test";
import { files } from "../../../src/adapters/node/files.ts";
import { codedError } from "../../../src/core/errors.ts";
import { damaged, site } from "./setup.js";

const contents = (folder) => fs.readdirSync(folder).map((name) => [name, fs.readFileSync(`${folder}/${name}`, "utf8")]);

test("the root is made once, with exact modes whatever the umask", {
  skip: process.platform === "win32",
}, async (t) => {
  for (const umask of [0, 0o077]) {
    const { open, path } = site(t);
    const before = process.umask(umask);
    const first = await open().finally(() => process.umask(before));
    const modes = [".", "ca", "ca/root.key", "ca/root.crt"].map((name) => fs.statSync(path(name)).mode & 0o777);
    assert.deepEqual(modes, [0o700, 0o700, 0o600, 0o644]);
    assert.equal(fs.readFileSync(first.rootPath, "utf8"), first.rootPem);
    assert.equal((await open()).rootPem, first.rootPem);
  }
});

for (const hardLinks of [true, false]) {
  test(`first starts at once agree on one root, ${hardLinks ? "with" : "without"} hard links`, async (t) => {
    if (!hardLinks) t.mock.method(fs.promises, "link", () => Promise.reject(codedError("EPERM", "no links")));
    const { open, path } = site(t);
    const all = await Promise.all(Array.from({ length: 8 }, () => open()));
    assert.equal(new Set(all.map(({ rootPem }) => rootPem)).size, 1);
    assert.deepEqual(fs.readdirSync(path("ca")).sort(), ["root.crt", "root.key"]);
  });
}

test("a first start that dies after any write is completed by the next, with the same key", async (t) => {
  const keyWasCommitted = [];
  for (let writes = 1; writes <= 4; writes++) {
    const { open, path } = site(t);
    let left = writes;
    const died = new Promise((resolve) => {
      const mortal =
        (write) =>
        async (...args) => {
          const result = await write(...args);
          return --left > 0 ? result : new Promise(() => resolve());
        };
      open({ create: mortal(files.create), replace: mortal(files.replace) });
    });
    await died;
    const key = fs.existsSync(path("ca/root.key")) && fs.readFileSync(path("ca/root.key"), "utf8");
    keyWasCommitted.push(key !== false);
    assert.ok(new X509Certificate((await open()).rootPem).ca);
    if (key) assert.equal(fs.readFileSync(path("ca/root.key"), "utf8"), key);
  }
  assert.deepEqual(keyWasCommitted, [false, false, true, true]);
});

for (const file of ["ca/root.crt", "ca/root.key"]) {
  test(`a missing, empty, cut or foreign ${file} is an error, and nothing changes`, async (t) => {
    const [{ open, path }, other] = [site(t), site(t)];
    await Promise.all([open(), other.open()]);
    const good = fs.readFileSync(path(file), "utf8");
    for (const text of [undefined, "", good.slice(0, 120), fs.readFileSync(other.path(file))]) {
      if (text === undefined) fs.rmSync(path(file));
      else fs.writeFileSync(path(file), text);
      const before = contents(path("ca"));
      await assert.rejects(open(), (error) => error.code === "CERTIFICATE" && error.message.includes(path(file)));
      assert.deepEqual(contents(path("ca")), before);
    }
    fs.writeFileSync(path(file), `\ufeff${good.replaceAll("\n", "\r\n")}`);
    await open();
  });
}

test("a changed bit anywhere in the root certificate is noticed", async (t) => {
  const { open, path } = site(t);
  for (const text of damaged((await open()).rootPem, "CERTIFICATE")) {
    fs.writeFileSync(path("ca/root.crt"), text);
    await assert.rejects(open(), { code: "CERTIFICATE" });
  }
});

test("a root made under a wrong clock is valid at the true time", async (t) => {
  for (const now of [0, Date.UTC(2099, 0)]) {
    const { open, time } = site(t);
    time.now = now;
    const { validFrom, validTo } = new X509Certificate((await open()).rootPem);
    assert.ok(Date.parse(validFrom) < Date.UTC(2020, 0) && Date.parse(validTo) > Date.UTC(2045, 0));
  }
});

test("an expired root is kept, with a warning", async (t) => {
  const { open, time, messages } = site(t);
  const { rootPem } = await open();
  time.now = Date.UTC(2200, 0);
  assert.equal((await open()).rootPem, rootPem);
  assert.match(messages.join(), /^warn: The root certificate is not valid on 2200-01-01/);
});

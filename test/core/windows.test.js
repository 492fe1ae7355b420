// What differs on Windows and can be decided without it.
import assert from "node:assert/strict";
import { test } from "node:test";
import { files } from "../../src/adapters/node/files.ts";
import { windowsQuote } from "../../src/cli/shell.ts";
import { loadConfigObject } from "../../src/core/config/load.ts";
import { NOT_A_NAME, WebRoot } from "../../src/core/files/web-root.ts";
import { failureOf, folder } from "./config/helpers.js";

const windows = Object.create(files, { separator: { value: "\\" } });
const load = (post, system = windows) => loadConfigObject(system, { home: { http: { post } } }, folder);

test("a command that has cmd.exe expand a visitor's text is an error", async () => {
  for (const command of [
    'echo "%QUERY_STRING%"',
    "echo %http_cookie:a=b%",
    "echo !PATH_INFO!",
    "call a %^PATH_INFO%",
  ]) {
    assert.match((await failureOf(load(command))).message, /cmd\.exe would run what a visitor puts in/);
    await load(command, files);
  }
  await load("echo %DATE% %REMOTE_ADDR%");
  assert.match((await load("run.bat")).warnings.join(), /a batch file/);
});

test("devices, streams and wildcards are no file names", () => {
  const root = Object.assign(Object.create(WebRoot.prototype), { files: windows });
  for (const name of ["CONIN$", "conout$.txt", "COM¹", "NUL .txt", "a*", "a?", "a<b", "a>b", 'a"', "a|b", "a:b"])
    assert.equal(root.whyHidden([name]), NOT_A_NAME, name);
  for (const name of ["console.txt", "com10", "null"]) assert.equal(root.whyHidden([name]), undefined, name);
});

test("a path is quoted as cmd.exe and PowerShell read it", () => {
  assert.deepEqual(["C:\\a\\b.crt", "C:\\My Files\\b.crt"].map(windowsQuote), [
    "C:\\a\\b.crt",
    '"C:\\My Files\\b.crt"',
  ]);
});

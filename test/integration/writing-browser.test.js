// The directory page's uploads, gallery and previews, in Chromium.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import net from "node:net";
import { it } from "node:test";
import { hashSync } from "bcryptjs";
import { mountImage, needsImage } from "../support/disks.js";
import {
  BROWSER,
  closePreview,
  listen,
  needsBrowser,
  needsTool,
  openBrowser,
  runTool,
  startSite,
  tempFolder,
  until,
} from "../support/index.js";

const needs = { ...needsBrowser(), ...needsTool("ffmpeg", "apt-get install ffmpeg") };
const LARGE = randomBytes(8 << 20);

it("writing and viewing in Chromium", needs, async (t) => {
  const made = tempFolder({ "tree/sub/deep.txt": "deep" });
  const ffmpeg = (source, name, ...flags) =>
    runTool("ffmpeg", ["-f", "lavfi", "-i", source, ...flags, name], { cwd: made });
  await Promise.all([
    ffmpeg("testsrc=s=1600x1200", "a.jpg", "-frames:v", "1"),
    ffmpeg("sine=d=60", "a.wav"),
    ffmpeg("testsrc=d=1:r=2", "a.webm"),
  ]);
  const [photo, song, film] = ["a.jpg", "a.wav", "a.webm"].map((name) => fs.readFileSync(`${made}/${name}`));
  const site = await startSite(t, "binary", {
    config: {
      files: { write: true },
      routes: { "site.test/photos/1.jpg": { auth: { users: { ann: hashSync("a", 4) } } } },
    },
    files: {
      "up/old.txt": "old",
      "photos/1.jpg": photo,
      "photos/2.jpg": photo,
      "photos/3.jpg": photo,
      "photos/4.jpg": "no picture",
      "media/song.wav": song,
      "media/film.webm": film,
      "media/film.de.srt": "1\r\n00:00:00,100 --> 00:00:02,000\r\nHallo\r\n",
      "media/notes/README.md":
        "# Title\n\n![far](http://outside.test/a.png) [run](javascript:alert(1)) <img src=x onerror=alert(1)>",
    },
  });
  /** Stands between the browser and Portico, and drops the first connection that has carried 3 MiB. */
  let drops = 0;
  const relay = await listen(
    net.createServer((client) => {
      const server = net
        .connect(site.ports.open, "127.0.0.1")
        .on("error", () => client.destroy())
        .unref();
      client
        .on("close", () => server.destroy())
        .pipe(server)
        .pipe(client);
      client.on("data", () => client.bytesRead > 3 << 20 && drops++ === 0 && client.destroy());
    }),
  );
  const origin = `http://site.test:${relay.port}`;
  const page = await openBrowser(t, { hasTouch: true });
  const [faults, requests] = [[], []];
  page.on("pageerror", (error) => faults.push(error.message)).on("request", (request) => requests.push(request.url()));
  const press = (name) => page.getByRole("button", { name, exact: true }).last().click();
  const upload = (name, buffer) => page.setInputFiles("input[multiple]", { name, mimeType: "text/plain", buffer });
  const holds = (name, text) =>
    until(
      name,
      () =>
        fs.existsSync(`${site.root}/up/${name}`) &&
        (text === undefined || fs.readFileSync(`${site.root}/up/${name}`, "utf8") === text),
    );

  await t.test("resumes an upload after a dropped connection", async () => {
    await page.goto(`${origin}/up/`);
    const offsets = [];
    page.on("request", (request) => request.method() === "PATCH" && offsets.push(request.headers()["upload-offset"]));
    await upload("large.bin", LARGE);
    await page.getByText("1 file uploaded").waitFor();
    assert.ok(fs.readFileSync(`${site.root}/up/large.bin`).equals(LARGE));
    assert.ok(offsets.at(-1) > 0, String(offsets));
  });

  await t.test("asks before replacing, and takes folders and drops", async () => {
    await upload("old.txt", Buffer.from("second"));
    await press("Keep both");
    await holds("old (2).txt", "second");
    await holds("old.txt", "old");
    await upload("old.txt", Buffer.from("third"));
    await press("Replace");
    await holds("old.txt", "third");
    await page.setInputFiles("input[webkitdirectory]", `${made}/tree`);
    await holds("tree/sub/deep.txt", "deep");
    const devtools = await page.context().newCDPSession(page);
    const data = {
      items: [],
      files: [tempFolder({ "dropped/empty/": "", "dropped/a": "a" }).concat("/dropped")],
      dragOperationsMask: 1,
    };
    for (const type of ["dragEnter", "dragOver", "drop"])
      await devtools.send("Input.dispatchDragEvent", { type, x: 99, y: 99, data });
    await Promise.all([holds("dropped/a", "a"), holds("dropped/empty")]);
  });

  await t.test("makes, renames, zips and deletes", async () => {
    await press("New folder");
    await page.getByLabel("Name", { exact: true }).fill("a & b");
    await page.keyboard.press("Enter");
    await page.getByLabel("Select a & b").check();
    await press("Rename");
    await page.getByLabel("Name", { exact: true }).fill("c+d #");
    await press("Rename");
    for (const name of ["c+d #", "tree", "old.txt"]) await page.getByLabel(`Select ${name}`, { exact: true }).check();
    const [download] = await Promise.all([page.waitForEvent("download"), press("ZIP")]);
    const listed = await runTool("unzip", ["-Z1", await download.path()]);
    assert.equal(listed.stdout, "c+d #/\ntree/\ntree/sub/\ntree/sub/deep.txt\nold.txt\n");
    await press("Delete");
    await page.getByText("Delete 3 items").waitFor();
    await press("Delete");
    await until("the removal", () => fs.readdirSync(`${site.root}/up`).join() === "dropped,large.bin,old (2).txt");
  });

  await t.test("undoes a removal and a replacement, and restores from the trash", async () => {
    await page.getByText("3 items moved to the trash").waitFor();
    await press("Undo");
    await Promise.all([holds("tree/sub/deep.txt", "deep"), holds("old.txt", "third")]);
    await upload("old.txt", Buffer.from("fourth"));
    await press("Replace");
    await page.getByText("1 file replaced").waitFor();
    await press("Undo");
    await holds("old.txt", "third");
    await press("Trash");
    const rows = page.getByRole("dialog", { name: "Trash" }).getByRole("listitem");
    await rows.last().getByRole("button", { name: "Restore" }).click();
    await press("Keep both");
    await holds("old (3).txt", "old");
    await until("one row", async () => (await rows.count()) === 1);
    await press("Delete for good");
    await press("Delete");
    await page.getByText("Nothing from this folder is in the trash").waitFor();
    assert.equal(fs.existsSync(`${site.root}/.portico-trash`), false);
    await press("Close");
  });

  await t.test("undoes no later edit, and keeps a long trash on the screen", async () => {
    await upload("old.txt", Buffer.from("fifth"));
    await press("Replace");
    await page.getByText("1 file replaced").waitFor();
    const keep = { method: "PUT", headers: { "Portico-Trash": "1" } };
    for (let count = 0; count < 30; count++) await site.request("/up/old.txt", { ...keep, body: `edit ${count}` });
    await press("Undo");
    await page.getByText("The file may have changed").waitFor();
    await press("Close");
    await holds("old.txt", "edit 29");
    await press("Trash");
    const { y, height } = await page.getByRole("dialog", { name: "Trash" }).boundingBox();
    assert.ok(y >= 0 && y + height <= page.viewportSize().height, `from ${y} to ${y + height}`);
    await press("Close");
  });

  await t.test("names files.dotfiles when it refuses a dotfile", async () => {
    await upload(".env", Buffer.from("x"));
    await page.getByText("files.dotfiles is off").waitFor();
  });

  await t.test("says that a name is the cause, once, before any byte is sent", needsImage("exfat"), async (t) => {
    const usb = mountImage(t, `${site.root}/usb`, "exfat");
    await page.goto(`${origin}/usb/`);
    const methods = [];
    page.on("request", (request) => request.headers()["tus-resumable"] && methods.push(request.method()));
    await upload("Meeting 10:30.mp4", Buffer.from("film"));
    await page.getByText("does not allow the name “Meeting 10:30.mp4”").waitFor();
    assert.deepEqual([methods, fs.readdirSync(usb)], [["POST"], []]);
  });

  await t.test("shows a gallery of thumbnails, under each file's own rules", async () => {
    await page.goto(`${origin}/photos/`);
    const widths = () => page.evaluate(() => [...document.images].map((image) => image.naturalWidth).join());
    await until("two thumbnails", async () => (await widths()) === "400,400");
    assert.equal((await site.request("/photos/1.jpg?format=thumbnail")).status, 401);
  });

  await t.test("gives a preview a URL, steps by a swipe, and closes it on Back", async () => {
    await page.click("a[title='2.jpg']");
    await page.getByRole("dialog", { name: "2.jpg" }).waitFor();
    const devtools = await page.context().newCDPSession(page);
    for (const [type, x] of [["touchStart", 700], ["touchMove", 500], ["touchEnd"]])
      await devtools.send("Input.dispatchTouchEvent", { type, touchPoints: x ? [{ x, y: 400 }] : [] });
    await page.waitForURL(/#preview=3.jpg$/);
    await page.reload();
    await page.getByRole("dialog", { name: "3.jpg" }).waitFor();
    await page.goBack();
    await page.getByRole("dialog").waitFor({ state: "hidden" });
    assert.equal(page.url(), `${origin}/photos/`);
  });

  await t.test("offers subtitles, and plays on in another folder, whose README can't run or fetch", async () => {
    await page.goto(`${origin}/media/#preview=film.webm`);
    const cue = () => page.evaluate(() => document.querySelector("video")?.textTracks[0]?.cues?.[0]?.text);
    assert.equal(await until("a cue", cue), "Hallo");
    await closePreview(page);
    await page.click("a[title='song.wav']");
    await page.waitForFunction(() => document.querySelector("audio")?.currentTime > 0);
    await page.click("a[title=notes]");
    await page.getByRole("heading", { name: "Title" }).waitFor();
    assert.deepEqual(
      [page.url(), await page.locator("audio").evaluate((audio) => audio.paused)],
      [`${origin}/media/notes/`, false],
    );
    assert.equal(await page.locator("#readme :is(img, [href^=javascript])").count(), 0);
    await page.goBack();
    await page.locator("a[title='song.wav']").waitFor();
  });

  await t.test("loads an uploaded copy of the directory page as a document of its own", async () => {
    const { text } = await site.request("/media/", { headers: BROWSER });
    const body = text.replace("<main>", "<main><h2>A copy</h2>").replace(/<script.*?<\/script>/s, "");
    await site.request("/media/notes/index.html", { method: "PUT", body });
    await page.goto(`${origin}/media/`);
    await page.click("a[title='song.wav']");
    await page.locator("audio").waitFor();
    await page.click("a[title=notes]");
    await page.getByRole("heading", { name: "A copy" }).waitFor();
    assert.equal(await page.locator("audio").count(), 0, "the first document, with its player, is gone");
  });

  assert.deepEqual([faults, requests.filter((url) => !url.startsWith(origin) && !url.startsWith("data:"))], [[], []]);
});

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import { it } from "node:test";
import { needsTool, onEachRuntime, sharedSite, sleep } from "../support/index.js";

const LARGE = randomBytes(20 << 20);

onEachRuntime("the file cache and the page cache", (runtime) => {
  const site = sharedSite(runtime, { files: { "a.txt": "one", "gone.txt": "here", large: LARGE } });

  it("an edit or a removal shows within 50 ms", async () => {
    await sleep(50);
    for (const target of ["/a.txt", "/gone.txt", "/a.txt"]) assert.equal((await site.request(target)).status, 200);
    fs.writeFileSync(`${site.root}/a.txt`, "two");
    fs.rmSync(`${site.root}/gone.txt`);
    await sleep(50);
    assert.deepEqual([(await site.request("/a.txt")).text, (await site.request("/gone.txt")).status], ["two", 404]);
  });

  for (const secure of [false, true]) {
    const transport = secure ? "TLS" : "TCP";

    it(
      `a file that must come from the disk arrives whole over ${transport}`,
      needsTool("dd", "apt-get install coreutils"),
      async () => {
        const evict = [`of=${site.root}/large`, "oflag=nocache", "conv=notrunc,fdatasync", "count=0"];
        if (process.platform === "linux") execFileSync("dd", evict, { stdio: "ignore" });
        assert.ok((await site.request("/large", { secure })).body.equals(LARGE));
      },
    );

    it(`a download goes on after the reader has paused, over ${transport}`, async () => {
      const response = await site.stream("/large", { secure });
      await sleep(150);
      assert.ok(Buffer.concat(await response.toArray()).equals(LARGE));
    });
  }
});

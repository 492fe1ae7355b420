import assert from "node:assert/strict";
import fs from "node:fs";
import { snapshot } from "./disks.js";
import { until } from "./waiting.js";
import { head } from "./wire.js";

export const TUS = { "Tus-Resumable": "1.0.0" };
export const draftsIn = (folder) => fs.readdirSync(folder).filter((name) => name.endsWith(".part"));

/** Writing requests to a site. `shared` are options for each of them. */
export function davClient(site, shared = {}) {
  const send = (method, target, headers, body) =>
    site.request(target, { ...shared, method, body, headers: { ...shared.headers, ...headers } });
  return {
    send,
    put: (target, body, headers) => send("PUT", target, headers, body),
    remove: (target, headers) => send("DELETE", target, headers),
    move: (from, Destination, headers) => send("MOVE", from, { Destination, ...headers }),
    copy: (from, Destination, headers) => send("COPY", from, { Destination, ...headers }),
    announce: (folder, name, length, more = "") =>
      send("POST", folder, { ...TUS, "Upload-Length": length, "Upload-Metadata": `filename ${btoa(name)}${more}` }),
    patch: (target, offset, body) =>
      send(
        "PATCH",
        target,
        { ...TUS, "Upload-Offset": offset, "Content-Type": "application/offset+octet-stream" },
        body,
      ),

    /** Asserts the status and the words of a refusal, and that the site's root is as it was. */
    async refuses(request, status, words) {
      const before = snapshot(site.root);
      const answer = await request();
      assert.equal(answer.status, status, `${request}: ${answer.text}`);
      assert.match(answer.text, words, String(request));
      assert.deepEqual(snapshot(site.root), before, `${request} was refused, but changed something`);
    },

    /** Begins a PUT into `folder` on disk, and gives the way to send the rest and get the status. */
    async beginPut(target, folder, first, rest) {
      const before = draftsIn(folder).length;
      const wire = site.wire();
      wire.send(
        head(`PUT ${target}`, `Host: ${shared.host ?? "site.test"}`, `Content-Length: ${first.length + rest.length}`) +
          first,
      );
      await until("a draft", () => draftsIn(folder).length > before);
      return async () => {
        wire.send(rest);
        await until("an answer or a cut", () => wire.closed || /^HTTP\S+ \d+/.test(wire.text));
        wire.socket.destroy();
        return Number(/^HTTP\S+ (\d+)/.exec(wire.text)?.[1] ?? 0);
      };
    },
  };
}

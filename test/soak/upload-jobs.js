// Writes to a root. Names are never used twice, so that whatever is kept for each name adds up.
import assert from "node:assert/strict";
import { head, sleep, until } from "../support/index.js";
import { DROP, LARGE, TEXT } from "./servers.js";

const LOCK = '<lockinfo xmlns="DAV:"><lockscope><exclusive/></lockscope><locktype><write/></locktype></lockinfo>';
const TUS = { "Tus-Resumable": "1.0.0" };
const TUS_PATCH = { ...TUS, "Content-Type": "application/offset+octet-stream" };
const BODY = LARGE.subarray(0, 1 << 20);

export function uploadJobs({ site }) {
  async function send(status, method, target, headers, body) {
    const answer = await site.request(target, { ...DROP, method, headers, body });
    assert.equal(answer.status, status, `${method} ${target} gave ${answer.status}: ${answer.text}`);
    return answer;
  }

  async function checkAndDelete(target) {
    assert.ok((await send(200, "GET", target)).body.equals(BODY));
    await send(204, "DELETE", target);
  }

  /** Sends a quarter of the body, and leaves. */
  async function cut(line, headers = {}) {
    const fields = Object.entries({ Host: DROP.host, "Content-Length": BODY.length, ...headers });
    const wire = site.wire(DROP).send(head(line, ...fields.map((field) => field.join(": "))));
    wire.send(BODY.subarray(0, BODY.length / 4));
    await sleep(200);
    wire.socket.destroy();
  }

  async function put(count) {
    await send(201, "PUT", `/put-${count}`, count % 2 ? { "Transfer-Encoding": "chunked" } : {}, BODY);
    await checkAndDelete(`/put-${count}`);
  }

  async function announce(name) {
    const about = { "Upload-Length": BODY.length, "Upload-Metadata": `filename ${btoa(name)}` };
    return (await send(201, "POST", "/", { ...TUS, ...about })).headers.location;
  }

  async function resumed(count) {
    const target = await announce(`tus-${count}`);
    await cut(`PATCH ${target}`, { ...TUS_PATCH, "Upload-Offset": 0 });
    // The offset moves on while the server still writes what came before the cut.
    await until("the upload to resume", async () => {
      const offset = Number((await send(200, "HEAD", target, TUS)).headers["upload-offset"]);
      const patch = { ...DROP, method: "PATCH", headers: { ...TUS_PATCH, "Upload-Offset": offset } };
      return (await site.request(target, { ...patch, body: BODY.subarray(offset) })).status === 204;
    });
    await checkAndDelete(`/tus-${count}`);
  }

  async function givenUp(count) {
    const target = await announce(`given-up-${count}`);
    await send(204, "PATCH", target, { ...TUS_PATCH, "Upload-Offset": 0 }, TEXT);
    await send(204, "DELETE", target, TUS);
  }

  async function webdav(count) {
    const folder = `/dav-${count}`;
    await send(201, "MKCOL", folder);
    const token = (await send(201, "LOCK", `${folder}/a`, {}, LOCK)).headers["lock-token"];
    await send(204, "PUT", `${folder}/a`, { If: `(${token})` }, TEXT);
    await send(204, "UNLOCK", `${folder}/a`, { "Lock-Token": token });
    await send(201, "COPY", `${folder}/a`, { Destination: `${folder}/b` });
    await send(201, "MOVE", `${folder}/b`, { Destination: `${folder}/c` });
    assert.match((await send(207, "PROPFIND", folder, { Depth: "1" })).text, /\/c</);
    await send(204, "DELETE", folder);
  }

  return {
    "PUT whole": [1000, put],
    "PUT cut": [1000, (count) => cut(`PUT /cut-${count}`)],
    "tus resumed": [2000, resumed],
    "tus given up": [2000, givenUp],
    WebDAV: [1000, webdav],
  };
}

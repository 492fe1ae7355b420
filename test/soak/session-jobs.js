// Sign-in by the page and its cookie.
import assert from "node:assert/strict";
import https from "node:https";

const FORM = { "Content-Type": "application/x-www-form-urlencoded" };

export function sessionJobs({ site }) {
  const way = { host: "members.test", secure: true, agent: new https.Agent({ keepAlive: true }) };
  const visit = (Cookie) => site.request("/", { ...way, headers: { Cookie } });
  const post = (action, headers, body) =>
    site.request(`/_portico/auth/${action}`, { ...way, method: "POST", headers, body });

  async function signIn() {
    const { status, headers } = await post("sign-in?rd=/", FORM, "user=ann&password=a");
    assert.equal(status, 303);
    const cookie = headers["set-cookie"][0].split(";")[0];
    assert.equal((await visit(cookie)).text, "home");
    return cookie;
  }

  async function ended() {
    const Cookie = await signIn();
    await post("sign-out", { Cookie });
    assert.equal((await visit(Cookie)).status, 401);
  }

  let lasting;
  async function used() {
    lasting ??= await signIn();
    assert.equal((await visit(lasting)).text, "home");
  }

  return { "session ended": [500, ended], "session left open": [500, signIn], "session used": [100, used] };
}

import { BROWSER } from "./client.js";

export const SIGN_IN = "/_portico/auth/sign-in";
export const SIGN_OUT = "/_portico/auth/sign-out";
export const NAVIGATION = { ...BROWSER, "Sec-Fetch-Mode": "navigate", "Sec-Fetch-Dest": "document" };
export const SCRIPT = { Accept: "*/*", "Sec-Fetch-Mode": "cors", "Sec-Fetch-Dest": "empty" };

export const basic = (login) => `Basic ${Buffer.from(login).toString("base64")}`;

/** As much of a browser as keeps one host's cookies. `options` go with each request. */
export class Visitor {
  cookies = new Map();

  constructor(site, host, options) {
    Object.assign(this, { site, host, options });
  }

  get cookie() {
    return [...this.cookies].map((pair) => pair.join("=")).join("; ");
  }

  async request(target, { headers, ...options } = {}) {
    const all = { ...(this.cookies.size > 0 && { Cookie: this.cookie }), ...headers };
    const response = await this.site.request(target, {
      host: this.host,
      secure: true,
      headers: all,
      ...this.options,
      ...options,
    });
    for (const line of response.headers["set-cookie"] ?? []) {
      const [, name, value] = /^([^=]*)=([^;]*)/.exec(line);
      /Max-Age=0\b/.test(line) ? this.cookies.delete(name) : this.cookies.set(name, value);
    }
    return response;
  }

  open(target) {
    return this.request(target, { headers: NAVIGATION });
  }

  async statusAt(target) {
    return (await this.request(target, { headers: SCRIPT })).status;
  }

  post(target, form = {}, headers = {}) {
    const body = String(new URLSearchParams(form));
    return this.request(target, {
      method: "POST",
      body,
      headers: { "Content-Type": "application/x-www-form-urlencoded", ...headers },
    });
  }

  signIn(user, password, back = "/") {
    return this.post(`${SIGN_IN}?rd=${encodeURIComponent(back)}`, { user, password });
  }
}

// `routes`, and the older keys that are other spellings of it, as one list of rules.

import { statusAllowsBody } from "../http/framing.ts";
import { hostOfAuthority } from "../net/hosts.ts";
import { SECURE_SUFFIX } from "../schema/fields/hosts.ts";
import type { Paths } from "../schema/paths.ts";
import type { KeyPath } from "../schema/problems.ts";
import { type Problems, quote } from "../schema/problems.ts";
import { mapTable } from "../schema/read.ts";
import type { Readers } from "../schema/secrets.ts";
import { localRule } from "../settings/route-table.ts";
import type { Handler, HeaderSettings, RouteRule } from "../settings/routes.ts";
import { isAgent, passedThrough } from "../settings/routes.ts";
import { resolveRate } from "./abuse.ts";
import { resolveAuth } from "./access.ts";
import { resolveFiles } from "./files.ts";
import { resolveApp } from "./proxies.ts";
import type { RouteDraft, ServerDraft } from "./schema.ts";

const HANDLER_KEYS = ["to", "root", "redirect", "respond"] as const;
/** Keys that mean something only beside another. */
const NEEDS = { verify: "to", ca: "to", health: "to", php: "root", status: "redirect" } as const;

type HeadersDraft = RouteDraft["headers"];

export class RuleReader {
  private readonly draft: ServerDraft;
  private readonly paths: Paths;
  private readonly problems: Problems;
  private readonly readers: Readers;

  constructor(draft: ServerDraft, readers: Readers) {
    this.draft = draft;
    this.paths = readers.paths;
    this.problems = readers.problems;
    this.readers = readers;
  }

  async read(webRoot: string, isDefault: boolean): Promise<RouteRule[]> {
    const { draft } = this;
    const rules = [...new Set(draft.domain_local)].map((host) => localRule(host, webRoot, isDefault));
    for (const rule of await this.proxiedDomains()) rules.push(rule);
    for (const [host, { path, value }] of draft.auth ?? [])
      rules.push({ source: "auth", host, path: "", auth: value && (await resolveAuth(value, path, this.readers)) });
    for (const [host, { value }] of draft.headers ?? [])
      rules.push({ source: "headers", host, path: "", headers: this.responseHeaders(value) });
    for (const [key, { path, value }] of draft.routes ?? [])
      if (value !== undefined) rules.push(await this.route(key, Array.isArray(value) ? { to: value } : value, path));
    return rules;
  }

  private async proxiedDomains(): Promise<Iterable<RouteRule>> {
    const { draft, paths, problems } = this;
    const rules = new Map<string, RouteRule>();
    const localDomains = new Set(draft.domain_local);
    for (const [key, { path, value }] of draft.redirect_domain ?? []) {
      const isSecure = key.endsWith(SECURE_SUFFIX);
      const host = isSecure ? key.slice(0, -SECURE_SUFFIX.length) : key;
      if (localDomains.delete(host))
        problems.warn(path, `${quote(host)} is also in domain_local, and the proxy wins`, "Remove one of the two.");
      const app = await resolveApp(
        value === undefined || !("kind" in value) ? (value ?? {}) : { to: [value] },
        draft,
        path,
        paths,
        problems,
      );
      const rule = rules.get(host) ?? { source: "redirect_domain", host, path: "" };
      rules.set(host, { ...rule, [isSecure ? "secureHandler" : "handler"]: { kind: "app", app } });
    }
    return rules.values();
  }

  private async route(key: string, route: RouteDraft, at: KeyPath): Promise<RouteRule> {
    const { draft, problems } = this;
    const [, host = "", path = ""] = /^([^/]*)(.*)$/s.exec(key) ?? [];
    const handler = await this.handler(route, at);
    if (path === "" && route.auth !== undefined && draft.auth?.has(host))
      problems.error(
        [...at, "auth"],
        `the server's "auth" has an entry for ${quote(host)} too`,
        "Keep one of the two.",
      );
    if (
      path === "" &&
      handler !== undefined &&
      (draft.redirect_domain?.has(host) || draft.redirect_domain?.has(host + SECURE_SUFFIX))
    )
      problems.warn(at, `${quote(host)} is also in redirect_domain, and the route wins`, "Remove one of the two.");
    if (path !== "" && passedThrough(handler))
      problems.error(
        at,
        `${isAgent(handler) ? "agent" : "tls"}:// passes a whole host through unopened, so it can't have a path`,
        "Remove the path, or write https://.",
      );
    return {
      source: "routes",
      host,
      path,
      handler,
      strip: route.strip,
      files: route.files && (await resolveFiles(route.files, [...at, "files"], problems)),
      headers: this.responseHeaders(route.headers),
      requestHeaders: this.requestHeaders(route.request_headers),
      auth: route.auth && (await resolveAuth(route.auth, [...at, "auth"], this.readers)),
      rate: route.rate && resolveRate(route.rate, key, [...at, "rate"], problems),
    };
  }

  private async handler(route: RouteDraft, at: KeyPath): Promise<Handler | undefined> {
    const { draft, paths, problems } = this;
    const [first, second] = HANDLER_KEYS.filter((key) => route[key] !== undefined);
    if (second !== undefined)
      problems.error(
        [...at, second],
        `a route has one handler, and this one has "${first}" already`,
        "Give each a route of its own, such as HOST and HOST/api.",
      );
    for (const [key, needed] of Object.entries(NEEDS) as [keyof typeof NEEDS, (typeof HANDLER_KEYS)[number]][]) {
      if (route[key] !== undefined && route[needed] === undefined && !problems.failedAt([...at, needed]))
        problems.error([...at, key], `this needs "${needed}" beside it`, `Add "${needed}", or remove the key.`);
    }
    if (route.to !== undefined) return { kind: "app", app: await resolveApp(route, draft, at, paths, problems) };
    if (route.redirect !== undefined) return { kind: "redirect", to: route.redirect, status: route.status ?? 308 };
    if (route.respond !== undefined) {
      const { status = 200, body = "" } = route.respond;
      if (body !== "" && (!statusAllowsBody(status) || status === 205))
        problems.error(
          [...at, "respond", "body"],
          `status ${status} has no body`,
          "Remove it, or choose another status.",
        );
      return { kind: "respond", status, body };
    }
    const root = await paths.folder(route.root, [...at, "root"]);
    const php = route.php && (await resolveApp({ to: [route.php] }, draft, [...at, "php"], paths, problems));
    return root === undefined ? undefined : { kind: "files", root, isDefault: false, php };
  }

  private responseHeaders(draft: HeadersDraft): HeaderSettings | undefined {
    for (const [name, { path }] of draft ?? []) {
      if (name.toLowerCase() === "host")
        this.problems.warn(
          path,
          '"headers" is for responses, so no app sees this Host',
          'Set it in a route\'s "request_headers".',
        );
    }
    return draft && mapTable(draft, (value) => value);
  }

  private requestHeaders(draft: HeadersDraft): HeaderSettings | undefined {
    for (const [name, { path, value }] of draft ?? []) {
      if (name.toLowerCase() === "host" && value !== undefined && !hostOfAuthority(value ?? ""))
        this.problems.error(path, `${quote(value)} is not a host`, 'Write it like "localhost" or "localhost:5173".');
    }
    return draft && mapTable(draft, (value) => value);
  }
}

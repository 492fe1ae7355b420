// `portico check --explain`: the router's own decisions, in words.

import { acmeNames } from "../../core/certificates/acme/names.ts";
import { spellingsOf } from "../../core/certificates/chain.ts";
import { describeAuth } from "../../core/features/auth.ts";
import type { Routed, Row } from "../../core/features/feature.ts";
import { FEATURES } from "../../core/features/list.ts";
import { hiddenPrefix } from "../../core/features/strip.ts";
import type { Lookup } from "../../core/files/lookup.ts";
import { isPlainFile, lookUpPath } from "../../core/files/lookup.ts";
import type { Client } from "../../core/http/exchange.ts";
import { Fields } from "../../core/http/fields.ts";
import { RequestChecker, type RequestHead } from "../../core/http/request.ts";
import { HostMap, hostOfAuthority, urlHost } from "../../core/net/hosts.ts";
import type { UrlPath } from "../../core/net/url-path.ts";
import { canonicalPath, pathBelow } from "../../core/net/url-path.ts";
import type { Platform } from "../../core/platform/platform.ts";
import { urlInRoot } from "../../core/routing/dispatcher.ts";
import { redirectLocation } from "../../core/routing/redirects.ts";
import type { OffLimits } from "../../core/routing/roots.ts";
import { offLimitsOf, WebRoots } from "../../core/routing/roots.ts";
import { AMBIGUOUS_PATH, type Decision, Router } from "../../core/routing/router.ts";
import type { AuthSettings } from "../../core/settings/auth.ts";
import { wantedNames } from "../../core/settings/mdns.ts";
import { passedThrough } from "../../core/settings/routes.ts";
import type { ServerSettings, Settings } from "../../core/settings/settings.ts";
import { count } from "../../core/text/count.ts";
import { UsageError } from "../arguments.ts";
import {
  columns,
  describeApp,
  describeBan,
  describeForwarded,
  describeHandler,
  describeMdns,
  describeRecord,
} from "./routes.ts";

const END = "ends at";

export function readUrl(text: string): URL {
  // A key of `forward_ports`.
  if (/^\d+(?:\/(?:tcp|udp))?$/.test(text)) return readUrl(`localhost:${Number.parseInt(text, 10)}`);
  const whole = /^[a-z][\w+.-]*:\/\//i.test(text) ? text : `http://${text}`;
  const url = URL.canParse(whole) ? new URL(whole) : undefined;
  if (url !== undefined && /^(?:http|ws)s?:$/.test(url.protocol) && hostOfAuthority(url.host)) return url;
  throw new UsageError(`--explain is ${JSON.stringify(text)}; give a URL such as https://app.test:8443/path`);
}

export async function explain(platform: Platform, settings: Settings, data: string, url: URL): Promise<string[]> {
  const secure = url.protocol === "https:" || url.protocol === "wss:";
  const port = Number(url.port || (secure ? 443 : 80));
  const listening = settings.servers.filter(({ ports }) => ports.open === port || ports.secure === port);
  // A URL without a port is often meant for a port that is forwarded to ours.
  const servers = listening.length === 0 && url.port === "" ? settings.servers : listening;
  const lines = [`GET ${url.protocol}//${url.host}${url.pathname}${url.search}`];
  for (const server of servers) {
    const own = listening.length > 0 ? port : server.ports[secure ? "secure" : "open"];
    const place = `${server.name}, on port ${own}${own === port ? "" : ` (if ${port} is forwarded there)`}`;
    const way = new Way(platform, server, offLimitsOf(platform, settings, data), url);
    const named = wantedNames(server).filter(({ name }) => name === hostOfAuthority(url.host));
    const mdns = named.map((wanted): Row => ["mDNS", describeMdns(wanted)]);
    lines.push(...columns([["server", place], ...mdns, ...(await way.from(own, secure))]));
  }
  const forwarded = settings.servers.flatMap(({ forwards }) => forwards.filter((each) => each.port === port));
  if (servers.length === 0 && forwarded.length > 0)
    return columns(forwarded.map((each): Row => [each.name, describeForwarded(each)]));
  return servers.length > 0 ? lines : [...lines, ...columns([[END, `nothing: no server listens on port ${port}`]])];
}

function dropped(why: string): Row {
  return [END, `a drop, with no answer: ${why}`];
}

function authRows(auth: AuthSettings | undefined): Row[] {
  return auth === undefined ? [] : [["auth", describeAuth(auth)]];
}

/** The way of one request through one server. */
class Way {
  private readonly server: ServerSettings;
  private readonly router: Router;
  private readonly roots: WebRoots;
  private readonly request: RequestHead;
  private readonly asksForSocket: boolean;
  private readonly wasSecure: boolean;

  constructor(platform: Platform, server: ServerSettings, offLimits: OffLimits, url: URL) {
    const fields = Fields.of({ Host: url.host, Accept: "text/html" });
    this.server = server;
    this.router = new Router(platform, server);
    this.roots = new WebRoots(platform, offLimits);
    this.request = new RequestChecker().check("GET", url.pathname + url.search, "1.1", fields, 0);
    this.asksForSocket = url.protocol.startsWith("ws");
    this.wasSecure = url.protocol.endsWith("s:") && url.protocol !== "ws:";
  }

  async from(port: number, secure: boolean): Promise<Row[]> {
    const { addresses, referrers } = this.server.block;
    const byClient = `${count(addresses.length, "address range")} and ${count(referrers.length, "referrer")}`;
    const rows: Row[] = addresses.length + referrers.length > 0 ? [["block_list", `${byClient} would be dropped`]] : [];
    const published = new HostMap(this.server.dns?.publish ?? []).get(this.request.host);
    if (published !== undefined) rows.unshift(["dns.publish", describeRecord(this.server, published)]);
    if (this.server.ban) rows.push(["ban", describeBan(this.server.ban)]);
    const misdirected = port !== this.server.ports[secure ? "secure" : "open"];
    if (secure && misdirected) return [...rows, dropped("TLS was sent to ports.open; use ports.secure")];
    if (secure) {
      const answer = this.router.decideTls(this.request.host);
      if ("why" in answer) return [...rows, dropped(answer.why)];
      const app = passedThrough(answer.top.secureHandler);
      if (app !== undefined)
        return [...rows, ...authRows(answer.top.auth), [END, `${describeApp(app)}, with TLS unopened`]];
      rows.push(["certificate", this.certificate()]);
    }
    const client: Client = {
      connection: { closed: true, remotePort: 0, whenClosed() {}, retire() {} },
      address: "",
      secure,
      misdirected,
      relayed: false,
      visit: undefined,
      authority: undefined,
      asked: undefined,
      reached: () => "",
    };
    return [...rows, ...(await this.carryOut(this.router.decide(this.request, client)))];
  }

  private async carryOut(decision: Decision): Promise<Row[]> {
    if (decision.kind === "redirect") return [[END, `308, a redirect to ${decision.location}`]];
    if (decision.kind === "ambiguous") return [[END, `400: ${AMBIGUOUS_PATH}`]];
    if (decision.kind === "link") return [[END, "what that link was made for, if it still holds"]];
    if (decision.kind === "sign-in") return [[END, "one of Portico's sign-in pages"]];
    if (decision.kind !== "serve") return [dropped("why" in decision ? decision.why : decision.kind)];
    const { route, url } = decision;
    const rows: Row[] = [[route.path === "" ? String(route.handlerRule?.at[1] ?? "routes") : "routes", route.key]];
    if (url.path + url.query !== this.request.target)
      rows.push(["redirect_internal", `becomes ${url.path}${url.query}`]);
    rows.push(...FEATURES.flatMap((feature) => feature.explain?.(decision, this.secureOrigin) ?? []));
    return [...rows, [END, await this.end(decision)]];
  }

  private async end(routed: Routed): Promise<string> {
    const { handler, route, url } = routed;
    if (handler === "reserved") return "one of Portico's own routes";
    const mount = route.handlerRule?.path ?? "";
    if (handler === undefined) return "404: no route covers the path";
    switch (handler.kind) {
      case "files": {
        if (route.files.write === "drop") return "a drop box, which shows only its page for uploads";
        if (handler.isPerUser) return `that user's own files, in ${handler.root}`;
        const found = await lookUpPath(this.roots.of(route, handler), urlInRoot(routed, handler), this.request);
        const { otherwise } = handler;
        if (otherwise !== undefined && !isPlainFile(found))
          return this.end({ ...routed, handler: { kind: "app", app: otherwise } });
        return this.socket(url) ?? this.file(handler.root, found);
      }
      case "redirect":
        return describeHandler({ ...handler, to: redirectLocation(handler, mount, url) });
      default: {
        const prefix = handler.kind === "app" ? hiddenPrefix(route) : undefined;
        return describeHandler(handler) + (prefix ? `, as ${pathBelow(prefix, url.path) || "/"}` : "");
      }
    }
  }

  private get secureOrigin(): string {
    return new URL(
      `https://${this.wasSecure ? this.request.authority : `${urlHost(this.request.host)}:${this.server.ports.secure}`}`,
    ).origin;
  }

  private certificate(): string {
    const { certificates, acme } = this.server.tls;
    const names = spellingsOf(this.request.host);
    const [own] = names.flatMap((name) => certificates.filter(({ chain }) => chain.names.includes(name)));
    if (own !== undefined) return own.paths.cert;
    const ordered = names.find((name) => acmeNames(this.server).includes(name));
    if (ordered === undefined) return "from the local authority";
    return `from ${acme?.directory}${ordered.startsWith("*.") ? `, for ${ordered}` : ""}`;
  }

  private socket({ path }: UrlPath): string | undefined {
    const found = [...this.server.socketCommands].find(([each]) => canonicalPath(each) === canonicalPath(path));
    return this.asksForSocket && found !== undefined ? `command ${found[1]}` : undefined;
  }

  private file(folder: string, result: Lookup): string {
    switch (result.kind) {
      case "script":
        return `PHP script ${result.found.path}${result.pathInfo && `, with PATH_INFO ${result.pathInfo}`}`;
      case "file":
        return `file ${result.found.path}`;
      case "listing":
        return `a listing of ${result.folder.path}`;
      case "redirect":
        return "301, a redirect that adds the final slash";
      case "welcome":
        return "the welcome page";
      case "malformed":
        return "400: the path has a malformed % escape";
      case "missing": {
        const why = result.refusal.note ?? `there is no ${[folder, ...result.names].join("/")}`;
        return `${result.fallback === undefined ? result.refusal.status : `files.fallback, ${result.fallback.key}`}: ${why}${result.page ? `; the page is ${result.page.path}` : ""}`;
      }
    }
  }
}

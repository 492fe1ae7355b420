// `portico check --explain`: the router's own decisions, in words.
import { spellingsOf } from "../../core/certificates/chain.ts";
import { EVERY_DOMAIN } from "../../core/config/fields/access.ts";
import type { ServerSettings, Settings } from "../../core/config/settings.ts";
import { asksForPage } from "../../core/files/fallback.ts";
import { findIndex } from "../../core/files/file-server.ts";
import { Secrets } from "../../core/files/secrets.ts";
import { type Refused, WebRoot } from "../../core/files/web-root.ts";
import type { Client } from "../../core/http/exchange.ts";
import { Fields } from "../../core/http/fields.ts";
import { type RequestHead, RequestParser } from "../../core/http/request.ts";
import type { Platform } from "../../core/platform/platform.ts";
import { passesTls } from "../../core/routing/domains.ts";
import { HostMap, hostOfAuthority } from "../../core/routing/hosts.ts";
import { ResponseHeaders } from "../../core/routing/response-headers.ts";
import type { Route } from "../../core/routing/rewrites.ts";
import { HEALTH_PATH, isReserved, Router, type Verdict } from "../../core/routing/router.ts";
import { canonicalPath, decodePath } from "../../core/routing/url-path.ts";
import { UsageError } from "../arguments.ts";
import { columns, count, describeApp, describeAuth, type Row } from "./routes.ts";

const END = "ends at";

export function readUrl(text: string): URL {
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
    const way = new Way(platform, server, new Secrets(platform, settings, data), url);
    lines.push(...columns([["server", place], ...(await way.from(own, secure))]));
  }
  return servers.length > 0 ? lines : [...lines, ...columns([[END, `nothing: no server listens on port ${port}`]])];
}

function dropped(why: string): Row {
  return [END, `a drop, with no answer: ${why}`];
}

/** The way of one request through one server. */
class Way {
  private readonly server: ServerSettings;
  private readonly router: Router;
  private readonly root: WebRoot;
  private readonly request: RequestHead;
  private readonly asksForSocket: boolean;

  constructor(platform: Platform, server: ServerSettings, secrets: Secrets, url: URL) {
    const fields = Fields.of({ Host: url.host, Accept: "text/html" });
    this.server = server;
    this.router = new Router(platform, server);
    this.root = new WebRoot(platform, server.webRoot, server.files, secrets);
    this.request = new RequestParser().check("GET", url.pathname + url.search, "1.1", fields, 0);
    this.asksForSocket = url.protocol.startsWith("ws");
  }

  async from(port: number, secure: boolean): Promise<Row[]> {
    const { addresses, referrers } = this.server.block;
    const byClient = `${count(addresses.length, "address range")} and ${count(referrers.length, "referrer")}`;
    const rows: Row[] = addresses.length + referrers.length > 0 ? [["block_list", `${byClient} would be dropped`]] : [];
    const misdirected = port !== this.server.ports[secure ? "secure" : "open"];
    if (secure && misdirected) return [...rows, dropped("TLS was sent to ports.open; use ports.secure")];
    if (secure) {
      const answer = this.router.decideTls(this.request.host);
      if ("why" in answer) return [...rows, dropped(answer.why)];
      if (passesTls(answer.destination))
        return [...rows, ...this.auth(), [END, `${describeApp(answer.destination)}, with TLS unopened`]];
      rows.push(["certificate", this.certificate()]);
    }
    const client: Client = {
      connection: { closed: true, whenClosed() {} },
      address: "",
      secure,
      misdirected,
      relayed: false,
      authority: undefined,
      reached: () => "",
    };
    return [...rows, ...(await this.carryOut(this.router.decide(this.request, client)))];
  }

  private async carryOut(verdict: Verdict): Promise<Row[]> {
    if (verdict.kind === "redirect") return [[END, `308, a redirect to ${verdict.location}`]];
    if (verdict.kind !== "serve") return [dropped("why" in verdict ? verdict.why : verdict.kind)];
    const { destination, domain, host } = verdict;
    const { target } = this.request;
    const route = this.router.routeOf(target, host, destination);
    const rows: Row[] = [[destination === "local" ? "domain_local" : "redirect_domain", domain.name]];
    if (destination !== "local" || target !== HEALTH_PATH) rows.push(...this.auth());
    if (route.path + route.query !== target) rows.push(["redirect_internal", `becomes ${route.path}${route.query}`]);
    new ResponseHeaders(this.server.headers).get(host)?.forEach((name, value) => {
      rows.push(["headers", `${name}: ${value}`]);
    });
    if (destination !== "local") return [...rows, [END, describeApp(destination)]];
    if (isReserved(target, destination)) return [...rows, [END, "one of Portico's own routes"]];
    return [...rows, [END, this.socket(route) ?? (await this.file(route))]];
  }

  private certificate(): string {
    const { certificates, acme } = this.server.tls;
    const names = spellingsOf(this.request.host);
    const [own] = names.flatMap((name) => certificates.filter(({ chain }) => chain.names.includes(name)));
    if (own !== undefined) return own.paths.cert;
    return names.some((name) => acme?.domains.includes(name)) ? `from ${acme?.directory}` : "from the local authority";
  }

  private auth(): Row[] {
    const { auth } = this.server;
    const rule = new HostMap(auth).get(this.request.host) ?? auth.get(EVERY_DOMAIN);
    return rule === undefined ? [] : [["auth", describeAuth(rule)]];
  }

  private socket({ path }: Route): string | undefined {
    const found = [...this.server.socketCommands].find(([each]) => canonicalPath(each) === canonicalPath(path));
    return this.asksForSocket && found !== undefined ? `command ${found[1]}` : undefined;
  }

  private async file({ path, aliased }: Route): Promise<string> {
    const names = decodePath(path);
    if (names === undefined) return "400: the path has a malformed % escape";
    const found = await this.root.find(names);
    if ("status" in found) {
      const welcomes = names.length === 0 && this.server.webRootIsDefault && found.note === undefined;
      return welcomes ? "the welcome page" : this.miss(names, found);
    }
    if (found.info.kind !== "directory") return path.endsWith("/") ? "404: it is not a folder" : `file ${found.path}`;
    if (!aliased && !/^[^?]*\/(?:\?|$)/.test(this.request.target)) return "301, a redirect that adds the final slash";
    const index = await findIndex(this.root, found);
    if ("info" in index && index.info.kind === "file") return `file ${index.path}`;
    if ("status" in index && index.note !== undefined) return `${index.status}: its index: ${index.note}`;
    if (this.server.files.listing) return `a listing of ${found.path}`;
    return this.miss(names, { status: 404, note: "no index.html, and files.listing is off" });
  }

  private miss(names: readonly string[], { status, note }: Refused): string {
    const { files, webRoot } = this.server;
    const why = note ?? `there is no ${[webRoot, ...names].join("/")}`;
    const fallsBack = files.fallback !== undefined && status === 404 && asksForPage(names, this.request.fields);
    return fallsBack ? `files.fallback, ${files.fallback}: ${why}` : `${status}: ${why}`;
  }
}

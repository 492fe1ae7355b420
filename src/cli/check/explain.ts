// `portico check --explain`: the router's own decisions, in words.
import { spellingsOf } from "../../core/certificates/chain.ts";
import { lookUpPath } from "../../core/files/lookup.ts";
import { Secrets } from "../../core/files/secrets.ts";
import { WebRoot } from "../../core/files/web-root.ts";
import type { Client } from "../../core/http/exchange.ts";
import { Fields } from "../../core/http/fields.ts";
import { RequestChecker, type RequestHead } from "../../core/http/request.ts";
import { HostMap, hostOfAuthority } from "../../core/net/hosts.ts";
import type { UrlPath } from "../../core/net/url-path.ts";
import { canonicalPath } from "../../core/net/url-path.ts";
import type { Platform } from "../../core/platform/platform.ts";
import { passesTls } from "../../core/routing/domains.ts";
import { ResponseHeaders } from "../../core/routing/response-headers.ts";
import { type Decision, HEALTH_PATH, isReserved, Router } from "../../core/routing/router.ts";
import type { ServerSettings, Settings } from "../../core/settings/settings.ts";
import { EVERY_DOMAIN } from "../../core/settings/settings.ts";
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
    this.request = new RequestChecker().check("GET", url.pathname + url.search, "1.1", fields, 0);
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

  private async carryOut(decision: Decision): Promise<Row[]> {
    if (decision.kind === "redirect") return [[END, `308, a redirect to ${decision.location}`]];
    if (decision.kind !== "serve") return [dropped("why" in decision ? decision.why : decision.kind)];
    const { destination, domain, host } = decision;
    const { target } = this.request;
    const url = this.router.rewrite(target, host, destination);
    const rows: Row[] = [[destination === "local" ? "domain_local" : "redirect_domain", domain.name]];
    if (destination !== "local" || target !== HEALTH_PATH) rows.push(...this.auth());
    if (url.path + url.query !== target) rows.push(["redirect_internal", `becomes ${url.path}${url.query}`]);
    new ResponseHeaders(this.server.headers).get(host)?.forEach((name, value) => {
      rows.push(["headers", `${name}: ${value}`]);
    });
    if (destination !== "local") return [...rows, [END, describeApp(destination)]];
    if (isReserved(target, destination)) return [...rows, [END, "one of Portico's own routes"]];
    return [...rows, [END, this.socket(url) ?? (await this.file(url))]];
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

  private socket({ path }: UrlPath): string | undefined {
    const found = [...this.server.socketCommands].find(([each]) => canonicalPath(each) === canonicalPath(path));
    return this.asksForSocket && found !== undefined ? `command ${found[1]}` : undefined;
  }

  private async file(url: UrlPath): Promise<string> {
    const result = await lookUpPath(this.root, url, this.request, this.server.webRootIsDefault);
    switch (result.kind) {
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
        const why = result.refusal.note ?? `there is no ${[this.root.folder, ...result.names].join("/")}`;
        return `${result.fallback === undefined ? result.refusal.status : `files.fallback, ${result.fallback.key}`}: ${why}`;
      }
    }
  }
}

// Lays a server's rules over each other, so that each route knows all that holds for it.

import { isAddress } from "../net/addresses.ts";
import type { RateSettings } from "./abuse.ts";
import type { AuthSettings } from "./auth.ts";
import { fingerprintOf, hasChecks } from "./auth.ts";
import { overlayFiles, pathsDownTo, withInnerFileRules } from "./file-rules.ts";
import type { FileSettings } from "./handlers.ts";
import type { Handler, HeaderSettings, RouteRule } from "./routes.ts";
import { EVERY_DOMAIN, keyOfRule } from "./routes.ts";
import type { ServerSettings } from "./settings.ts";

/** Stands for `localhost` and the machine's addresses, where there is no `domain_local`. */
export const MACHINE = "(machine)";

/** Who may use a route. Routes with the same rules share one of these. */
export interface Access {
  readonly auth: AuthSettings | undefined;
  /** The route's fixed answer is a refusal, which no other spelling of its path may get round. */
  readonly refuses: boolean;
  /** Equal for equal rules, on any server. */
  readonly key: string;
}

export interface Route {
  /** The rule with the longest path among those that apply. */
  readonly key: string;
  readonly path: string;
  /** The rule that the handler comes from. Its path is where a root or a redirect is mounted. */
  readonly handlerRule: RouteRule | undefined;
  readonly handler: Handler | undefined;
  readonly secureHandler: Handler | undefined;
  /** The path that an app does not see. */
  readonly stripped: string | undefined;
  readonly files: FileSettings;
  readonly headers: HeaderSettings | undefined;
  readonly requestHeaders: HeaderSettings | undefined;
  /** As written, so `{}` too. */
  readonly auth: AuthSettings | undefined;
  /** Undefined for a route that is open to all. */
  readonly access: Access | undefined;
  /** As a list, since a path with several readings can fall under several. */
  readonly rates: readonly RateSettings[] | undefined;
  /** The longer of the paths at which its handler and its access rules were set. */
  readonly scope: string;
}

export interface HostRoutes {
  /** The configured name that lists the host, so there are only so many. */
  readonly name: string;
  /** It has no handler of its own, and is listed only while it is one of the machine's addresses. */
  readonly needsOwnAddress: boolean;
  /** The first is for the whole host. */
  readonly routes: readonly [Route, ...Route[]];
  /** Whether `/_portico/` is Portico's on this host. */
  readonly reserved: boolean;
}

function encloses(outer: string, path: string): boolean {
  return path === outer || path.startsWith(`${outer}/`);
}

function refuses(handler: Handler | undefined): boolean {
  return handler?.kind === "respond" && handler.status >= 400;
}

function overlay(below: HeaderSettings | undefined, top: HeaderSettings | undefined): HeaderSettings | undefined {
  if (below === undefined || top === undefined) return top ?? below;
  const replaced = new Set([...top.keys()].map((name) => name.toLowerCase()));
  return new Map([...[...below].filter(([name]) => !replaced.has(name.toLowerCase())), ...top]);
}

function hasHandler(rule: RouteRule): boolean {
  return (rule.handler ?? rule.secureHandler) !== undefined;
}

export class RouteTable {
  private readonly settings: ServerSettings;
  private readonly rulesByHost = new Map<string, RouteRule[]>();
  private readonly built = new Map<string, HostRoutes | undefined>();
  private readonly accesses = new Map<string, Access>();
  private readonly accessByAuth = new Map<AuthSettings, Access | undefined>();

  constructor(settings: ServerSettings) {
    this.settings = settings;
    const local = settings.machineIsLocal ? [localRule(MACHINE, settings.webRoot, settings.webRootIsDefault)] : [];
    for (const rule of [...local, ...settings.rules]) {
      const rules = this.rulesByHost.get(rule.host);
      if (rules === undefined) this.rulesByHost.set(rule.host, [rule]);
      else rules.push(rule);
    }
  }

  /** Every host and wildcard that a rule names. */
  get patterns(): string[] {
    const names = [...(this.settings.machineIsLocal ? ["localhost"] : []), ...this.rulesByHost.keys()];
    return [...new Set(names)].filter((host) => host !== EVERY_DOMAIN);
  }

  get all(): HostRoutes[] {
    return this.patterns.flatMap((pattern) => this.get(pattern) ?? []);
  }

  /** The rules for CONNECT. */
  get connectAccess(): Access | undefined {
    return this.accessFor(this.rulesByHost.get(EVERY_DOMAIN)?.find(({ auth }) => auth)?.auth, false);
  }

  /** Takes one of `patterns`. Undefined if no handler covers it. */
  get(pattern: string): HostRoutes | undefined {
    if (!this.built.has(pattern)) this.built.set(pattern, this.build(pattern));
    return this.built.get(pattern);
  }

  /** The rules of each host that covers the pattern, from the widest to the closest. */
  private layersFor(pattern: string): RouteRule[][] {
    const of = (host: string): RouteRule[] => this.rulesByHost.get(host) ?? [];
    const wildcards = [...pattern.matchAll(/\./g)].map(({ index }) => `*${pattern.slice(index)}`).reverse();
    const isMachine =
      this.settings.machineIsLocal && (pattern === MACHINE || pattern === "localhost" || isAddress(pattern));
    // What `routes` says of localhost holds for the machine's addresses too. The older keys name one host only.
    const lends = pattern !== "localhost" && of("localhost").some(({ source }) => source === "routes");
    const machine = isMachine
      ? [of(MACHINE), lends ? of("localhost").filter(({ source }) => source !== "redirect_domain") : []]
      : [];
    const own = [...new Set([...wildcards, pattern])].filter((host) => host !== MACHINE);
    return [of(EVERY_DOMAIN), ...machine, ...own.map(of)];
  }

  private build(pattern: string): HostRoutes | undefined {
    const rules = withoutShadowed(this.layersFor(pattern));
    const listing = rules.findLast(hasHandler);
    if (listing === undefined) return undefined;
    // Of the older `headers`, only "*" and the closest entry apply.
    const closest = rules.findLast(({ source }) => source === "headers");
    const byPath = new Map<string, RouteRule[]>([["", []]]);
    for (const rule of rules) {
      if (rule.source !== "headers" || rule.host === EVERY_DOMAIN || rule === closest)
        byPath.set(rule.path, [...(byPath.get(rule.path) ?? []), rule]);
    }
    const name = listing.host === MACHINE ? "localhost" : listing.host;
    const rulesFor = (path: string): RouteRule[] => pathsDownTo(path).flatMap((each) => byPath.get(each) ?? []);
    const routes = withInnerFileRules([...byPath.keys()].map((path) => this.routeFor(name, rulesFor(path)))) as [
      Route,
      ...Route[],
    ];
    const isMachine =
      this.settings.machineIsLocal && name === "localhost" && routes[0].handlerRule?.source === "routes";
    return {
      name,
      routes,
      needsOwnAddress: isAddress(pattern) && listing.host !== pattern,
      reserved: isMachine || routes.some(({ handler }) => handler?.kind === "files"),
    };
  }

  /** `rules` run from the outermost to the innermost. */
  private routeFor(name: string, rules: readonly RouteRule[]): Route {
    const handlerRule = rules.findLast(hasHandler);
    // `files` and `strip` describe a handler, so a new handler starts afresh.
    const own = rules.filter(({ path }) => path.length >= (handlerRule?.path.length ?? 0));
    const mine = own.filter((rule) => rule === handlerRule || !hasHandler(rule));
    const strip = mine.findLast((rule) => rule.strip !== undefined);
    const authRule = rules.findLast(({ auth }) => auth !== undefined);
    // With only `<domain>.secure` in redirect_domain, plain clients get what domain_local gives that same name.
    const handler =
      handlerRule?.handler ??
      own.findLast((rule) => rule.handler && (rule.host === name || (rule.host === MACHINE && name === "localhost")))
        ?.handler;
    const rate = rules.findLast((rule) => rule.rate !== undefined)?.rate;
    const innermost = rules.at(-1);
    const path = innermost?.path ?? "";
    const paths = [handlerRule?.path ?? "", authRule?.path ?? ""];
    return {
      key: innermost === undefined || path === "" ? name : keyOfRule(innermost),
      path,
      handlerRule,
      handler,
      secureHandler: handlerRule?.secureHandler ?? handler,
      stripped: strip?.strip && strip.path !== "" ? strip.path : undefined,
      files: mine.reduce((all, rule) => overlayFiles(all, rule.files), this.settings.files),
      headers: rules.reduce<HeaderSettings | undefined>((all, rule) => overlay(all, rule.headers), undefined),
      requestHeaders: rules.reduce<HeaderSettings | undefined>(
        (all, rule) => overlay(all, rule.requestHeaders),
        undefined,
      ),
      auth: authRule?.auth,
      access: this.accessFor(authRule?.auth, refuses(handler)),
      rates: rate ? [rate] : undefined,
      scope: paths.reduce((longest, each) => (each.length > longest.length ? each : longest)),
    };
  }

  private accessFor(written: AuthSettings | undefined, refuses: boolean): Access | undefined {
    if (written !== undefined && !refuses && this.accessByAuth.has(written)) return this.accessByAuth.get(written);
    const auth = written !== undefined && hasChecks(written) ? written : undefined;
    let access: Access | undefined;
    if (auth !== undefined || refuses) {
      const key = `${refuses} ${fingerprintOf(auth)}`;
      access = this.accesses.get(key) ?? { auth, refuses, key };
      this.accesses.set(key, access);
    }
    if (written !== undefined && !refuses) this.accessByAuth.set(written, access);
    return access;
  }
}

/** A closer host's handler takes the place of a wildcard's, for its whole path, but lifts none of its guards. */
function withoutShadowed(layers: readonly RouteRule[][]): RouteRule[] {
  return layers.flatMap((rules, at) => {
    if (!rules.some(({ path }) => path !== "")) return rules;
    const closer = layers.slice(at + 1).flat();
    return rules.flatMap((rule): RouteRule | [] => {
      const { source, host, path } = rule;
      const around = closer.filter((other) => other.path !== path && encloses(other.path, path));
      const opens = rule.auth !== undefined && !hasChecks(rule.auth);
      if (hasHandler(rule) && !refuses(rule.handler) && around.some(hasHandler))
        return (rule.auth === undefined || opens) && !rule.rate
          ? []
          : { source, host, path, auth: opens ? undefined : rule.auth, rate: rule.rate ?? undefined };
      // Nor does a wildcard's `{}` lift the guard that a closer host asked for.
      return opens && around.some(({ auth }) => auth && hasChecks(auth)) ? { ...rule, auth: undefined } : rule;
    });
  });
}

/** The rules that give a handler and are not replaced by a later one. Without `domain_local`, localhost has one too. */
export function handlerRules({ rules, machineIsLocal, webRoot, webRootIsDefault }: ServerSettings): RouteRule[] {
  const local = machineIsLocal ? [localRule("localhost", webRoot, webRootIsDefault)] : [];
  const byKey = new Map<string, RouteRule>();
  for (const rule of [...local, ...rules].filter(hasHandler)) {
    const key = keyOfRule(rule);
    byKey.set(key, rule.handler === undefined ? { ...rule, handler: byKey.get(key)?.handler } : rule);
  }
  return [...byKey.values()];
}

export function localRule(host: string, root: string, isDefault: boolean): RouteRule {
  return { source: "domain_local", host, path: "", handler: { kind: "files", root, isDefault, php: undefined } };
}

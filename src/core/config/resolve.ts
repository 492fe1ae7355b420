import { errorText } from "../errors.ts";
import { resolveLimits } from "../settings/limits.ts";
import type { ServerSettings } from "../settings/settings.ts";
import { resolveAuth, resolveCors } from "./access.ts";
import type { Paths } from "./paths.ts";
import type { KeyPath, Problems } from "./problems.ts";
import { resolveProxies } from "./proxies.ts";
import { mapTable } from "./read.ts";
import type { ServerDraft } from "./schema.ts";
import { resolveTls } from "./tls.ts";

/** Fills in the defaults. A required value is only ever absent after an error, when the result goes unused. */
export async function resolveServer(
  name: string,
  draft: ServerDraft,
  paths: Paths,
  problems: Problems,
): Promise<ServerSettings> {
  const { block_list: block, files, http } = draft;
  const webRoot = await paths.folder(draft.path?.web_root, [name, "path", "web_root"]);
  const storage = await paths.folder(draft.path?.storage, [name, "path", "storage"]);
  const commands = Object.entries({ POST: http?.post, PUT: http?.put, DELETE: http?.delete });
  return {
    name,
    title: draft.server_name || name,
    bind: draft.bind,
    ports: { open: draft.ports?.open ?? 0, secure: draft.ports?.secure ?? 0 },
    block: { hosts: block?.host ?? [], addresses: block?.ip ?? [], referrers: block?.referrer ?? [] },
    localDomains: draft.domain_local && [...new Set(draft.domain_local)],
    webRoot: webRoot ?? paths.defaultFolder(name),
    webRootIsDefault: webRoot === undefined,
    storage: storage ?? paths.defaultFolder(name),
    files: {
      listing: files?.listing ?? true,
      dotfiles: files?.dotfiles ?? false,
      followSymlinks: files?.follow_symlinks ?? false,
      hide: await checkGlobs(files?.hide ?? [], [name, "files", "hide"], problems),
      fallback: files?.fallback,
    },
    proxies: await resolveProxies(draft, paths, problems),
    rewrites: mapTable(draft.redirect_internal, (rules) => mapTable(rules, (target) => target)),
    commands: Object.fromEntries(commands.filter(([, command]) => command)),
    socketCommands: mapTable(draft.websocket, (command) => command),
    tunnels: draft.connect?.allow,
    tls: await resolveTls(name, draft.tls, paths, problems),
    cors: resolveCors(name, draft, problems),
    auth: resolveAuth(draft),
    headers: mapTable(draft.headers, (values) => mapTable(values, (value) => value)),
    trustedProxies: draft.trusted_proxies ?? [],
    proxyProtocol: draft.proxy_protocol ?? false,
    limits: resolveLimits(draft.limits),
  };
}

async function checkGlobs(patterns: string[], key: KeyPath, problems: Problems): Promise<string[]> {
  for (const [index, pattern] of patterns.entries()) {
    const { HiddenPaths } = await import("../files/hidden-paths.ts");
    try {
      new HiddenPaths([pattern]);
    } catch (error) {
      problems.error([...key, index], errorText(error).replace(/\.$/, ""), "Correct the pattern.");
    }
  }
  return patterns;
}

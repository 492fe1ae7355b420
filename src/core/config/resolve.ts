import { readCors } from "../features/cors.ts";
import { DEFAULT_FILES, readFiles } from "../features/files.ts";
import type { Paths } from "../schema/paths.ts";
import type { Problems } from "../schema/problems.ts";
import { mapTable } from "../schema/read.ts";
import { SecretReader } from "../schema/secrets.ts";
import { resolveLimits } from "../settings/limits.ts";
import type { ServerSettings } from "../settings/settings.ts";
import { resolveAccounts } from "./accounts.ts";
import { resolveBan } from "./ban.ts";
import { resolveContainers } from "./containers.ts";
import { resolveDns } from "./dns.ts";
import { resolveForwardedPorts } from "./forwarded-ports.ts";
import { portsOf } from "./proxies.ts";
import { RuleReader } from "./routes.ts";
import type { ServerDraft } from "./schema.ts";
import { resolveTls } from "./tls.ts";
import { resolveTunnel } from "./tunnel.ts";

/** Fills in the defaults. After an error, the result is only used to find more. */
export async function resolveServer(
  name: string,
  draft: ServerDraft,
  paths: Paths,
  problems: Problems,
): Promise<ServerSettings> {
  const { block_list: block, http } = draft;
  const webRoot = await paths.folder(draft.path?.web_root, [name, "path", "web_root"]);
  const storage = await paths.folder(draft.path?.storage, [name, "path", "storage"]);
  const commands = Object.entries({ POST: http?.post, PUT: http?.put, DELETE: http?.delete });
  const secrets = new SecretReader(paths, problems);
  const readers = { paths, problems, secrets };
  const local = { name, webRoot: webRoot ?? paths.defaultFolder(name), webRootIsDefault: webRoot === undefined };
  const dns = draft.dns && (await resolveDns(draft.dns, [name, "dns"], readers));
  return {
    ...local,
    title: draft.server_name || name,
    bind: draft.bind,
    mdns: draft.mdns ?? true,
    ports: portsOf(draft),
    http3: draft.http3 ?? false,
    forwards: resolveForwardedPorts(draft.forward_ports, readers),
    block: { hosts: block?.host ?? [], addresses: block?.ip ?? [], referrers: block?.referrer ?? [] },
    ban: draft.ban && resolveBan(draft.ban),
    machineIsLocal: draft.domain_local === undefined,
    machineNames: [],
    rules: await new RuleReader(draft, readers).read(local),
    // With only the older keys a server has one folder, and nothing to keep apart.
    guardsFolders: (draft.routes?.size ?? 0) > 0,
    storage: storage ?? paths.defaultFolder(name),
    files: { ...DEFAULT_FILES, ...(await readFiles(draft.files, [name, "files"], readers)) },
    rewrites: mapTable(draft.redirect_internal, (rules) => mapTable(rules, (target) => target)),
    commands: Object.fromEntries(commands.filter(([, command]) => command)),
    socketCommands: mapTable(draft.websocket, (command) => command),
    connectTargets: draft.connect?.allow,
    tls: await resolveTls(name, draft.tls, { ports: portsOf(draft), dns }, readers),
    dns,
    accounts: draft.accounts && (await resolveAccounts(draft.accounts, [name, "accounts"], readers)),
    containers: draft.containers && resolveContainers(draft.containers, [name, "containers"], readers),
    cors: draft.cors && readCors(draft.cors, [name, "cors"], problems),
    trustedProxies: draft.trusted_proxies ?? [],
    proxyProtocol: draft.proxy_protocol ?? false,
    limits: resolveLimits(draft.limits),
    ...(await resolveTunnel(name, draft, readers)),
    secretFiles: secrets.files,
    secretVariables: secrets.variables,
  };
}

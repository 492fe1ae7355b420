import { ownAddresses } from "../adapters/node/shared-network.ts";
import { isLoopback } from "../core/net/addresses.ts";
import { urlHost } from "../core/net/hosts.ts";
import type { ServerSettings, Settings } from "../core/settings/settings.ts";
import { printable } from "../core/text/printable.ts";

const MAX_HOSTS = 12;

/** What a person needs after a start: the URLs to open, and the certificate to trust. */
export function banner(settings: Settings, rootPath: string): string {
  const lines = settings.servers.flatMap(describe);
  return [...lines, `Root certificate: ${rootPath}`].map(printable).join("\n");
}

function describe(server: ServerSettings): string[] {
  const { open, secure } = server.ports;
  const hosts = [...new Set([...(server.localDomains ?? defaultHosts(server)), ...server.proxies.keys()])];
  const rows = hosts
    .slice(0, MAX_HOSTS)
    .map((host) => [url("http", host, open, 80), url("https", host, secure, 443)] as const);
  const width = Math.max(...rows.map(([plain]) => plain.length));
  const lines = [`${server.title} is serving ${server.webRoot}`];
  for (const [plain, encrypted] of rows) lines.push(`  ${plain.padEnd(width)}  ${encrypted}`);
  if (hosts.length > MAX_HOSTS) lines.push(`  and ${hosts.length - MAX_HOSTS} more; \`portico check\` lists them`);
  if (server.bind?.every(isLoopback)) lines.push("  Only this machine can connect; --bind 0.0.0.0 shares it.");
  return lines;
}

function defaultHosts({ bind = ["::"] }: ServerSettings): string[] {
  const addresses = bind.flatMap((address) =>
    address === "::" || address === "0.0.0.0" ? ownAddresses().filter((own) => !own.includes(":")) : [address],
  );
  return addresses.includes("127.0.0.1") || addresses.includes("::1") ? ["localhost", ...addresses] : addresses;
}

function url(scheme: string, host: string, port: number, usualPort: number): string {
  return `${scheme}://${urlHost(host)}${port === usualPort ? "" : `:${port}`}/`;
}

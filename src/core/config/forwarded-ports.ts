import * as v from "valibot";
import { either, field, list, optional, required, section, table } from "../schema/declare.ts";
import { addressRange } from "../schema/fields/hosts.ts";
import { PORTS, parseNumber, trim } from "../schema/fields/scalars.ts";
import { targetUrls } from "../schema/fields/targets.ts";
import type { KeyPath } from "../schema/problems.ts";
import { BadValue, quote } from "../schema/problems.ts";
import type { Read } from "../schema/read.ts";
import type { Readers } from "../schema/secrets.ts";
import type { ForwardedPort } from "../settings/forwarded-ports.ts";
import type { Target } from "../settings/handlers.ts";

const portKey = field(v.string('a port such as "2222" or "51820/udp"'), (value) => {
  const [, port, protocol = "tcp"] = /^(\d+)(?:\/(tcp|udp))?$/.exec(trim(value).toLowerCase()) ?? [];
  if (port === undefined)
    throw new BadValue(
      `${quote(value)} is not a port`,
      'Write it like "2222" or "51820/udp", with an entry for each port.',
    );
  return `${parseNumber(port, PORTS)}${protocol === "udp" ? "/udp" : ""}`;
});

const ADDRESS_FIX = 'Write it like 22 or "nas.test:22", or for TCP like "unix:/run/app.sock" or "agent://home".';

/** As a route's `to`, whose advice would suggest URLs that have no meaning here. */
const addresses: typeof targetUrls = {
  ...targetUrls,
  parse(value, warn) {
    try {
      return targetUrls.parse(value, warn);
    } catch (error) {
      throw error instanceof BadValue ? new BadValue(error.message, ADDRESS_FIX) : error;
    }
  },
};

const options = section({
  to: required(addresses, "A port, host:port, unix:PATH or agent://NAME, or a list of them to balance over."),
  allow_ip: optional(list(addressRange), "The only client addresses and CIDR ranges that are let in."),
});

export const forwardPorts = table(portKey, either([options, addresses], 'a port, host:port, or { "to": ADDRESS }'));

function readTarget(target: Target, isUdp: boolean, at: KeyPath, { paths, problems }: Readers): Target {
  if (target.kind === "https" || target.kind === "h2c")
    problems.error(at, `bytes are passed on as they are, so ${target.kind}:// has no meaning here`, "Write host:port.");
  if ("port" in target) return { ...target, kind: "tls" };
  if (isUdp)
    problems.error(at, `UDP can't go to ${target.kind === "unix" ? "a Unix socket" : "an agent"}`, "Write host:port.");
  return target.kind === "unix" ? { ...target, path: paths.absolute(target.path) } : target;
}

export function resolveForwardedPorts(given: Read<typeof forwardPorts> | undefined, readers: Readers): ForwardedPort[] {
  return [...(given ?? [])].map(([key, { path, value }]) => {
    const { to = [], allow_ip: allowed } = Array.isArray(value) ? { to: value, allow_ip: undefined } : (value ?? {});
    const [name, isUdp] = [`port ${key}`, key.endsWith("/udp")];
    const targets = to.map((target) => readTarget(target, isUdp, path, readers));
    return {
      name,
      port: Number.parseInt(key, 10),
      protocol: isUdp ? "udp" : "tcp",
      app: { to: targets, verify: false, ca: undefined, health: undefined },
      access: allowed && { key: name, refuses: false, auth: { allowed, users: undefined, forward: undefined } },
    };
  });
}

import { parseRange } from "../net/addresses.ts";
import { list, optional, section } from "../schema/declare.ts";
import { addressRange } from "../schema/fields/hosts.ts";
import { numberIn } from "../schema/fields/scalars.ts";
import { RANGES } from "../schema/limits.ts";
import type { Read } from "../schema/read.ts";
import type { BanSettings } from "../settings/abuse.ts";

/** Loopback, private and link-local ranges, and the one that Tailscale uses. */
const NEIGHBOURS =
  "127.0.0.0/8 10.0.0.0/8 172.16.0.0/12 192.168.0.0/16 169.254.0.0/16 100.64.0.0/10 ::1 fc00::/7 fe80::/10";

export const ban = section({
  failures: optional(numberIn(RANGES.count), "How many failures within ten minutes earn a ban. Default: 10."),
  seconds: optional(numberIn(RANGES.seconds), "The length of a first ban. Each further one doubles. Default: 600."),
  ignore: optional(
    list(addressRange),
    "Addresses and ranges that are never banned. Default: loopback and private ranges.",
  ),
});

export function resolveBan({ failures = 10, seconds = 600, ignore }: Read<typeof ban>): BanSettings {
  return { failures, seconds, ignored: ignore ?? NEIGHBOURS.split(" ").flatMap((range) => parseRange(range) ?? []) };
}

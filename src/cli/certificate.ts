import process from "node:process";
import { clock } from "../adapters/node/clock.ts";
import { dataFolder } from "../adapters/node/data-location.ts";
import { files } from "../adapters/node/files.ts";
import { ownAddresses } from "../adapters/node/shared-network.ts";
import { Certificates, type PreparedCertificate } from "../core/certificates/certificates.ts";
import { type Constraints, parseConstraint, permits } from "../core/certificates/constraints.ts";
import { certificateNames, checkConstraints } from "../core/certificates/names.ts";
import { dayOf } from "../core/certificates/validity.ts";
import { PorticoError } from "../core/errors.ts";
import type { Settings } from "../core/settings/settings.ts";
import { PLACE_FLAGS, readArguments, UsageError } from "./arguments.ts";
import { findConfig } from "./config-file.ts";
import { WARNINGS_ONLY } from "./console-log.ts";

const LOOPBACK_NAMES = ["localhost", "127.0.0.1", "::1"];

function configuredNames(settings: Settings): string[] {
  const own = ownAddresses();
  return settings.servers.flatMap((server) => certificateNames(server, own));
}

function table(prepared: PreparedCertificate[]): string {
  if (prepared.length === 0) return "No configured name needs a certificate ahead of time.\n";
  const width = prepared.reduce((widest, { name }) => Math.max(widest, name.length), "Name".length);
  const row = (name: string, expiry: string, path: string): string =>
    `${name.padEnd(width)}  ${expiry.padEnd(10)}  ${path}\n`;
  const rows = prepared.map(({ name, notAfter, path }) => row(name, dayOf(notAfter.getTime()), path ?? "(not saved)"));
  return row("Name", "Expires", "Certificate and key") + rows.join("");
}

function parseConstraints(lists: string[]): string[] {
  const entries = lists
    .flatMap((list) => list.split(","))
    .map((text) => {
      const constraint = parseConstraint(text.trim());
      if (constraint !== undefined) return constraint;
      throw new UsageError(
        `--constrain has ${JSON.stringify(text)}; list domains or ranges, as in .lan,192.168.0.0/16`,
      );
    });
  return [...new Set(entries)];
}

/** Opens the local authority for a command, making its root if there is none. */
export function openAuthority(folder: string, constraints?: Constraints): Promise<Certificates> {
  return Certificates.open({ files, clock, log: WARNINGS_ONLY, folder, constraints });
}

/** `portico certificate`: issues what the configuration needs, and lists it. */
export async function run(args: string[]): Promise<number> {
  const { values } = readArguments(args, {
    ...PLACE_FLAGS,
    constrain: { type: "string", multiple: true },
    client: { type: "string" },
  });
  if (values.client !== undefined) {
    if (values.constrain) throw new UsageError("--constrain is for the root of servers; run it without --client");
    // It reads no configuration, whose client_ca may name the root that is about to be made.
    const { issueClientCertificate } = await import("./client-certificate.ts");
    return issueClientCertificate(values.client, dataFolder(values.data));
  }
  const wanted = values.constrain && parseConstraints(values.constrain);
  const config = await findConfig(values.config);
  for (const warning of config?.warnings ?? []) WARNINGS_ONLY.message("warn", warning);
  // A root is permanent, so don't make one that the configuration can't use.
  for (const server of config?.settings.servers ?? []) checkConstraints(server, wanted);
  const certificates = await openAuthority(dataFolder(values.data), wanted);
  const { rootPath, constraints } = certificates;
  const scope = constraints === undefined ? "any name" : `only ${constraints.join(", ")}`;
  try {
    if (wanted !== undefined && String(wanted.toSorted()) !== String(constraints?.toSorted())) {
      const fix = `move ${certificates.data.path("ca")} away, run this again, and trust the new root on every device`;
      throw new PorticoError("CONFIG", `The root ${rootPath} exists, and signs for ${scope}. To replace it, ${fix}.`);
    }
    for (const server of config?.settings.servers ?? []) checkConstraints(server, constraints, rootPath);
    const names = config ? configuredNames(config.settings) : LOOPBACK_NAMES;
    const prepared = await certificates.prepare(names.filter((name) => permits(constraints, name)));
    process.stdout.write(
      `Root certificate: ${rootPath}\n${constraints ? `It signs for ${scope}.\n` : ""}\n${table(prepared)}`,
    );
    return prepared.every(({ path }) => path !== undefined) ? 0 : 1;
  } finally {
    await certificates.close();
  }
}

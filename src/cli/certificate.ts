import process from "node:process";
import { clock } from "../adapters/node/clock.ts";
import { dataFolder } from "../adapters/node/data-location.ts";
import { files } from "../adapters/node/files.ts";
import { ownAddresses } from "../adapters/node/shared-network.ts";
import { Certificates, type PreparedCertificate } from "../core/certificates/certificates.ts";
import { certificateNames } from "../core/certificates/names.ts";
import type { Settings } from "../core/config/settings.ts";
import type { Log } from "../core/platform/log.ts";
import { PLACE_FLAGS, readArguments } from "./arguments.ts";
import { findConfig } from "./config-file.ts";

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
  const rows = prepared.map(({ name, notAfter, path }) =>
    row(name, notAfter.toISOString().slice(0, 10), path ?? "(not saved)"),
  );
  return row("Name", "Expires", "Certificate and key") + rows.join("");
}

/** `portico certificate`: issues what the configuration needs, and lists it. */
export async function run(args: string[]): Promise<number> {
  const { values } = readArguments(args, PLACE_FLAGS);
  const config = await findConfig(values.config);
  const log: Log = { access: undefined, message: (_, text) => console.error(`warning: ${text}`) };
  for (const warning of config?.warnings ?? []) log.message("warn", warning);
  const certificates = await Certificates.open({ files, clock, log, folder: dataFolder(values.data) });
  try {
    const prepared = await certificates.prepare(config ? configuredNames(config.settings) : LOOPBACK_NAMES);
    process.stdout.write(`Root certificate: ${certificates.rootPath}\n\n${table(prepared)}`);
    return prepared.every(({ path }) => path !== undefined) ? 0 : 1;
  } finally {
    await certificates.close();
  }
}

import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import fs from "node:fs";
import process from "node:process";
import { dataFolder } from "../adapters/node/data-location.ts";
import { files } from "../adapters/node/files.ts";
import { ROOT_CERTIFICATE, readRootCertificate } from "../core/certificates/root.ts";
import { errorCode, PorticoError } from "../core/errors.ts";
import { DataFolder } from "../core/storage/data-folder.ts";
import { printable } from "../core/text/printable.ts";
import { PLACE_FLAGS, readArguments, UsageError } from "./arguments.ts";
import { openAuthority } from "./certificate.ts";
import { shellQuote, windowsQuote } from "./shell.ts";
import { type Machine, nssStores, type RootFile, type Step, type Store, systemStore } from "./trust/stores.ts";

const FLAGS = {
  ...PLACE_FLAGS,
  uninstall: { type: "boolean", default: false },
  "dry-run": { type: "boolean", default: false },
  store: { type: "string" },
} as const;

const MISSING_TOOL: Readonly<Record<string, string>> = {
  certutil: "Install libnss3-tools (Debian), nss-tools (Fedora) or nss (Arch, Homebrew).",
  sudo: "Run this as root, with --data and --store system.",
};

function thisMachine(): Machine {
  const list = (folder: string): string[] => {
    try {
      return fs.readdirSync(folder);
    } catch {
      return [];
    }
  };
  return { platform: process.platform, home: files.home, exists: fs.existsSync, list };
}

/** Only the certificate is read, so a copy of it is enough on another machine. */
async function findRoot(folder: string, ifMissing: "make" | "pretend" | "fail"): Promise<RootFile> {
  const data = await DataFolder.open(files, folder);
  const path = data.path(ROOT_CERTIFICATE);
  const root = await readRootCertificate(data);
  if (root !== undefined) return { path, thumbprint: createHash("sha1").update(root.der).digest("hex") };
  if (ifMissing === "fail") throw new PorticoError("DATA", `There is no root at ${path}. Name its folder with --data.`);
  console.log(printable(`There is no root at ${path} yet, so one ${ifMissing === "make" ? "is" : "would be"} made.`));
  if (ifMissing === "pretend") return { path, thumbprint: "THUMBPRINT" };
  await (await openAuthority(folder)).close();
  return findRoot(folder, "fail");
}

function commandOf({ command, asRoot }: Step): readonly string[] {
  return asRoot && process.getuid?.() !== 0 ? ["sudo", ...command] : command;
}

/** Gives what went wrong, if anything. */
function execute([program = "", ...args]: readonly string[], stdio: "inherit" | "ignore"): string | undefined {
  const { error, status, signal } = spawnSync(program, args, { stdio });
  if (errorCode(error) === "ENOENT") return `${program} is not installed. ${MISSING_TOOL[program] ?? ""}`.trim();
  return status === 0 ? undefined : `${program} failed (${error?.message ?? signal ?? `status ${status}`}).`;
}

function carryOut(steps: readonly Step[], dryRun: boolean): string | undefined {
  for (const step of steps) {
    const absent = dryRun || step.onlyIf === undefined ? undefined : execute(step.onlyIf, "ignore");
    if (absent?.includes("is not installed")) return absent;
    if (absent !== undefined) continue;
    console.log(
      printable(
        `  ${commandOf(step)
          .map(process.platform === "win32" ? windowsQuote : shellQuote)
          .join(" ")}`,
      ),
    );
    const failure = dryRun ? undefined : execute(commandOf(step), "inherit");
    if (failure !== undefined) return failure;
  }
  return undefined;
}

/** `portico trust`: puts the root in this machine's trust stores, or takes it out. */
export async function run(args: string[]): Promise<number> {
  const { uninstall, "dry-run": dryRun, store: only, data } = readArguments(args, FLAGS).values;
  if (only !== undefined && only !== "system" && only !== "nss")
    throw new UsageError(`--store is ${JSON.stringify(only)}; use system or nss`);
  const underSudo = process.getuid?.() === 0 && (process.env.SUDO_USER || "root") !== "root";
  if (underSudo && !(only === "system" && (data || process.env.PORTICO_DATA))) {
    const fix = "Run it without, or give --data and --store system";
    throw new UsageError(`Under sudo, this would take root's data folder and browsers for yours. ${fix}`);
  }
  // Keys made under sudo would be out of their user's reach.
  const root = await findRoot(dataFolder(data), uninstall || underSudo ? "fail" : dryRun ? "pretend" : "make");
  const machine = thisMachine();
  const stores: (Store | undefined)[] = [
    ...(only === "nss" ? [] : [systemStore(machine, root)]),
    ...(only === "system" ? [] : nssStores(machine, root)),
  ];
  const failures = stores.length === 0 && !uninstall ? ["No browser here has an NSS store; use --store system."] : [];
  for (const store of stores) {
    const steps = store?.[uninstall ? "uninstall" : "install"];
    if (steps === undefined) failures.push(`This system has no store that Portico knows. Add ${root.path} by hand.`);
    if (store === undefined || !steps?.length) continue;
    console.log(printable(`${uninstall ? "Remove the root from" : "Add the root to"} ${store.title}:`));
    const failure = carryOut(steps, dryRun);
    if (failure !== undefined) failures.push(`Could not change ${store.title}: ${failure}`);
  }
  for (const failure of failures) console.error(printable(failure));
  if (failures.length > 0) return 1;
  console.log(dryRun ? "Nothing was changed." : "Done. Restart any browser that is open.");
  return 0;
}

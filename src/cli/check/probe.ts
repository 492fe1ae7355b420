// `portico check --probe`: tries what a configuration depends on, and changes none of it.

import fs from "node:fs";
import paths from "node:path";
import { datagrams } from "../../adapters/node/datagrams.ts";
import { writableRoots } from "../../core/config/write-checks.ts";
import { errorCode, errorText, whyUnreadable } from "../../core/errors.ts";
import { urlHost } from "../../core/net/hosts.ts";
import { Ticker } from "../../core/net/ticker.ts";
import type { Platform } from "../../core/platform/platform.ts";
import { type AskContext, askUrl } from "../../core/proxy/ask.ts";
import { RouteTable } from "../../core/routing/route-table.ts";
import { HEALTH_PATH } from "../../core/routing/router.ts";
import { advice, describePlace, type ListenAddress, listenAddressesOf } from "../../core/server/listen.ts";
import { handlerRules, keyOfRule } from "../../core/settings/routes.ts";
import type { ServerSettings, Settings } from "../../core/settings/settings.ts";
import { DataFolder } from "../../core/storage/data-folder.ts";
import { latin1Text } from "../../core/text/bytes.ts";
import { WARNINGS_ONLY } from "../console-log.ts";
import { probeAcme } from "./probe-acme.ts";
import type { Finding } from "./probe-apps.ts";
import { probeApps } from "./probe-apps.ts";
import { probeDns } from "./probe-dns.ts";
import { probeAgents, probeTunnel } from "./probe-tunnel.ts";

export async function probeAll(platform: Platform, { servers }: Settings, data: string): Promise<Finding[]> {
  const ticker = new Ticker(platform.clock, WARNINGS_ONLY);
  const context = {
    platform,
    ticker,
    log: WARNINGS_ONLY,
    dnsPauses: new Map(),
    loadOf: () => ({ active: 0, problems: new Map() }),
  };
  const findings = [await probeData(platform, data)];
  for (const server of servers) {
    findings.push(...probeFolders(server), ...(await probePorts(context, server)));
    findings.push(...(await probeAcme(context, server)), ...(await probeDns(context, server)));
    findings.push(...(await probeTunnel(context, server)), ...(await probeAgents(context, server)));
    for (const finding of await probeApps(context, server)) findings.push(finding);
  }
  ticker.stop();
  return findings;
}

async function probePorts(context: AskContext, server: ServerSettings): Promise<Finding[]> {
  const findings: Finding[] = [];
  const places = listenAddressesOf(server).filter(({ port }) => port !== 0);
  // Only the HTTP ports can be asked whose they are. They come first, and speak for the others.
  let isRunning = false;
  for (const place of places) {
    const title = describePlace(place);
    try {
      const opening =
        place.transport === "tcp"
          ? context.platform.network.listen({ ...place, shared: false }, (socket) => socket.destroy())
          : datagrams.open({ address: place.address ?? "0.0.0.0", port: place.port }, () => {});
      (await opening).close();
      findings.push({ ok: true, text: `${title} is free` });
    } catch (error) {
      const isHttp = place.transport === "tcp" && place.forwarded === undefined;
      const ours: boolean =
        ["EADDRINUSE", "EACCES"].includes(errorCode(error)) &&
        (isHttp ? await isOurs(context, server, place) : isRunning);
      isRunning ||= ours;
      const whose = isHttp ? "is Portico's" : "is taken, perhaps by the running Portico; its log says if not";
      findings.push({ ok: ours, text: ours ? `${title} ${whose}` : `${title}: ${advice(error, place)}` });
    }
  }
  return findings;
}

/** Only a server that has a local domain, and takes requests without a PROXY header, can be asked. */
async function isOurs(context: AskContext, server: ServerSettings, place: ListenAddress): Promise<boolean> {
  const name = new RouteTable(server).all.find(({ reserved }) => reserved)?.name.replace("*", "any");
  if (name === undefined) return false;
  const host = place.address === undefined || place.address === "0.0.0.0" ? "" : place.address;
  const url = new URL(`http://${urlHost(name)}:${place.port}${HEALTH_PATH}`);
  const request = { address: host, seconds: 1, maxBodyBytes: place.plain ? 16 : 0 };
  const answer = await askUrl(context, url, request).catch(() => {});
  // A port for TLS alone sends a plain request on to HTTPS. Other servers give it a 400, or nothing.
  if (!place.plain) return answer?.status === 308 && answer.fields.get("location")?.endsWith(HEALTH_PATH) === true;
  return (
    answer?.status === 200 && latin1Text(answer.body) === "ok\n" && answer.fields.get("cache-control") === "no-store"
  );
}

function probeFolders(server: ServerSettings): Finding[] {
  const { storage, commands, socketCommands } = server;
  const runsCommands = Object.keys(commands).length + socketCommands.size > 0;
  const titles = new Map<string, string>();
  for (const rule of handlerRules(server)) {
    const { handler, at } = rule;
    if (handler?.kind === "files" && !handler.isPerUser && (!handler.isDefault || fs.existsSync(handler.root)))
      titles.set(handler.root, at[1] === "routes" ? `${keyOfRule(rule)}: root` : "path.web_root");
  }
  const isReportedMissing = (folder: string): boolean => titles.has(folder) && !fs.existsSync(folder);
  return [
    ...[...titles].map(([root, title]) => probeReading(title, root)),
    ...[...new Set(writableRoots(server).map(({ folder }) => folder))]
      .filter((folder) => !isReportedMissing(folder))
      .map((folder) => probeWriting("files.write", folder)),
    ...(runsCommands && !isReportedMissing(storage) ? [probeWriting("path.storage", storage)] : []),
  ];
}

function probeReading(title: string, folder: string): Finding {
  try {
    const info = fs.statSync(folder);
    fs.accessSync(folder, fs.constants.R_OK | (info.isDirectory() ? fs.constants.X_OK : 0));
    if (info.isDirectory() || (info.isFile() && title !== "path.web_root"))
      return { ok: true, text: `${title} ${folder} can be read` };
    return { ok: false, text: `${title} ${folder} is not a folder. Correct the path.` };
  } catch (error) {
    const fix = errorCode(error) === "EACCES" ? "Change its permissions" : "Create or mount it";
    return { ok: false, text: `${title} ${folder} ${whyUnreadable(error)}. ${fix}, or correct the path.` };
  }
}

/** A folder that is missing will be made, so then the nearest one above it counts. */
function probeWriting(title: string, folder: string): Finding {
  let nearest = folder;
  while (!fs.existsSync(nearest) && paths.dirname(nearest) !== nearest) nearest = paths.dirname(nearest);
  try {
    if (!fs.statSync(nearest).isDirectory()) throw new Error(`${nearest} is not a folder`);
    fs.accessSync(nearest, fs.constants.W_OK | fs.constants.X_OK);
    return { ok: true, text: `${title} ${folder} can be ${nearest === folder ? "written" : "made"}` };
  } catch (error) {
    const fix = "Change its permissions, or choose another folder.";
    return { ok: false, text: `${title} ${folder} can't be written (${errorText(error)}). ${fix}` };
  }
}

function probeData({ files }: Platform, folder: string): Promise<Finding> {
  return DataFolder.open(files, folder).then(
    () => probeWriting("the data folder", folder),
    (error: unknown) => ({ ok: false, text: errorText(error) }),
  );
}

// One look at the container engine, for `portico check`.

import { Engine } from "../../core/containers/engine.ts";
import { discover, vantageOf } from "../../core/containers/routes.ts";
import { errorText } from "../../core/errors.ts";
import { Ticker } from "../../core/net/ticker.ts";
import type { Platform } from "../../core/platform/platform.ts";
import type { ContainerReport } from "../../core/settings/containers.ts";
import { describeRow, NOT_RUNNING } from "../../core/settings/containers.ts";
import type { ServerSettings } from "../../core/settings/settings.ts";
import { withDiscovered } from "../../core/settings/settings.ts";
import { WARNINGS_ONLY } from "../console-log.ts";
import type { Finding } from "./probe-apps.ts";
import { columns } from "./routes.ts";

const LOOK_MS = 5000;

export interface Look {
  /** The server with the containers' routes among its own. */
  readonly server: ServerSettings;
  readonly report: ContainerReport | undefined;
}

export async function lookAtContainers(platform: Platform, server: ServerSettings): Promise<Look> {
  const { containers } = server;
  if (containers === undefined) return { server, report: undefined };
  const ticker = new Ticker(platform.clock, WARNINGS_ONLY);
  try {
    const engine = await Engine.open({ platform, ticker }, containers.engines, AbortSignal.timeout(LOOK_MS));
    const { rules, rows } = discover(server, containers, await engine.list(), vantageOf(platform));
    return { server: withDiscovered(server, rules), report: { problem: undefined, rows } };
  } catch (error) {
    return { server, report: { problem: errorText(error), rows: [] } };
  } finally {
    ticker.stop();
  }
}

export function describeContainers({ server, report }: Look): string[] {
  if (report === undefined) return [];
  const title = `Containers of ${server.name}, under ${server.containers?.domain}:`;
  if (report.problem !== undefined) return [`${title} the engine can't be asked: ${report.problem}.`];
  return report.rows.length === 0
    ? [`${title} none`]
    : [title, ...columns(report.rows.map((row) => [row.name, describeRow(row)]))];
}

/** The apps themselves are probed with the others. A stopped container is no fault of the configuration. */
export function probeContainers({ report }: Look): Finding[] {
  if (report === undefined) return [];
  const fix = /ENOENT|ECONNREFUSED/.test(report.problem ?? "")
    ? ' Start Docker, enable podman.socket, or set "engine".'
    : "";
  if (report.problem !== undefined) return [{ ok: false, text: `containers: ${report.problem}.${fix}` }];
  const faults = report.rows.filter(
    ({ isEnabled, problem }) => isEnabled && problem && !problem.startsWith(NOT_RUNNING),
  );
  return [
    { ok: true, text: "containers: the engine answers" },
    ...faults.map((row) => ({ ok: false, text: `container ${row.name}: ${describeRow(row)}` })),
  ];
}

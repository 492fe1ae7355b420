import { createPlatform } from "../../adapters/platform.ts";
import { Certificates } from "../../core/certificates/certificates.ts";
import type { Log } from "../../core/platform/log.ts";
import type { Serving } from "../serving.ts";
import type { Assignment } from "./messages.ts";
import { Supervisor } from "./supervisor.ts";

export async function startWorkers(
  assignment: Assignment,
  count: number,
  log: Log,
): Promise<[Serving, rootPath: string]> {
  const platform = await createPlatform(log);
  // The root is made here, before there is anyone to race with.
  const certificates = await Certificates.open({ ...platform, log, folder: assignment.dataFolder });
  await certificates.close();
  const supervisor = new Supervisor(assignment, platform.network, log);
  await supervisor.start(count);
  return [supervisor, certificates.rootPath];
}

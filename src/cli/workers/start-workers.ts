import { createPlatform } from "../../adapters/platform.ts";
import { Certificates } from "../../core/certificates/certificates.ts";
import type { Log } from "../../core/platform/log.ts";
import { settlePorts } from "../../core/server/listen.ts";
import type { Serving } from "../serve.ts";
import type { Assignment } from "./messages.ts";
import { Supervisor } from "./supervisor.ts";

export async function startWorkers(assignment: Assignment, count: number, log: Log): Promise<Serving> {
  const platform = await createPlatform(log);
  // The root is made here, before there is anyone to race with.
  const certificates = await Certificates.open({ ...platform, log, folder: assignment.dataFolder });
  await certificates.close();
  const settings = await settlePorts(platform.network, assignment.settings);
  const supervisor = new Supervisor({ ...assignment, settings }, log);
  await supervisor.start(count);
  return {
    ports: new Map(settings.servers.map(({ name, ports }) => [name, ports])),
    rootPath: certificates.rootPath,
    close: () => supervisor.close(),
  };
}

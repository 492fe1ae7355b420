// `portico check --probe`: the state of a tunnel, from either side. It takes no agent's place.

import { errorText } from "../../core/errors.ts";
import { urlHost } from "../../core/net/hosts.ts";
import type { AskContext } from "../../core/proxy/ask.ts";
import { RouteTable } from "../../core/routing/route-table.ts";
import { passedThrough } from "../../core/settings/routes.ts";
import type { ServerSettings } from "../../core/settings/settings.ts";
import { askRelay } from "../../core/tunnel/dial-relay.ts";
import type { Finding } from "./probe-apps.ts";

export async function probeTunnel(context: AskContext, { tunnel }: ServerSettings): Promise<Finding[]> {
  if (tunnel === undefined) return [];
  try {
    const state = (await askRelay(context, tunnel)) ? "is connected" : "is not connected now";
    return [{ ok: true, text: `tunnel: the relay takes the token, and ${tunnel.name} ${state}` }];
  } catch (error) {
    return [{ ok: false, text: `tunnel: ${errorText(error)}.` }];
  }
}

/** Asks this relay, if it is running, on its own plain port. */
export async function probeAgents(context: AskContext, server: ServerSettings): Promise<Finding[]> {
  const own =
    server.agents.size === 0
      ? undefined
      : new RouteTable(server).all.find(({ routes }) => !passedThrough(routes[0].secureHandler));
  const origin = `http://${urlHost(own?.name.replace("*", "any") ?? "localhost")}:${server.ports.open}`;
  const [bound = ""] = server.bind?.filter((address) => address !== "0.0.0.0" && address !== "::") ?? [];
  return Promise.all(
    [...server.agents].map(async ([name, token]) => {
      try {
        const ok = await askRelay(context, { origin, name, token, ca: undefined, trustsPrivate: false }, bound);
        return {
          ok,
          text: `agent ${name} ${ok ? "is connected" : "is not connected. Start Portico at that home, and see its log."}`,
        };
      } catch (error) {
        const isStopped = /ECONNREFUSED/.test(errorText(error));
        return {
          ok: isStopped,
          text: `agent ${name}: ${isStopped ? "it can connect once this relay runs" : errorText(error)}`,
        };
      }
    }),
  );
}

// Sites that get their certificates from pebble.
import assert from "node:assert/strict";
import fs from "node:fs";
import { freePort } from "./ports.js";
import { startSite } from "./site.js";
import { until } from "./waiting.js";

export const [ORDERS, NEW_ACCOUNTS] = [/order-plz 201/, /sign-me-up 201/];
/** Many orders run at once, on a machine that may be busy. */
export const PATIENCE_MS = 40_000;
let sites = 0;

async function newPlace(pebble) {
  const [name, bind] = [`n${++sites}.test`, `127.77.0.${sites}`];
  await pebble.setAddress(name, bind);
  return { name, bind };
}

const withFreePorts = async (ports) => ({ open: await freePort(), secure: await freePort(), ...ports });

/** A site on an address of its own, where the authority finds `name`. */
export async function acmeSite(
  t,
  runtime,
  pebble,
  { acme, config, front, ports = { open: pebble.httpPort }, ...plan } = {},
) {
  const { name, bind } = await newPlace(pebble);
  const way = front ?? (await pebble.front());
  const site = await startSite(t, runtime, {
    ...plan,
    beside: { "ca.pem": pebble.ca, ...plan.beside },
    config: {
      ...{ bind, ports: await withFreePorts(ports), domain_local: [name, `*.${name}`] },
      ...config?.(name),
      tls: { redirect: true, acme: { domains: [name], directory: way.directory, ca: "ca.pem", ...acme?.(name) } },
    },
  });
  const verified = (host = name, ca = pebble.root) => site.request("/", { secure: true, host, ca }).catch(() => {});
  const certified = (host) =>
    until(
      () => `a certificate:\n${site.program.stderr}${way.seen.join("\n")}`,
      () => verified(host),
      PATIENCE_MS,
    );
  const failed = () => until("a failure", () => site.program.stderr.match(/No ACME.*\n/)?.[0], PATIENCE_MS);
  return Object.assign(site, { name, front: way, verified, certified, failed });
}

export const stored = (site) =>
  fs.readdirSync(`${site.data}/acme`, { recursive: true }).map((name) => `${site.data}/acme/${name}`);

/** Resolves once a visitor to the relay, which has `ports`, gets home's page under a certificate from pebble. */
export async function homeBehindRelay(t, runtime, pebble, ports) {
  const [{ name, bind }, token] = [await newPlace(pebble), "a".repeat(32)];
  const agents = { agents: { home: { token } }, routes: { [name]: "agent://home" } };
  const config = { bind, ports: await withFreePorts(ports), domain_local: [bind], ...agents };
  const relay = await startSite(t, runtime, { config });
  const tunnel = { to: `wss://${bind}:${relay.ports.secure}`, name: "home", token, ca: relay.rootPath };
  const acme = { domains: [name], directory: (await pebble.front()).directory, ca: "ca.pem" };
  // Home must not spend an order, and the wait after its failure, while the relay is away.
  await relay.stop();
  const home = await startSite(t, runtime, {
    beside: { "ca.pem": pebble.ca },
    config: { domain_local: [name], tunnel, tls: { acme } },
  });
  await home.logs(/The tunnel .* is down/);
  await relay.start();
  const visit = () => relay.request("/", { secure: true, host: name, ca: pebble.root }).catch(() => {});
  assert.equal((await until(() => `a certificate:\n${home.program.stderr}`, visit, PATIENCE_MS)).text, "home");
  return { relay, home };
}

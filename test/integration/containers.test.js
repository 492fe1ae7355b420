import assert from "node:assert/strict";
import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import { describe, it } from "node:test";
import { hashSync } from "bcryptjs";
import WebSocket, { WebSocketServer } from "ws";
import { mockEngine, NEWEST, OLDEST, SECRET } from "../support/engine.js";
import {
  cli,
  freePort,
  listen,
  needsLinux,
  needsTool,
  onEachRuntime,
  runTool,
  sharedSite,
  startSite,
  startTool,
  tempFolder,
  until,
  webApp,
} from "../support/index.js";
import { deviceToken, invitedVisitor } from "../support/invitations.js";

const domain = "home.test";
const [one, two] = [await webApp(), await webApp()];
await listen(
  http.createServer((_, response) => response.end("moved")),
  { address: "127.0.0.2", port: two.port },
);
const labelled = (name, { port } = one, labels = {}, more = {}) => ({
  name,
  ports: [port],
  labels: { "portico.enable": "true", ...labels },
  ...more,
});
const planFor = (engine, config) => ({ config: { containers: { domain, engine: engine.address }, ...config } });
/** In place of a status, as the connection is closed on a host that has no route. */
const UNKNOWN = "no answer";
const get = (site, name, target = "/", options = {}) =>
  site.request(target, { host: `${name}.${domain}`, ...options }).catch((error) => {
    if (error.code !== "ECONNRESET") throw error;
    return { status: UNKNOWN };
  });
const waitFor = (site, what, probe) => until(() => `${what}:\n${site.program.output.slice(-1500)}`, probe);
const answers = (site, name, status, target) =>
  waitFor(site, `${status} from ${name}`, async () => (await get(site, name, target)).status === status);
const leadsTo = (site, name, { port }, target) =>
  waitFor(site, `${name} to lead to ${port}`, async () => {
    const response = await get(site, name, target);
    return response.status === 200 && response.text.includes(`"port":${port},`);
  });
const statusPage = async (site) => (await site.request("/_portico/")).text;

/** Ten requests' ports. */
async function portsOf(site, name) {
  const ports = new Set();
  for (let count = 0; count < 10; count++) ports.add((await get(site, name)).json.port);
  return [...ports].sort().join();
}

onEachRuntime("containers", (runtime) => {
  it("lets portico.allow narrow who may enter, and never widen that", async (t) => {
    const engine = await mockEngine();
    const allowing = (name, host, allow) =>
      engine.run(labelled(name, one, { "portico.host": `${host}.${domain}`, "portico.allow": allow }));
    allowing("narrow", "narrow.family", "ann, eve");
    allowing("empty", "empty.family", "");
    allowing("near", "near.lan", "ann");
    allowing("alone", "alone", "eve");
    allowing("locked", "locked.basic", "ann");
    engine.run(labelled("plain", one, { "portico.host": `plain.family.${domain}` }));
    const accounts = { host: "id.test", users: { ann: ["family"], bob: ["family"], eve: [] } };
    const routes = {
      [`*.family.${domain}`]: { auth: { allow: ["@family"] } },
      [`*.family.${domain}/admin`]: { auth: { allow: ["ann", "bob"] } },
      [`narrow.family.${domain}/manifest.json`]: { auth: {} },
      [`*.lan.${domain}`]: { auth: { allow: ["@family"], bypass_ip: ["127.0.0.1"] } },
      [`*.basic.${domain}`]: { auth: { users: { cy: hashSync("c", 4) } } },
    };
    const site = await startSite(t, runtime, planFor(engine, { accounts, routes }));
    await answers(site, "plain.family", 401);
    const people = await Promise.all(
      Object.keys(accounts.users).map(async (name) => [
        name,
        { "Portico-Token": await deviceToken(await invitedVisitor(site, name)) },
      ]),
    );
    const admitted = async (name, target) => {
      const names = [];
      for (const [who, headers] of [...people, ["anyone", {}]])
        if ((await get(site, name, target, { headers })).status === 200) names.push(who);
      return names.join();
    };
    assert.deepEqual(
      {
        unlabelled: await admitted("plain.family"),
        narrowed: await admitted("narrow.family"),
        underStricterPath: await admitted("narrow.family", "/admin"),
        openedPath: await admitted("narrow.family", "/manifest.json"),
        emptyLabel: await admitted("empty.family"),
        bypassed: await admitted("near.lan"),
        withNoOtherAuth: await admitted("alone"),
        underPasswords: await admitted("locked.basic"),
      },
      {
        unlabelled: "ann,bob",
        narrowed: "ann",
        underStricterPath: "ann",
        openedPath: "ann,bob,eve,anyone",
        emptyLabel: "",
        bypassed: "ann",
        withNoOtherAuth: "eve",
        underPasswords: "",
      },
    );
  });

  describe("on one site", () => {
    let engine;
    const site = sharedSite(runtime, async () => {
      engine = await mockEngine();
      const routes = {
        [`fixed.${domain}`]: two.port,
        [`shared.${domain}/admin`]: two.port,
        [`*.wild.${domain}`]: two.port,
        [`*.wild.${domain}/wiki`]: two.port,
        [`*.private.${domain}`]: { auth: { users: { ann: hashSync("a", 4) } } },
      };
      return planFor(engine, { routes });
    });

    it("pools replicas, and uses the unhealthy only if none is healthy", async () => {
      const compose = { "com.docker.compose.project": "lab", "com.docker.compose.service": "web" };
      const uses = (...apps) => {
        const wanted = apps.map(({ port }) => port).sort();
        return waitFor(site, `the ports ${wanted}`, async () => (await portsOf(site, "web")) === wanted.join());
      };
      engine.run(labelled("lab-web-1", one, compose, { health: "healthy" }));
      engine.run(labelled("lab-web-2", two, compose, { health: "starting" }));
      await answers(site, "web", 200);
      await uses(one);
      engine.setHealth("lab-web-2", "healthy");
      await uses(one, two);
      engine.setHealth("lab-web-1", "unhealthy");
      await uses(two);
      engine.halt("lab-web-2");
      await uses(one);
    });

    it("keeps another app's WebSocket and idle connection through a crash loop", async (t) => {
      const server = http.createServer({ keepAliveTimeout: 60_000 }, ({ socket }, response) =>
        response.end(String(socket.remotePort)),
      );
      new WebSocketServer({ server }).on("connection", (peer) => peer.on("message", (bytes) => peer.send(bytes)));
      engine.run(labelled("chat", await listen(server)));
      await answers(site, "chat", 200);
      const socket = new WebSocket(`ws://127.0.0.1:${site.ports.open}/`, { headers: { Host: `chat.${domain}` } });
      t.after(() => socket.terminate());
      await once(socket, "open");
      const connection = (await get(site, "chat")).text;
      engine.run(labelled("crashing"));
      for (let round = 0; round < 3; round++) {
        await answers(site, "crashing", 200);
        engine.halt("crashing", "restarting");
        await answers(site, "crashing", 503);
        engine.resume("crashing");
      }
      socket.send("still here");
      assert.equal(String(await once(socket, "message", { signal: AbortSignal.timeout(20_000) })), "still here,true");
      assert.equal((await get(site, "chat")).text, connection);
      assert.doesNotMatch(site.program.output, /Reloaded/);
    });

    it("forgets a dead container's address, though an older list arrives afterwards", async (t) => {
      engine.run(labelled("dying"));
      await answers(site, "dying", 200);
      const held = [];
      engine.beforeList = () => new Promise((resolve) => held.push(resolve));
      t.after(() => {
        engine.beforeList = () => {};
        for (const release of held) release();
      });
      engine.change("dying", {}, "update");
      await until("a list", () => held.length === 1);
      engine.halt("dying");
      await answers(site, "dying", 503);
      held[0]();
      await until("the next list", () => held.length === 2);
      assert.equal((await get(site, "dying")).status, 503);
    });

    it("applies a wildcard's auth, also to a path and a stopped container", async () => {
      const [whole, part] = ["a.private", "b.private"];
      engine.run(labelled("guarded", one, { "portico.host": `${whole}.${domain}, ${part}.${domain}/app` }));
      await site.logs(`Container guarded: ${part}`);
      const headers = { Authorization: `Basic ${btoa("ann:a")}` };
      for (const name of [whole, part]) {
        assert.equal((await get(site, name, "/app/")).status, 401);
        assert.equal((await get(site, name, "/app/", { headers })).json.port, one.port);
      }
      engine.halt("guarded");
      await site.logs(/Container guarded: .* answers 503/);
      assert.equal((await get(site, whole)).status, 401);
    });

    it("leaves configured hosts and paths alone, a wildcard's paths among them", async () => {
      const wild = `x.wild.${domain}`;
      const hosts = `fixed, fixed/a, shared, shared/admin/a, ${wild}, ${wild}/wiki/a, site.test`;
      engine.run(labelled("greedy", one, { "portico.host": hosts }));
      await leadsTo(site, "shared", one);
      await leadsTo(site, "x.wild", one);
      for (const place of ["fixed/", "fixed/a", "shared/admin/a", "x.wild/wiki/", "x.wild/wiki/a", "y.wild/"]) {
        const [name, target] = place.split(/(\/.*)/);
        assert.equal((await get(site, name, target)).json.port, two.port, place);
      }
      assert.equal((await site.request("/")).text, "home");
      await site.logs(`fixed.${domain} belongs to the configured route`);
    });

    it("strips a path, and reaches a container on the host's network by its exposed port", async () => {
      engine.run(labelled("hosted", one, { "portico.host": "media/tv", "portico.strip": "true" }, { mode: "host" }));
      await leadsTo(site, "media", one, "/tv/a");
      assert.equal((await get(site, "media", "/tv/a")).json.url, "/a");
    });

    it("lists every container on the status page, with labels as text", async () => {
      engine.run({ name: "database" });
      engine.run(labelled("marked", one, { "portico.<img src=x>": "1" }));
      await site.logs("Container marked: no route");
      const page = await statusPage(site);
      assert.match(page, /database.*it has no portico\.enable=true/s);
      assert.match(page, /portico\.&(?:lt|#60);img src=x/);
      assert.doesNotMatch(page + site.program.output, new RegExp(SECRET));
      assert.doesNotMatch(page, /<img src=x/);
    });

    it("routes 500 containers", async () => {
      const names = Array.from({ length: 500 }, (_, at) => `many-${at}`);
      for (const name of names) engine.run(labelled(name));
      await answers(site, names.at(-1), 200);
      const agent = new http.Agent({ keepAlive: true, maxSockets: 4 });
      const responses = await Promise.all(names.map((name) => get(site, name, "/", { agent })));
      agent.destroy();
      assert.deepEqual(new Set(responses.map(({ status }) => status)), new Set([200]));
      assert.deepEqual(engine.faults, []);
    });
  });

  describe("on sites of their own", { concurrency: true }, () => {
    for (const minor of [OLDEST, NEWEST])
      it(`follows a container from start to removal, in API 1.${minor}`, async (t) => {
        const engine = await mockEngine({ minor, containers: [labelled("First_App")] });
        const site = await startSite(t, runtime, planFor(engine));
        await leadsTo(site, "first-app", one);
        engine.run(labelled("tv", two));
        await leadsTo(site, "tv", two);
        assert.equal((await get(site, "tv", "/", { secure: true })).json.port, two.port);
        engine.halt("tv");
        await answers(site, "tv", 503);
        // An engine may give it another address, but never other ports.
        engine.change("tv", { networks: { bridge: "127.0.0.2" } });
        engine.resume("tv");
        await until("the new address", async () => (await get(site, "tv", "/")).text === "moved");
        engine.halt("tv");
        engine.remove("tv");
        await answers(site, "tv", UNKNOWN);
        assert.deepEqual(engine.faults, []);
      });

    it("starts without the engine, keeps its routes through an absence and a reload, and follows an upgrade", async (t) => {
      const engine = await mockEngine({ minor: OLDEST, away: true, containers: [labelled("old")] });
      const site = await startSite(t, runtime, planFor(engine));
      await site.logs("The container engine can't be asked");
      assert.equal((await site.request("/")).text, "home");
      await engine.start();
      await leadsTo(site, "old", one);
      await engine.stop();
      await waitFor(site, "the absence to show", async () => /t be asked/.test(await statusPage(site)));
      await site.reconfigure({ server_name: "Renamed" });
      assert.equal((await get(site, "old")).status, 200);
      engine.minor = NEWEST;
      engine.remove("old");
      engine.run(labelled("new"));
      await engine.start();
      await leadsTo(site, "new", one);
      assert.equal((await get(site, "old")).status, UNKNOWN);
      assert.deepEqual(engine.faults, []);
      await site.reconfigure({ containers: undefined });
      await until("the events to be left", () => engine.streams.size === 0);
    });

    it("polls through a proxy that refuses events and the version, found by DOCKER_HOST over TCP", async (t) => {
      const engine = await mockEngine({ tcp: true, minor: OLDEST, containers: [labelled("early")] });
      engine.forbidden = ["/events", "/version"];
      const site = await startSite(t, runtime, {
        config: { containers: { domain } },
        env: { DOCKER_HOST: engine.address },
      });
      await leadsTo(site, "early", one);
      engine.run(labelled("late"));
      await leadsTo(site, "late", one);
      assert.deepEqual(engine.faults, []);
    });

    it("tells both workers, and logs once", needsLinux, async (t) => {
      const engine = await mockEngine();
      const site = await startSite(t, runtime, { ...planFor(engine), args: ["--workers", "2"] });
      const allAnswer = (status) =>
        waitFor(site, `${status} from all`, async () => {
          const responses = await Promise.all(Array.from({ length: 20 }, () => get(site, "tv")));
          return responses.every((each) => each.status === status);
        });
      await until("both to follow", () => engine.streams.size === 2);
      engine.run(labelled("tv"));
      await allAnswer(200);
      engine.halt("tv");
      await allAnswer(503);
      await site.logs(/Container tv: .* answers 503/);
      assert.equal(site.program.output.match(/Container tv: .* answers 503/g).length, 1);
    });
  });

  describe("commands", { concurrency: true }, () => {
    async function run(args, containers, env) {
      const home = { bind: "127.0.0.1", ports: { open: await freePort(), secure: await freePort() }, containers };
      return cli(runtime, args, { cwd: tempFolder({ "config.json": JSON.stringify({ home }) }), env });
    }
    const check = (engine, ...flags) => run(["check", ...flags], { domain, engine: engine.address, traefik: true });
    const fine = [labelled("tv"), labelled("off", one, {}, { state: "exited" }), { name: "database" }];

    it("check --explain follows a container's route", async () => {
      const { status, output } = await check(
        await mockEngine({ containers: fine }),
        "--explain",
        `http://tv.${domain}/`,
      );
      assert.equal(status, 0, output);
      assert.match(output.split("Containers of")[0], new RegExp(`127\\.0\\.0\\.1:${one.port}`));
    });

    it("check lists each container, and prints no control character of a label", async () => {
      const labels = { "traefik.enable": "true", "traefik.http.routers.a.middlewares": "\x1b[2Jguard" };
      const { status, output } = await check(await mockEngine({ containers: [...fine, { name: "odd", labels }] }));
      assert.equal(status, 0, output);
      assert.match(output, new RegExp(`tv +tv\\.home\\.test leads to \\S*127\\.0\\.0\\.1:${one.port}`));
      assert.match(output, /off +off\.home\.test answers 503, as it is not running/);
      assert.match(output, /database +no route, as it has no portico\.enable=true/);
      assert.match(output, /odd +no route, as .*middlewares/);
      assert.ok(!output.includes("\x1b") && !output.includes(SECRET), output);
    });

    it("check --probe fails for a mistake or a dead port, but not for a stopped container", async () => {
      const faulty = [labelled("deaf", { port: await freePort() }), labelled("vague", one, {}, { ports: [80, 81] })];
      const { status, output } = await check(await mockEngine({ containers: [...fine, ...faulty] }), "--probe");
      const failures = output.match(/^ *FAILED.*/gm);
      assert.equal(status, 1, output);
      assert.equal(failures.length, 2, output);
      assert.match(failures.join("\n"), /deaf\.home\.test.*\n.*vague.*the TCP ports 80, 81/);
    });

    it("check --probe fails while the engine is away", async () => {
      const { status, output } = await check(await mockEngine({ away: true }), "--probe");
      assert.equal(status, 1, output);
      assert.match(output, /FAILED +containers: .*engine\.sock/);
    });

    it("service gives the unit the socket and its group", needsLinux, async () => {
      const { address, place } = await mockEngine();
      if (process.getuid() === 0) fs.chownSync(place.path, 0, 4242);
      const { stdout } = await run(["service", "--systemd"], { domain }, { DOCKER_HOST: address });
      assert.match(stdout, new RegExp(`^SupplementaryGroups=${fs.statSync(place.path).gid}$`, "m"));
      assert.match(stdout, new RegExp(`^Environment="?DOCKER_HOST=${address}"?$`, "m"));
    });
  });
});

// No container is started, as many machines that run tests can't do that.
describe("podman", { ...needsTool("podman", "apt-get install podman"), ...needsLinux }, () => {
  onEachRuntime("its API", (runtime) => {
    it("lists containers, and tells when one is created, renamed or removed", async (t) => {
      const store = tempFolder({
        "image/app": "",
        "tmp/": "",
        "networks/": "",
        "containers.conf": '[engine]\nlock_type = "file"\n',
      });
      const env = {
        PATH: process.env.PATH,
        HOME: store,
        TMPDIR: `${store}/tmp`,
        CONTAINERS_CONF: `${store}/containers.conf`,
      };
      const own = [
        ...["--storage-driver=vfs", `--root=${store}/root`, `--runroot=${store}/run`, `--tmpdir=${store}/tmp`],
        ...[`--network-config-dir=${store}/networks`, "--events-backend=file", "--cgroup-manager=cgroupfs"],
      ];
      const podman = async (...args) => {
        const { status, stderr } = await runTool("podman", [...own, ...args], { env });
        assert.equal(status, 0, stderr);
      };
      const create = (name, ...flags) =>
        podman("create", "--pull=never", "--network=none", `--name=${name}`, ...flags, "localhost/app", "/app");
      await runTool("tar", ["-cf", `${store}/image.tar`, "-C", `${store}/image`, "."]);
      await podman("import", `${store}/image.tar`, "localhost/app");
      await create("early", "--label=portico.enable=true", "--expose=80");
      const address = `unix://${store}/podman.sock`;
      const service = startTool("podman", [...own, "system", "service", "--time=0", address], env);
      t.after(() => service.child.kill("SIGKILL"));
      await until(
        () => `podman's socket:\n${service.output}`,
        () => fs.existsSync(`${store}/podman.sock`),
      );
      const site = await startSite(t, runtime, planFor({ address }));
      await answers(site, "early", 503);
      // Each wait is shorter than the time between polls, so only an event can end it.
      await create("late", "--label=portico.enable=true");
      await answers(site, "late", 503);
      await podman("rename", "late", "renamed");
      await answers(site, "renamed", 503);
      assert.equal((await get(site, "late")).status, UNKNOWN);
      await podman("rm", "renamed");
      await answers(site, "renamed", UNKNOWN);
      assert.doesNotMatch(site.program.output, /can't be asked/);
    });
  });
});

// Pushes against each limit at its default, under a cap on memory and time, while one visitor goes on being served.
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import net from "node:net";
import path from "node:path";
import tls from "node:tls";
import { type Bench, figure, printHeader, printRow } from "./bench.ts";
import { Crowd, get, inLanes } from "./crowd.ts";
import { LOAD_CORE, LOOPBACK } from "./processes.ts";
import { type Running, start } from "./servers.ts";

const MAX_MIB = 512;
const MAX_SECONDS = 60;
const FILES = 10_000;
const FOLDERS = 1200;

type Flood = (crowd: Crowd, server: Running) => Promise<void>;

function answered(count: number, textOf: (index: number) => string, door: "open" | "secure" = "open"): Flood {
  return async (crowd, server) => {
    await crowd.join(server[door], count, textOf);
    await crowd.waitFor(count);
  };
}

function held(count: number, text: () => string): Flood {
  return async (crowd, server) => {
    const bytes = Buffer.from(text(), "latin1");
    await crowd.join(server.open, count, () => bytes, false);
    await Bun.sleep(3000);
  };
}

function fetched(count: number, targetOf: (index: number) => string): Flood {
  return (crowd, { open }) =>
    inLanes(count, async (index) => {
      const response = await fetch(`http://${LOOPBACK}:${open}${targetOf(index)}`);
      await response.arrayBuffer();
      crowd.count(String(response.status));
    });
}

const newNames: Flood = (crowd, { secure }) =>
  inLanes(2000, async (index) => {
    const socket = tls.connect({
      host: LOOPBACK,
      port: secure,
      servername: `n${index}.many.test`,
      rejectUnauthorized: false,
    });
    crowd.count(
      await new Promise((resolve) =>
        socket.on("secureConnect", () => resolve("issued")).on("error", () => resolve("closed")),
      ),
    );
    socket.destroy();
  });

const upload = (): string =>
  `PUT / HTTP/1.1\r\nHost: deaf.test\r\nContent-Length: ${2 ** 30}\r\n\r\n${"a".repeat(16 << 20)}`;

const FLOODS: Record<string, Flood> = {
  "1,000 heads that stop at 60 KB": held(1000, () => `GET / HTTP/1.1\r\nA: ${"a".repeat(60_000)}`),
  "1,000 heads of 100 KB": answered(1000, () => `GET / HTTP/1.1\r\nA: ${"a".repeat(100_000)}`),
  "1,000 ClientHellos of 16 MiB": answered(1000, () => "\x16\x03\x01\x00\x04\x01\xff\xff\xff", "secure"),
  "19,000 connections": answered(19_000, () => get("/")),
  "20 pipelines of 200,000, unread": held(20, () => get("/many/1.txt").repeat(200_000)),
  "200 unread downloads": held(200, () => get("/large")),
  "200 unread proxied downloads": held(200, () => get("/large", "app.test")),
  "20 uploads to an app that never reads": held(20, upload),
  "2,000 new names under a wildcard": newNames,
  "10,000 files of 32 KiB, compressed": fetched(FILES, (index) => `/many/${index}.txt`),
  "300 searches at once": answered(300, (index) => get(`/many/?format=json&q=${index}`)),
  "1,200 watched folders": answered(FOLDERS, (index) => get(`/folders/${index}/?format=events`)),
  "200 MB of log, unread": fetched(20_000, () => `/?${"a".repeat(10_000)}`),
};

function makeFiles(root: string): void {
  for (let index = 0; index < FOLDERS; index++) fs.mkdirSync(path.join(root, `folders/${index}`), { recursive: true });
  fs.mkdirSync(path.join(root, "many"));
  for (let index = 0; index < FILES; index++)
    fs.writeFileSync(path.join(root, `many/${index}.txt`), randomBytes(16_384).toString("hex"));
  fs.writeFileSync(path.join(root, "index.html"), "home");
  fs.writeFileSync(path.join(root, "large"), Buffer.alloc(64 << 20));
}

function unreadPipe(folder: string): string {
  const pipe = path.join(folder, crypto.randomUUID());
  execFileSync("mkfifo", [pipe]);
  fs.openSync(pipe, "r+");
  return pipe;
}

/** Asks again and again on one connection, and gives the longest wait. Ends the server if it passes a cap. */
async function visit(server: Running, over: () => boolean): Promise<number> {
  const socket = net.connect(server.open, LOOPBACK).on("error", () => {});
  const began = performance.now();
  let longest = 0;
  while (!over()) {
    const asked = performance.now();
    socket.write(get("/"));
    const answer = await Promise.race([new Promise((resolve) => socket.once("data", resolve)), Bun.sleep(10_000)]);
    longest = Math.max(longest, performance.now() - asked);
    if (!String(answer).endsWith("home")) throw new Error("The visitor was not served");
    if (server.process.mebibytes("VmHWM") > MAX_MIB) throw new Error(`Portico passed ${MAX_MIB} MiB`);
    if (performance.now() - began > MAX_SECONDS * 1000) throw new Error(`It took over ${MAX_SECONDS} s`);
    await Bun.sleep(20);
  }
  socket.destroy();
  return longest;
}

export async function run(bench: Bench): Promise<void> {
  const root = path.join(bench.folder, "floods");
  makeFiles(root);
  const job = { folder: bench.folder, root };
  const app = await start("nginx", { ...job, core: LOAD_CORE });
  const deaf = Bun.listen({ hostname: LOOPBACK, port: 0, socket: { open: (socket) => socket.pause(), data() {} } });
  const config = {
    domain_local: [LOOPBACK, "*.many.test"],
    redirect_domain: { "app.test": `http://${LOOPBACK}:${app.open}`, "deaf.test": `http://${LOOPBACK}:${deaf.port}` },
  };
  printHeader("Flood", "Its outcomes", "Seconds", "Peak MiB", "Longest wait of the visitor, ms");
  for (const [name, flood] of Object.entries(FLOODS).filter(([each]) => bench.wants(each))) {
    const server = await start("Portico, log on", { ...job, config, output: unreadPipe(bench.folder) });
    const [crowd, began] = [new Crowd(), performance.now()];
    let over = false;
    const flooding = Bun.sleep(100)
      .then(() => flood(crowd, server))
      .finally(() => {
        over = true;
      });
    const [wait] = await Promise.all([visit(server, () => over), flooding]);
    const outcomes = [...crowd.outcomes].map(([outcome, count]) => `${figure(count)} × ${outcome}`).join(", ");
    const figures = [(performance.now() - began) / 1000, server.process.mebibytes("VmHWM"), wait];
    printRow(name, outcomes || "held", ...figures.map(figure));
    crowd.leave();
    await server.process.stop();
  }
  deaf.stop(true);
  await app.process.stop();
}

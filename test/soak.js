// `npm run soak -- [SECONDS]`: every kind of work at once, with no error, and flat memory and descriptors.
// To find what grows, SOAK_JOBS is a pattern for the jobs to run, and SOAK_SPEED multiplies their rates.
// A reload empties some caches, so also try SOAK_JOBS="^(?!reload)".
// SOAK_JIT=off turns the binary's compiler off, which tells its memory from a leak.
import assert from "node:assert/strict";
import { it } from "node:test";
import { householdJobs } from "./soak/household-jobs.js";
import { http2Jobs } from "./soak/http2-jobs.js";
import { portJobs } from "./soak/port-jobs.js";
import { requestJobs } from "./soak/request-jobs.js";
import { reloadJobs, startServers } from "./soak/servers.js";
import { sessionJobs } from "./soak/session-jobs.js";
import { socketJobs } from "./soak/socket-jobs.js";
import { transferJobs } from "./soak/transfer-jobs.js";
import { complaintsOf, tableOf } from "./soak/trend.js";
import { tunnelJobs } from "./soak/tunnel-jobs.js";
import { uploadJobs } from "./soak/upload-jobs.js";
import { usageOf } from "./soak/usage.js";
import { needsLinux, onEachRuntime, sleep, until } from "./support/index.js";

const SECONDS = Number(process.env.SOAK_SECONDS);
const CHOSEN = new RegExp(process.env.SOAK_JOBS ?? "");
const SPEED = Number(process.env.SOAK_SPEED ?? 1);
const MAX_ERRORS = 20;
const HUNG_MS = 60_000;

/** Each gives `{ name: [milliseconds between runs, job] }`. A job checks its own answer. */
const KINDS = [
  requestJobs,
  http2Jobs,
  transferJobs,
  socketJobs,
  uploadJobs,
  tunnelJobs,
  sessionJobs,
  householdJobs,
  portJobs,
  reloadJobs,
];

function unlessHung(work) {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error(`no end in ${HUNG_MS} ms`)), HUNG_MS);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** Takes the program's output so far, and gives the lines that tell of a failure. */
function takeFailures(program) {
  const failures = program.output.match(/^.*( 5\d\d \d+B | error: |Unexpected failure|A connection failed).*$/gm);
  Object.assign(program, { stdout: "", stderr: "" });
  return failures ?? [];
}

onEachRuntime("soak", (runtime) => {
  it(`${SECONDS} seconds of mixed work`, needsLinux, async (t) => {
    const servers = await startServers(t, runtime);
    const watched = Object.entries(servers).map(([name, { program }]) => {
      takeFailures(program);
      return { name, program, atStart: usageOf(program), samples: [] };
    });
    const jobs = KINDS.flatMap((kind) => Object.entries(kind(servers, t))).filter(([name]) => CHOSEN.test(name));
    const [errors, counts] = [[], {}];
    const end = Date.now() + SECONDS * 1000;

    // A steady rate keeps the load the same throughout, so that a change in memory is the server's own.
    const repeat = async (name, period, job) => {
      let count = 0;
      for (; Date.now() < end && errors.length < MAX_ERRORS; count++) {
        const pause = sleep(Math.min(period, end - Date.now()));
        await unlessHung(job(count)).catch((error) => errors.push(`${name}: ${error.message}`));
        await pause;
      }
      return count;
    };
    const sample = async () => {
      for (const { name, program, samples } of watched) {
        samples.push(usageOf(program));
        errors.push(...takeFailures(program).map((line) => `${name}: ${line}`));
      }
    };
    await Promise.all([
      repeat("sample", 250, sample),
      ...jobs.map(async ([name, [period, job]]) => (counts[name] = await repeat(name, period / SPEED, job))),
    ]);

    const total = Object.values(counts).reduce((sum, count) => sum + count, 0);
    console.log(`${total} jobs: ${JSON.stringify(counts)}`);
    for (const server of watched) console.log(`\n${tableOf(server, SECONDS)}`);
    assert.deepEqual([...errors, ...watched.flatMap(complaintsOf)], []);
    for (const { name, program, atStart } of watched) {
      // Idle connections to an app are kept for 30 seconds.
      await until(
        () => `the ${program.descriptors} descriptors of the ${name} to fall near ${atStart.descriptors}`,
        () => program.descriptors <= atStart.descriptors + 15,
        45_000,
      );
      console.log(`At rest, the ${name} has ${program.descriptors} descriptors.`);
    }
  });
});

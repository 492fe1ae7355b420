import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import process from "node:process";
import { run, TaskFailure } from "./child.js";
import { filesUnder, ROOT } from "./places.js";

/**
 * @param {string} place
 * @param {string} ending
 */
function testFiles(place, ending) {
  const full = path.resolve(ROOT, place);
  const found = fs.existsSync(full) ? filesUnder(full).filter((file) => file.endsWith(ending)) : [];
  if (found.length === 0) throw new TaskFailure(`There is no *${ending} at ${JSON.stringify(place)}`, 2);
  return found;
}

/** @param {string[]} args files, folders, and `--flag=value` options for Node's test runner */
export function runTests(args, ending = ".test.js") {
  const flags = args.filter((arg) => arg.startsWith("-"));
  const places = args.filter((arg) => !arg.startsWith("-"));
  const ownReporter = flags.some((flag) => flag.startsWith("--test-reporter="));
  return run(process.execPath, [
    `--import=${new URL("../../test/support/typescript.js", import.meta.url)}`,
    "--test",
    // Tests mostly wait for sockets, so there can be more files than cores.
    `--test-concurrency=${Math.min(os.availableParallelism() + 2, 8)}`,
    "--test-timeout=360000",
    ...(ownReporter ? [] : [`--test-reporter=${new URL("../../test/support/reporter.js", import.meta.url)}`]),
    ...flags,
    ...(places.length > 0 ? places : ["test"]).flatMap((place) => testFiles(place, ending)),
  ]);
}

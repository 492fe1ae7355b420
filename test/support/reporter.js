// A line for each file, the skips by name, the failures in full and again by name, then the runner's totals.
import path from "node:path";
import { inspect } from "node:util";

const indent = (text) => text.replace(/^/gm, "    ");
const shortName = (file = "") => path.relative(process.cwd(), file);

function explain({ cause, message }) {
  const text = cause instanceof Error ? (cause.stack ?? inspect(cause)) : String(cause ?? message);
  return text.replace(/\n\s+at .*\bnode:.*/g, "");
}

export default async function* report(events) {
  const failures = [];
  const failed = [];
  const totals = [];
  const names = [];
  let group;
  const groupLine = () =>
    group ? `${group.failed ? "✖" : "✔"} ${group.file}: ${group.passed} passed, ${group.failed} failed\n` : "";

  for await (const { type, data } of events) {
    if (type === "test:stdout" || type === "test:stderr") yield data.message;
    if (type === "test:diagnostic") totals.push(`ℹ ${data.message}\n`);
    if (type === "test:start") names.splice(data.nesting, names.length, data.name);
    if (type !== "test:pass" && type !== "test:fail") continue;

    // A suite that a helper declares reports the helper as its file.
    const file = /\.(?:test|real)\.js$/.test(data.file ?? "")
      ? shortName(data.file)
      : (group?.file ?? shortName(data.file));
    if (file !== group?.file) {
      yield groupLine();
      group = { file, passed: 0, failed: 0 };
    }
    const title = [...names.slice(0, data.nesting), data.name].join(" › ");
    if (data.skip || data.todo) {
      if (!/test name does not match/.test(data.skip)) yield `﹣ ${title}: ${data.skip || "to do"}\n`;
    } else if (type === "test:pass") {
      if (data.details.type !== "suite") group.passed++;
    } else {
      const { error } = data.details;
      if (error.failureType === "subtestsFailed") continue;
      group.failed++;
      if (error.failureType === "cancelledByParent") continue;
      failed.push(`✖ ${title}: ${explain(error).split("\n", 1)[0].slice(0, 200)}\n`);
      failures.push(`\n✖ ${title} (${file}:${data.line})\n${indent(explain(error))}\n`);
    }
  }
  yield `${groupLine()}${failures.join("")}\n${failed.join("")}${totals.join("")}`;
}

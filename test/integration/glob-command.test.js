import assert from "node:assert/strict";
import fs from "node:fs";
import { it } from "node:test";
import { cli, needsTool, onEachRuntime, Program, tempFolder } from "../support/index.js";

const empty = (names) => Object.fromEntries(names.map((name) => [name, ""]));
const linesOf = (text) => text.split("\n").filter(Boolean);

const cwd = tempFolder({
  ...empty(["a.js", "!b.ts", ".h.js", "src/c.js", "src/C.MD", "src/deep/d.js", "src/a.js", "app/[id].ts", "app/i.ts"]),
  ...empty(["app/{x,y}", "app/+(z)"]),
  link: { link: "src/deep" },
});
const ODD = ["$(touch ran)", "-rf", "a b", "q'\"`;*", "two\nlines"];
const odd = tempFolder(empty(ODD));
// Enough to overfill both a pipe and one command line.
const MANY = Array.from({ length: 1500 }, (_, at) => `${at}`.padStart(200, "n"));
const many = tempFolder(empty(MANY));

const MATCHES = [
  ["--dot -i src/deep/** -i src/a* **/*.js", ".h.js a.js src/c.js"],
  ["-D2 -b *.js", "a.js link/d.js src/a.js src/c.js"],
  ["-md -C src [cd]*", "./c.js ./deep/"],
  ["--nocase --nodir src/[cd]*", "src/C.MD src/c.js"],
  ["-asx a.*", `${cwd}/a.js`],
  ["-f **/d.js", "link/d.js src/deep/d.js"],
  ["-R link/*", "src/deep/d.js"],
  ["-r src /c.*", `${cwd}/src/c.js`],
  ["-p *.js", "a.js"],
  ["-p *.js !*", "!b.ts"],
  ["--noglobstar **/d.js", "link/d.js"],
  ["-A --nobrace --noext app/{x,y} app/+(z)", "app/+(z) app/{x,y}"],
  ["--windows-path-no-escape src\\c.*", "src/c.js"],
  ["--platform darwin src/*.md", "src/C.MD"],
  ["--nobrace app/[id].ts app/{x,y} src/", "app/[id].ts app/{x,y} src/"],
  ["-A app/[id].ts", "app/i.ts"],
  ["-b --nodir a.js src a.j?", "a.js src/a.js"],
  ["-b a.js", "a.js"],
  ["nothing*", ""],
];

const REFUSALS = [
  [[], /No patterns/],
  [["--nope", "*"], /--nope/],
  [["*", "-c"], /argument missing/],
  [["-D", "deep", "*"], /whole number/],
  [["--platform", "amiga", "*"], /one of aix/],
  [["-C", "a.js", "*"], /takes a folder/],
  [["-g", "x", "*"], /needs --cmd/],
  [["a.js", "{1..99999999}"], /more than 10000/],
  [["--shell", "-c", "true;", "*"], /must end with a command/],
  [["--shell", "-c", "echo >", "*"], /must end with a command/],
];

onEachRuntime("portico glob", (runtime) => {
  const glob = (args, options) => cli(runtime, ["glob", ...args], { cwd, ...options });

  for (const [args, expected] of MATCHES) {
    it(args, async () => {
      const { status, stdout, stderr } = await glob(args.split(" "));
      assert.deepEqual([status, linesOf(stdout).sort().join(" "), stderr], [0, expected, ""]);
    });
  }

  it("refuses wrong usage before any output", async () => {
    for (const [args, message] of REFUSALS) {
      const { status, stdout, stderr } = await glob(args);
      assert.deepEqual([status, stdout], [2, ""], args.join(" "));
      assert.match(stderr, message);
    }
  });

  it("has its own help, version and trace", async () => {
    assert.match((await glob(["-h"])).stdout, /--match-base/);
    assert.match((await glob(["-V"])).stdout, /^\d+\.\d+\.\d+\n$/);
    const { stdout, stderr } = await glob(["-v", "s*/c.*"]);
    assert.equal(stdout, "src/c.js\n");
    assert.match(stderr, /entering "src"/);
  });

  it("ends names with NUL", async () => {
    assert.deepEqual((await glob(["-0", "*"], { cwd: odd })).stdout.split("\0").sort(), ["", ...ODD]);
  });

  const passesNames = (args, env) => async () => {
    const { stdout } = await glob([...args, "-g", "-h", "-g", "$HOME", "*"], { cwd: odd, env });
    const [first, second, ...names] = stdout.split("|").slice(0, -1);
    assert.deepEqual([first, second], ["-h", "$HOME"]);
    assert.deepEqual(names.sort(), ODD.with(1, "./-rf"));
    assert.equal(fs.readdirSync(odd).length, ODD.length);
  };
  it("passes names to a program as they are", passesNames(["-c", "printf", "-g", "%s|"]));
  it("passes names past sh as they are", passesNames(["--shell", "-c", "true && printf '%s|'"]));
  it("takes arguments inside --cmd", passesNames(["-c", "printf '%s|'"], { SHELL: "/bin/tcsh" }));
  it(
    "uses the user's shell",
    needsTool("bash", "apt-get install bash"),
    passesNames(["--shell", "-c", "[[ $BASH ]] && printf '%s|'"], { SHELL: "bash" }),
  );

  it("runs the command in --cwd, and gives its status", async () => {
    assert.equal((await glob(["-C", "src", "-c", "ls", "c.*"])).stdout, "c.js\n");
    assert.equal((await glob(["-c", "sh", "-g-c", "-gexit 7", "*"])).status, 7);
    assert.equal((await glob(["-c", "sh", "-g-c", "-gkill $$", "*"])).status, 143);
    assert.equal((await glob(["-c", "./a.js", "*"])).status, 126);
    const { status, stderr } = await glob(["-c", "no-such-program", "*"]);
    assert.equal(status, 127);
    assert.match(stderr, /"no-such-program": command not found/);
  });

  it("splits a long list, and goes on after a failure but not after 255", async () => {
    const run = (code) => glob(["-c", "sh", "-g-c", `-gecho "$@"; exit ${code}`, "-gsh", "*"], { cwd: many });
    const { status, stdout } = await run(3);
    assert.equal(status, 3);
    assert.equal(linesOf(stdout).length, 3);
    assert.deepEqual(stdout.trim().split(/\s/).sort(), MANY.toSorted());
    const stopped = await run(255);
    assert.deepEqual([stopped.status, linesOf(stopped.stdout).length], [255, 1]);
  });

  it("passes a signal on to the command", async () => {
    const program = new Program(runtime, ["glob", "-c", "sh", "-g-c", "-gecho up; exec sleep 20", "*"], { cwd });
    await program.prints("up");
    assert.equal((await program.stop("SIGTERM")).status, 143);
  });

  it("prints all of a long list, and ends quietly at a closed pipe", async () => {
    assert.deepEqual(linesOf((await glob(["*"], { cwd: many })).stdout).sort(), MANY.toSorted());
    const program = new Program(runtime, ["glob", "*"], { cwd: many });
    program.child.stdout.destroy();
    await program.ends();
    assert.deepEqual([program.status, program.stderr], [0, ""]);
  });

  const skip = (process.platform !== "linux" || runtime === "deno") && "only Node and Bun on Linux see such names";
  it("keeps bytes that are not UTF-8", { skip }, async () => {
    const folder = tempFolder({ plain: "1" });
    fs.writeFileSync(Buffer.from(`${folder}/caf\xe9\n`, "latin1"), "2");
    const program = new Program(runtime, ["glob", "c*"], { cwd: folder });
    program.child.stdout.setEncoding("latin1");
    assert.equal((await program.ends()).stdout, "caf\xe9\n\n");
    assert.equal((await glob(["-c", "cat", "plain", "c*"], { cwd: folder })).stdout, "12");
  });
});

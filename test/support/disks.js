// Real mounts, for the tests of writing. They take root.
import { execFileSync, spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { tempFolder } from "./folders.js";
import { findTool, needsTool } from "./tools.js";

/** An ordinary user, who is also in the group `TEAM`; and somebody else. */
export const TEAM = 4242;
export const ORDINARY = { uid: 65534, groups: [TEAM] };
export const STRANGER = 4321;

const run = (name, ...args) => execFileSync(findTool(name), args, { encoding: "utf8", stdio: "pipe" }).trim();

function mayMount() {
  const folder = tempFolder();
  return spawnSync("mount", ["-t", "tmpfs", "none", folder]).status === 0 && spawnSync("umount", [folder]).status === 0;
}

export const needsMounts = mayMount() ? {} : { skip: "mounting takes root, on Linux" };
const needsFuse = fs.existsSync("/dev/fuse") ? needsMounts : { skip: "this machine has no FUSE" };

/** Options for a test that calls `mountImage`. */
export function needsImage(type) {
  if (type === "ntfs") return { ...needsTool("lowntfs-3g", "apt-get install ntfs-3g"), ...needsFuse };
  return {
    ...needsTool("mount.exfat-fuse", "apt-get install exfat-fuse"),
    ...needsTool("mkfs.exfat", "apt-get install exfatprogs"),
    ...(fs.existsSync("/dev/loop-control") ? needsFuse : { skip: "this machine has no loop devices" }),
  };
}

export const needsDavfs = () => ({ ...needsTool("mount.davfs", "apt-get install davfs2"), ...needsFuse });

const mounted = new Set();

function unmount(place) {
  if (mounted.delete(place)) spawnSync("umount", ["--lazy", "--internal-only", place]);
}

// Before the temporary folders are removed, even if a test was cut short.
process.prependListener("exit", () => [...mounted].reverse().forEach(unmount));

function unmountAfter(t, place) {
  mounted.add(place);
  t.after(() => unmount(place));
}

/** Mounts a tmpfs that anyone may write to, or with `bind` another file or folder, until the test `t` ends. */
export function mount(t, place, { size = "16m", bind } = {}) {
  if (!fs.existsSync(place)) fs.mkdirSync(place, { recursive: true });
  run("mount", ...(bind ? ["--bind", bind] : ["-t", "tmpfs", "-o", `size=${size},mode=777`, "none"]), place);
  unmountAfter(t, place);
  return place;
}

/** A real NTFS or exFAT that ignores case, belongs to root, and is writable by all: a USB drive as fstab mounts it. */
export function mountImage(t, place, type) {
  const image = path.join(tempFolder({ image: "" }), "image");
  fs.truncateSync(image, 32 << 20);
  fs.mkdirSync(place, { recursive: true });
  if (type === "ntfs") {
    run("mkntfs", "--force", "--quick", "--quiet", image);
    run("lowntfs-3g", "-o", "ignore_case,windows_names,allow_other,default_permissions,umask=0", image, place);
  } else {
    run("mkfs.exfat", image);
    const device = run("losetup", "--find", "--show", image);
    // Detaching waits until the device is no longer in use.
    try {
      run("mount.exfat-fuse", "-o", "allow_other,umask=0", device, place);
    } finally {
      run("losetup", "--detach", device);
    }
  }
  unmountAfter(t, place);
  return place;
}

/** Every path below a folder with its content, mode and owners. `skips` leaves out a name and all below it. */
export function snapshot(folder, skips = () => false, prefix = "") {
  const entries = fs.readdirSync(folder).filter((name) => !skips(name));
  return Object.fromEntries(
    entries.sort().flatMap((name) => {
      const file = path.join(folder, name);
      const stats = fs.lstatSync(file);
      const rights = `${(stats.mode & 0o7777).toString(8)} ${stats.uid}:${stats.gid}`;
      if (stats.isDirectory())
        return [[prefix + name, `folder ${rights}`], ...Object.entries(snapshot(file, skips, `${prefix}${name}/`))];
      if (stats.isSymbolicLink()) return [[prefix + name, `link ${fs.readlinkSync(file)}`]];
      return [[prefix + name, `file ${rights} ${fs.readFileSync(file, "latin1")}`]];
    }),
  );
}

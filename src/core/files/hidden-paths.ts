import type { Exclusions } from "../glob/exclusions.ts";
import { Plan } from "../glob/plan.ts";

/** `files.hide`. As in .gitignore, a pattern with no inner slash holds at any depth, and a folder takes its contents with it. */
export class HiddenPaths {
  private readonly top: Exclusions | undefined;

  /** Throws `PatternError`. */
  constructor(patterns: readonly string[]) {
    const skip = patterns.map((pattern) => (/\/./.test(pattern) ? pattern : `**/${pattern}`));
    // Case is ignored, since on many file systems another spelling reaches the same file.
    this.top = new Plan([], { cwd: "/", platform: "linux", nocase: true, skip }).exclusions;
  }

  /** The test for the children of the folder at these names. */
  inside(names: readonly string[]): (name: string, isFolder: boolean) => boolean {
    const here = names.reduce((exclusions, name) => exclusions?.enter(name), this.top);
    if (here === undefined || here.cut >= 0) return () => here !== undefined;
    return (name, isFolder) => (isFolder ? here.enter(name).cut : here.ofFile(name)) >= 0;
  }
}

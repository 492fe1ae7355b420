import { Plan } from "../glob/plan.ts";
import type { Exclusions } from "../glob/position.ts";
import { foldName } from "../text/file-names.ts";

/** `files.hide`. As in .gitignore, a pattern with no inner slash holds at any depth, and a folder takes its contents with it. */
export class HiddenPaths {
  private readonly top: Exclusions | undefined;

  /** Throws `PatternError`. */
  constructor(patterns: readonly string[]) {
    const skip = patterns.map(foldName).map((pattern) => (/\/./.test(pattern) ? pattern : `**/${pattern}`));
    this.top = new Plan([], { cwd: "/", platform: "linux", nocase: true, skip }).exclusions;
  }

  /** The test for the children of the folder at these names. No spelling of a name gets past it. */
  inside(names: readonly string[]): (name: string, isFolder: boolean) => boolean {
    const [composed, decomposed] = [this.within(names, foldName), this.within(names, decompose)];
    // A pattern such as "cafe*" matches an accented name only when that is decomposed.
    const plain = names.every((name) => foldName(name) === decompose(name));
    return (name, isFolder) => composed(name, isFolder) || (!(plain && ASCII.test(name)) && decomposed(name, isFolder));
  }

  private within(
    names: readonly string[],
    spell: (name: string) => string,
  ): (name: string, isFolder: boolean) => boolean {
    const here = names.reduce((exclusions, name) => exclusions?.enter(spell(name)), this.top);
    if (here === undefined || here.cut >= 0) return () => here !== undefined;
    return (name, isFolder) => (isFolder ? here.enter(spell(name)).cut : here.ofFile(spell(name))) >= 0;
  }
}

const ASCII = /^[\0-\x7f]*$/;

function decompose(name: string): string {
  return foldName(name).normalize("NFD");
}

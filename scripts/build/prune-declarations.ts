// tsc declares every export of every module, and internal ones mention packages that are bundled, not installed.
// Its output is regular: a statement starts in the first column, and an import takes one line.
import fs from "node:fs";
import path from "node:path";

interface Statement {
  readonly text: string;
  /** The name that it declares. `export { a, b }` is split into one statement for each. */
  readonly name: string | undefined;
  readonly from: string | undefined;
  /** The names that it needs: of the module `from` if there is one, else of its own. */
  readonly needs: readonly string[];
  kept?: boolean;
}

const ALL = "*";
const COMMENT = /\/\*[\s\S]*?\*\//g;
const STATEMENT = /(?:^\/\*[\s\S]*?\*\/\s*)*^[a-z].*\n(?:[^a-z/\n].*\n|\n)*/gm;
const LIST = /^((?:import|export)(?: type)?) \{(.*)\}(?: from "(.+)")?;/;
const DECLARED =
  /\b(?:class|interface|type|function|const|let|var|enum|namespace|import(?: type)?(?: \* as)?) ([\w$]+)/;
const INLINE_IMPORT = /\bimport\("([^"]+)"\)(?:\.([\w$]+))?/g;

function statementsOf(file: string): Statement[] {
  return (fs.readFileSync(file, "utf8").match(STATEMENT) ?? []).flatMap((text): Statement[] => {
    const code = text.replace(COMMENT, "").trim();
    const [, keyword, list, from] = LIST.exec(code) ?? [];
    if (list === undefined) {
      const whole = /^(?:import|export(?: type)? \*).*"(.+)"/.exec(code)?.[1];
      const needs = whole === undefined ? (code.match(/[\w$]+/g) ?? []) : [ALL];
      return [{ text, name: DECLARED.exec(code)?.[1], from: whole, needs }];
    }
    return (list.match(/[^,\s][^,]*/g) ?? []).map((item) => {
      const [original = "", name = original] = item
        .trim()
        .replace(/^type /, "")
        .split(" as ");
      return {
        text: `${keyword} { ${item.trim()} }${from ? ` from "${from}"` : ""};\n`,
        name,
        from,
        needs: [original],
      };
    });
  });
}

/** The declarations that the entries' exports lead to, by source path. `folder` holds what tsc wrote. */
export function publicDeclarations(folder: string, entries: readonly string[]): Map<string, string> {
  const modules = new Map<string, Statement[]>();

  function follow(source: string, specifier: string, name: string): void {
    if (specifier.startsWith("node:")) return;
    if (!/^\..*\.ts$/.test(specifier)) {
      throw new Error(`A public type in ${source} needs "${specifier}", which the library's users do not have.`);
    }
    keep(path.posix.join(path.posix.dirname(source), specifier), name);
  }

  function keep(source: string, wanted: string): void {
    const statements = modules.get(source) ?? statementsOf(path.join(folder, source.replace(/\.ts$/, ".d.ts")));
    modules.set(source, statements);
    for (const statement of statements) {
      const { text, name, from, needs, kept } = statement;
      const exportsAll = name === undefined && text.startsWith("export");
      if (kept || !(wanted === ALL ? /^export/m.test(text) : name === wanted || exportsAll)) continue;
      statement.kept = true;
      for (const need of needs) from === undefined ? keep(source, need) : follow(source, from, need);
      for (const [, inline = "", member = ALL] of text.matchAll(INLINE_IMPORT)) follow(source, inline, member);
    }
  }

  for (const entry of entries) keep(entry, ALL);
  return new Map(
    [...modules].map(([source, statements]) => {
      const text = statements.map((statement) => (statement.kept ? statement.text : "")).join("");
      // Without the empty export, a declaration file exports its private names too.
      return [source, `${text.replace(/((?:from |import\()"\.[^"]*)\.ts"/g, '$1.js"')}export {};\n`];
    }),
  );
}

import type * as v from "valibot";
import type { KeyPath } from "./problems.ts";
import { quote } from "./problems.ts";

interface Section {
  readonly entries: v.ObjectEntries;
}

const TO_AN_APP = 'To put an app behind a name, write "routes": { "app.test": 3000 }.';
const CORS_OF_AN_APP =
  'A server\'s "cors" is for files. For an app, set Access-Control-Allow-Origin in its route\'s "headers".';

/** Other servers' words for what Portico calls something else: by where they stand, then by the word. */
const GUESSES: readonly (readonly [place: RegExp, key: RegExp, advice: string])[] = [
  [/^$/, /^(?:(?:reverse_?)?prox(?:y|ies)(?:_pass)?|upstreams?|to|apps?|sites|hosts|domains|locations?)$/, TO_AN_APP],
  [
    /^$/,
    /^(?:root|folder|dir|directory|file_server|static)$/,
    'To serve a folder, write "routes": { "localhost": { "root": FOLDER } }.',
  ],
  [
    /^$/,
    /^redir(?:ects?)?$/,
    'For a redirect, write "routes": { "www.app.test": { "redirect": "https://app.test" } }.',
  ],
  [/^routes /, /^(?:(?:reverse_?)?proxy(?:_pass)?|upstreams?|target|url|port|app)$/, 'Did you mean "to"?'],
  [/^routes /, /^(?:web_root|folder|dir|directory|path|alias|static)$/, 'Did you mean "root"?'],
  [/^routes /, /^(?:strip_prefix|strip_path)$/, 'Did you mean "strip"?'],
  [/^routes /, /^(?:php_fastcgi|fastcgi(?:_pass)?)$/, 'Did you mean "php"?'],
  [/^routes /, /^(?:host|header_up|proxy_set_header)$/, 'Write "request_headers": { "Host": "localhost" }.'],
  [/^(?:routes|redirect_domain) /, /^cors$/, CORS_OF_AN_APP],
  [/^cors$/, /\./, CORS_OF_AN_APP],
  [
    /^redirect_domain /,
    /^(?:redirect|status|root|php|strip|path|headers|request_headers|auth)$/,
    'Move this entry to "routes", which has "redirect", "root", "strip", "request_headers" and paths.',
  ],
];

/** What to do about a key that `section` does not have. `path` leads to the section. */
export function adviseOnKey(key: string, section: Section, path: KeyPath): string {
  const place = path.length <= 3 ? path.slice(1).join(" ") : "-";
  if (path.at(-2) === "when" && /^(?:auth|rate|when)$/.test(key))
    return `A case can't have ${quote(key)}. Give the path a route of its own, as in "app.test/admin".`;
  const guess = GUESSES.find(([where, word]) => where.test(place) && word.test(key.toLowerCase()));
  if (guess !== undefined) return guess[2];
  if (/^(\/\/|#|_*comment)/i.test(key)) return "For a comment, start a line with // and no quotes.";
  const known = Object.keys(section.entries);
  const near = nearest(key, known);
  if (near !== undefined) return `Did you mean ${quote(near)}?`;
  for (const [name, entry] of Object.entries(section.entries)) {
    const inner = ("wrapped" in entry ? entry.wrapped : entry) as Partial<Section>;
    const misplaced = nearest(key, Object.keys(inner.entries ?? {}));
    if (misplaced !== undefined) return `Did you mean ${quote(misplaced)} inside ${quote(name)}?`;
  }
  return `Remove it, or use one of: ${known.join(", ")}.`;
}

export function nearest(key: string, known: readonly string[]): string | undefined {
  const fold = (text: string): string => text.toLowerCase().replace(/[\s_-]/g, "");
  const given = fold(key);
  let best: string | undefined;
  let limit = Math.min(3, Math.max(1, Math.floor(given.length / 3)));
  for (const candidate of known) {
    const folded = fold(candidate);
    const edits = Math.abs(folded.length - given.length) > limit ? limit + 1 : distance(given, folded);
    if (edits > limit) continue;
    best = candidate;
    limit = edits - 1;
  }
  return best;
}

/** Edits from one text to the other; swapping two neighbours counts as one. */
function distance(from: string, to: string): number {
  const costs: number[][] = [];
  const cost = (i: number, j: number): number => costs[i - 1]?.[j - 1] ?? i + j;
  for (let i = 1; i <= from.length; i++) {
    const row: number[] = [];
    costs.push(row);
    for (let j = 1; j <= to.length; j++) {
      const swapped = i > 1 && j > 1 && from[i - 1] === to[j - 2] && from[i - 2] === to[j - 1];
      const change = swapped ? cost(i - 2, j - 2) + 1 : cost(i - 1, j - 1) + Number(from[i - 1] !== to[j - 1]);
      row.push(Math.min(change, cost(i - 1, j) + 1, cost(i, j - 1) + 1));
    }
  }
  return cost(from.length, to.length);
}

import { removeDotSegments } from "../net/url-path.ts";
import type { Route } from "../settings/routes.ts";
import { latin1Bytes } from "../text/bytes.ts";
import { foldName, nameFromBytes } from "../text/file-names.ts";

interface Node {
  /** More than one only where the routes' paths are the same once folded. */
  readonly routes: Route[];
  readonly children: Map<string, Node>;
}

/** Escapes that every app decodes alike, if it is to match a name with such a character at all. */
const HARMLESS_ESCAPE = /%(?!2[5def]|3[\db]|[46][1-9a-f]|[57][\da]|5[cf]|7e)[\da-f]{2}/gi;

const NOT_PLAIN = /[%;\\A-Z\x80-\xff]|\/[/.]/;

function unescaped(segment: string, escapes = /%[\da-f]{2}/gi): string {
  if (!segment.includes("%")) return segment;
  return segment.replace(escapes, (escaped) => String.fromCharCode(Number.parseInt(escaped.slice(1), 16)));
}

function folded(bytes: string): string {
  return /[\x80-\xff]/.test(bytes) ? foldName(nameFromBytes(latin1Bytes(bytes))) : bytes.toLowerCase();
}

function treeOf(routes: readonly Route[], keyOf: (segment: string) => string): Node {
  const top: Node = { routes: [], children: new Map() };
  for (const route of routes) {
    let node = top;
    for (const key of route.path.split("/").slice(1).map(keyOf)) {
      const child = node.children.get(key) ?? { routes: [], children: new Map() };
      node.children.set(key, child);
      node = child;
    }
    node.routes.push(route);
  }
  return top;
}

/** The routes at the deepest node that the path reaches. A key of "" passes over the segment. */
function descend(top: Node, path: string, keyOf: (segment: string) => string): readonly Route[] {
  let found = top.routes;
  let node: Node | undefined = top;
  for (let start = 1; start < path.length && node.children.size > 0; ) {
    const slash = path.indexOf("/", start);
    const end = slash === -1 ? path.length : slash;
    const key = keyOf(path.slice(start, end));
    start = end + 1;
    if (key === "") continue;
    node = node.children.get(key);
    if (node === undefined) break;
    if (node.routes.length > 0) found = node.routes;
  }
  return found;
}

const literalKey = (segment: string): string => unescaped(segment, HARMLESS_ESCAPE) || "/";
const foldedKey = (segment: string): string => folded(literalKey(segment));
const plainKey = (segment: string): string => unescaped(segment);

/** One host's routes by path. A look-up costs one probe for each segment, however many routes there are. */
export class PathTree {
  private readonly routes: readonly Route[];
  private readonly exact: Node;
  private readonly isLowerCase: boolean;
  private anyCase: Node | undefined;

  constructor(routes: readonly Route[]) {
    this.routes = routes;
    this.exact = treeOf(routes, plainKey);
    this.isLowerCase = routes.every(({ path }) => !NOT_PLAIN.test(path));
  }

  /** True for most paths, which no app could read as another route's. */
  hasOneReading(path: string): boolean {
    return this.isLowerCase && !NOT_PLAIN.test(path);
  }

  /** By the plain reading: escapes decoded within each segment, and no empty or dot segments. */
  match(path: string): Route {
    const routes =
      this.exact.children.size === 0 ? this.exact.routes : descend(this.exact, removeDotSegments(path), plainKey);
    return routes[0] as Route;
  }

  /** The routes for a path that is taken as it stands, in its own case and in any. */
  matchLiterally(path: string): Route[] {
    this.anyCase ??= treeOf(this.routes, (segment) => folded(plainKey(segment)));
    return [...descend(this.exact, path, literalKey), ...descend(this.anyCase, path, foldedKey)];
  }
}

import { Case, chooseCases } from "../features/when.ts";
import type { RequestHead } from "../http/request.ts";
import type { UrlPath } from "../net/url-path.ts";
import type { CaseTest, Route } from "../settings/routes.ts";
import type { PathTree } from "./path-tree.ts";

/** Picks among the cases of one server's routes. */
export class Cases {
  private readonly lists = new WeakMap<Route, Case[][]>();

  /** `route` with its matching cases laid over it, and the headers that decided. */
  apply(route: Route, request: RequestHead, url: UrlPath): { route: Route; varies: string } {
    const tested = new Set<string>();
    const chosen = chooseCases(this.of(route), request, url, tested).map(({ rule }) => rule);
    return { route: chosen.length === 0 ? route : route.withCases(chosen), varies: [...tested].join(", ") };
  }

  /** Whether a case would refuse the request under one of these readings of its path. */
  refusesAny(tree: PathTree, request: RequestHead, paths: Iterable<string>, query: string): boolean {
    for (const path of paths)
      for (const route of new Set([tree.match(path), ...tree.matchLiterally(path)]))
        if (chooseCases(this.of(route), request, { path, query }).some(({ refuses }) => refuses)) return true;
    return false;
  }

  private of(route: Route): Case[][] {
    const lists =
      this.lists.get(route) ?? route.cases.map((list) => list.map((rule) => new Case(rule, rule.test as CaseTest)));
    this.lists.set(route, lists);
    return lists;
  }
}

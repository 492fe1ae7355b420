// The listing for programs that follow links, such as rclone, wget, pip and Kodi.
import { encodePath } from "../net/url-path.ts";
import { escapeHtml } from "../text/html.ts";
import type { Item } from "./order.ts";
import type { Pacer } from "./pacer.ts";
import type { PagePlace } from "./page.ts";

const ROWS_AT_ONCE = 500;

/** Named entities, and no more than needed: scrapers compare a link's text with its name, and decode little. */
function text(name: string): string {
  return name.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function row({ path, isFolder }: Item, base: string): string {
  const name = path.slice(path.lastIndexOf("/", path.length - 2) + 1, isFolder ? -1 : undefined);
  return `<a href="${base}${encodePath(path)}">${text(name)}</a>${isFolder ? "/" : ""}\n`;
}

/** `next` is only for a client that asked for a limit. */
export async function* plainPage(
  place: PagePlace,
  items: readonly Item[],
  next: string | null,
  pacer: Pacer,
): AsyncGenerator<string> {
  const base = escapeHtml(place.base);
  const { crumbs } = place;
  const title = text(`Index of ${["", ...crumbs, ""].join("/")}`);
  yield `<!doctype html>
<html lang="en"><head><meta charset="utf-8"><title>${title}</title>${next === null ? "" : `<link rel="next" href="${text(next)}">`}</head>
<body><h1>${title}</h1><pre>
${crumbs.length === 0 ? "" : `<a href="${base}../">../</a>\n`}`;
  for (let at = 0; at < items.length; at += ROWS_AT_ONCE) {
    yield items
      .slice(at, at + ROWS_AT_ONCE)
      .map((item) => row(item, base))
      .join("");
    await pacer.pauseIfDue();
  }
  yield "</pre></body></html>\n";
}

import type { Exchange } from "../http/exchange.ts";
import { HTML, sendText, simplePage } from "../http/pages.ts";
import type { Files } from "../platform/files.ts";
import { encodePath } from "../routing/url-path.ts";
import { escapeHtml } from "../text/html.ts";
import type { Found, WebRoot } from "./web-root.ts";

export interface Folder extends Found {
  readonly names: readonly string[];
  /** What to put before a relative link, if the client's URL is not the folder's own. */
  readonly linkBase: string;
}

export async function sendListing(exchange: Exchange, files: Files, root: WebRoot, folder: Folder): Promise<void> {
  const links = folder.names.length > 0 ? ["../"] : [];
  for (const name of (await files.list(folder.realPath)).map((entry) => entry.name).sort()) {
    if (exchange.done) return;
    const found = await root.find([...folder.names, name]);
    if ("info" in found) links.push(found.info.kind === "directory" ? `${name}/` : name);
  }
  const items = links.map(
    (link) => `<li><a href="${escapeHtml(folder.linkBase)}${encodePath(link)}">${escapeHtml(link)}</a>`,
  );
  sendText(exchange, 200, HTML, simplePage(`/${folder.names.join("/")}`, `<ul>\n${items.join("\n")}\n</ul>`));
}

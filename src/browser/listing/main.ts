import { PAGE_HEADER } from "../../core/listing/rows.ts";
import { isPlainClick } from "./dom.ts";
import { FolderPage } from "./folder-page.ts";
import { Player } from "./player.ts";
import { Uploads } from "./uploads.ts";

/** The headers by which the server recognizes a browser navigation. */
const AS_A_PAGE = { Accept: "text/html", "Upgrade-Insecure-Requests": "1" };

const shared = { player: new Player(), uploads: new Uploads(() => page.refresh()) };
let page: FolderPage = new FolderPage(shared);
let moves = 0;

/** Shows another folder without leaving the document, so that audio and uploads go on. False if it is no listing. */
async function moveTo(url: string, pushes: boolean): Promise<boolean> {
  const move = ++moves;
  const response = await fetch(url, { headers: AS_A_PAGE, cache: "no-store" }).catch(() => undefined);
  // An uploaded index.html can copy the page's markup, but can't set a response header.
  if (!response?.ok || response.headers.get(PAGE_HEADER) !== "listing") return false;
  const next = new DOMParser().parseFromString(await response.text(), "text/html");
  if (next.querySelector("table[data-base]") === null) return false;
  if (move !== moves) return true;
  page.close();
  if (pushes) history.pushState(null, "", response.url);
  document.title = next.title;
  for (const tag of ["header", "main"]) document.querySelector(tag)?.replaceWith(next.querySelector(tag) ?? "");
  scrollTo(0, 0);
  page = new FolderPage(shared);
  return true;
}

document.addEventListener("click", async (event) => {
  const link = (event.target as Element).closest<HTMLAnchorElement>("nav a, th a, #view, a[data-kind=folder]");
  if (link === null || !isPlainClick(event) || !(shared.player.open || shared.uploads.busy)) return;
  event.preventDefault();
  if (!(await moveTo(link.href, true))) location.assign(link.href);
});

addEventListener("popstate", async () => {
  if (location.pathname + location.search === page.address) await page.followHash();
  else if (!(await moveTo(location.href, false))) location.reload();
});

document.documentElement.classList.add("live");

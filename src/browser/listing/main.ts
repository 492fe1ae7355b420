import { countText } from "../../core/listing/rows.ts";
import { element, follow } from "../link.ts";
import { Preview } from "./preview.ts";
import { earlyResults, Listing, queryWith } from "./sources.ts";
import { Table } from "./table.ts";

const TYPING_MS = 80;

const table = new Table();
const preview = new Preview(table);
const box = element<HTMLInputElement>("[type=search]");
const summary = element("#summary");
let loading = new AbortController();
let busy: Promise<void> | undefined;
let stale = false;
let typing: number | undefined;

function say(text: string): void {
  if (summary.textContent !== text) summary.textContent = text;
}

async function load(signal: AbortSignal, streams: boolean): Promise<void> {
  if (streams) {
    say("Searching…");
    for await (const rows of earlyResults(signal)) table.draw(rows);
  }
  const listing = new Listing(signal);
  await listing.load(0, 1);
  await listing.load(...table.range(listing.total));
  signal.throwIfAborted();
  table.draw(listing);
  document.querySelector("#more")?.remove();
  say(
    countText(listing.total, box.value === "" ? "item" : "result") +
      (listing.truncated ? `. ${listing.truncated}` : ""),
  );
}

/** Shows what the URL asks for, and cancels whatever was under way. */
function show(streams: boolean): Promise<void> {
  loading.abort();
  loading = new AbortController();
  const { signal } = loading;
  stale = false;
  busy = load(signal, streams)
    .catch((error: Error) => void (signal.aborted || say(error.message)))
    .then(() => {
      if (signal.aborted) return;
      busy = undefined;
      if (stale) void show(false);
    });
  return busy;
}

/** A folder that changes all the time is reloaded one load after another, never over one. */
function refresh(): void {
  if (busy === undefined) void show(false);
  else stale = true;
}

function search(): void {
  const query = queryWith({ search: box.value, q: undefined, glob: undefined });
  history.replaceState(null, "", query === "?" ? location.pathname : query);
  for (const link of document.querySelectorAll<HTMLAnchorElement>("th a, #zip")) {
    const own = new URL(link.href).searchParams;
    link.href = queryWith(
      link.id === "zip" ? { format: "zip" } : { sort: own.get("sort") ?? "", order: own.get("order") ?? "" },
    );
  }
  scrollTo(0, 0);
  void show(box.value !== "");
}

box.addEventListener("input", () => {
  loading.abort();
  clearTimeout(typing);
  typing = setTimeout(search, TYPING_MS);
});
box.form?.addEventListener("submit", (event) => {
  event.preventDefault();
  clearTimeout(typing);
  search();
});

table.element.addEventListener("click", async (event) => {
  const link = (event.target as Element).closest<HTMLAnchorElement>("a[data-kind]");
  if (
    link === null ||
    event.ctrlKey ||
    event.metaKey ||
    event.shiftKey ||
    event.altKey ||
    !Preview.shows(link.dataset.kind)
  )
    return;
  event.preventDefault();
  if (table.rows === undefined) await (busy ?? show(false));
  const entry = table.rows?.entries.find((each) => each && table.base + each.href === link.getAttribute("href"));
  if (entry === undefined) location.assign(link.href);
  else preview.show(entry);
});

document.addEventListener("keydown", (event) => {
  if (preview.open || event.ctrlKey || event.metaKey || event.altKey) return;
  const links = table.links();
  const at = links.indexOf(document.activeElement as HTMLAnchorElement);
  const inBox = document.activeElement === box;
  const down = event.key === "ArrowDown" && (at !== -1 || inBox) ? links[at + 1] : undefined;
  const up = event.key === "ArrowUp" && at !== -1 ? (links[at - 1] ?? box) : undefined;
  const target = event.key === "/" && !inBox ? box : (down ?? up);
  if (target === undefined) return;
  event.preventDefault();
  target.focus();
});

// The feed's first line also covers whatever changed before the watch began.
void follow("?format=events", refresh);

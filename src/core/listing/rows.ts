// A listing's rows, as both the server and the page's script draw them.
import { escapeHtml } from "../text/html.ts";

/** A folder's count stops here. */
export const MAX_COUNTED = 1000;

export type Kind = "folder" | "video" | "audio" | "image" | "text" | "document" | "archive" | "file";

export interface EntryJson {
  readonly name: string;
  readonly path: string;
  readonly href: string;
  readonly type: "file" | "directory";
  readonly size: number;
  readonly modified: string;
  /** These two come with `details=1`. */
  readonly kind?: Kind;
  readonly items?: number | undefined;
}

export interface PageJson {
  readonly entries: readonly EntryJson[];
  readonly next: string | null;
  readonly truncated?: string | undefined;
  readonly total?: number | undefined;
}

export function countText(count: number, noun: string): string {
  return `${String(count).replace(/\B(?=(?:\d{3})+$)/g, ",")} ${noun}${count === 1 ? "" : "s"}`;
}

export function sizeText(bytes: number): string {
  const power = Math.min(5, Math.floor(Math.log2(Math.max(1, bytes * 1.0005)) / 10));
  const value = bytes / 1024 ** power;
  return power === 0 ? `${bytes} B` : `${value.toFixed(value < 9.95 ? 1 : 0)} ${"KMGTP"[power - 1]}iB`;
}

function amount({ type, size, items }: EntryJson): string {
  if (type === "file") return sizeText(size);
  if (items === undefined) return "";
  return items >= MAX_COUNTED ? `${MAX_COUNTED - 1}+ items` : countText(items, "item");
}

/** `index` counts from 0, and `date` is the entry's time as it should be shown. */
export function rowHtml(entry: EntryJson, index: number, base: string, date: string): string {
  const { name, path, href, type, kind = "file", modified } = entry;
  const within = path.slice(0, -name.length);
  const label = type === "directory" ? "Folder" : (/.\.([^.]{1,8})$/.exec(name)?.[1]?.toUpperCase() ?? "File");
  const place = within === "" ? "" : `<bdi class="within">${escapeHtml(within)}</bdi>`;
  return (
    `<tr aria-rowindex="${index + 2}"><td class="name"><a href="${escapeHtml(base + href)}" data-kind="${kind}" title="${escapeHtml(path)}">` +
    `<span>${place}<bdi>${escapeHtml(name)}</bdi></span></a></td><td class="type">${escapeHtml(label)}</td>` +
    `<td class="size">${amount(entry)}</td><td class="date"><time datetime="${escapeHtml(modified)}">${escapeHtml(date)}</time></td></tr>`
  );
}

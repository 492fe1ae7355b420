import { type EntryJson, sizeText } from "../../core/listing/rows.ts";
import { element } from "../link.ts";
import { fetchText, MAX_TEXT_BYTES } from "./decode.ts";
import { make } from "./dom.ts";
import { isMarkdown, renderMarkdown } from "./markdown.ts";
import { addSubtitles } from "./subtitles.ts";
import type { Table } from "./table.ts";

/** How far to look for the next file of the same kind, and for the one that a URL names. */
const REACH = { neighbour: 1000, named: 20_000 };
const PREVIEWED = ["video", "image", "text"];
const HASH = "#preview=";
const SWIPE_PIXELS = 60;

const MARKUP = `<div class="bar"><h2 id="preview-name"></h2>
<button data-step="-1" aria-label="Previous">←</button><button data-step="1" aria-label="Next">→</button>
<a class="button" download>Download</a><button class="close" aria-label="Close" autofocus>✕</button></div><div class="stage"></div>`;

function note(text: string): HTMLElement {
  return make("p", {}, text);
}

/** Shows a file over the listing. Names and text go in as text, and images as images, so nothing of a file can run. */
export class Preview {
  private readonly table: Table;
  private readonly dialog = document.createElement("dialog");
  private readonly stage: HTMLElement;
  private current: EntryJson | undefined;

  constructor(table: Table, signal: AbortSignal) {
    const { dialog } = this;
    this.table = table;
    dialog.innerHTML = MARKUP;
    dialog.setAttribute("aria-labelledby", "preview-name");
    document.body.append(dialog);
    this.stage = element(".stage", dialog);
    signal.addEventListener("abort", () => {
      this.clear();
      dialog.remove();
    });
    dialog.addEventListener("close", () => this.onClose());
    this.followSwipes();
    dialog.addEventListener("click", ({ target }) => {
      const { dataset, classList } = target as HTMLElement;
      if (dataset.step !== undefined) void this.step(Number(dataset.step));
      else if (target === dialog || classList.contains("close")) dialog.close();
    });
    dialog.addEventListener("keydown", ({ key, target }) => {
      // In a player or a text, these keys seek and scroll.
      if (target instanceof HTMLMediaElement || target instanceof HTMLPreElement) return;
      if (key === "ArrowLeft" || key === "ArrowRight") void this.step(key === "ArrowLeft" ? -1 : 1);
    });
  }

  static shows(kind = ""): boolean {
    return PREVIEWED.includes(kind);
  }

  /** It gets a step in the history, so that Back closes it and its URL can be shared. */
  open(entry: EntryJson): void {
    history.pushState("preview", "", HASH + entry.href);
    this.show(entry);
  }

  /** Shows what the URL names, or closes. */
  async followHash(): Promise<void> {
    const { rows } = this.table;
    const { hash } = location;
    if (!hash.startsWith(HASH) || rows === undefined) return this.dialog.close();
    for (let at = 0; at < Math.min(rows.total, REACH.named) && hash === location.hash; at++) {
      if (rows.entries[at] === undefined) await rows.load(at, at + 1);
      const entry = rows.entries[at];
      if (entry !== undefined && HASH + entry.href === hash && Preview.shows(entry.kind)) return this.show(entry);
    }
  }

  private onClose(): void {
    if (this.dialog.open) return;
    this.clear();
    if (!location.hash.startsWith(HASH)) return;
    if (history.state === "preview") history.back();
    else history.replaceState(null, "", location.pathname + location.search);
  }

  private followSwipes(): void {
    let start: Touch | undefined;
    const begin = ({ touches }: TouchEvent): void => {
      // Two fingers zoom, and then one finger pans.
      start = touches.length === 1 && (visualViewport?.scale ?? 1) < 1.05 ? touches[0] : undefined;
    };
    this.stage.addEventListener("touchstart", begin, { passive: true });
    this.stage.addEventListener("touchend", ({ changedTouches: [end] }) => {
      if (start === undefined || end === undefined || this.current?.kind !== "image") return;
      const [sideways, down] = [end.clientX - start.clientX, end.clientY - start.clientY];
      if (Math.abs(sideways) > Math.max(SWIPE_PIXELS, 2 * Math.abs(down))) void this.step(sideways < 0 ? 1 : -1);
    });
  }

  private show(entry: EntryJson): void {
    const url = this.table.look.base + entry.href;
    this.clear();
    this.current = entry;
    element("h2", this.dialog).textContent = entry.name;
    element<HTMLAnchorElement>("a", this.dialog).href = url;
    this.dialog.dataset.kind = entry.kind;
    this.stage.append(entry.kind === "text" ? this.text(url, entry) : this.media(url, entry));
    if (!this.dialog.open) this.dialog.showModal();
    for (const button of this.dialog.querySelectorAll<HTMLElement>("[data-step]")) {
      void this.neighbour(Number(button.dataset.step)).then((found) =>
        button.setAttribute("aria-disabled", String(found === undefined)),
      );
    }
  }

  private clear(): void {
    // Taking a player out of the page would not stop its download.
    for (const player of this.stage.querySelectorAll("video")) {
      player.removeAttribute("src");
      player.load();
    }
    this.stage.replaceChildren();
  }

  private media(url: string, entry: EntryJson): HTMLElement {
    const shown =
      entry.kind === "image"
        ? make("img", { alt: entry.name })
        : make("video", { controls: true, autoplay: true, playsInline: true });
    if (shown instanceof HTMLVideoElement) addSubtitles(shown, url, entry).catch(() => {});
    shown.addEventListener("error", () =>
      shown.replaceWith(note("This browser can't show this file. You can download it.")),
    );
    shown.addEventListener("ended", () => void this.step(1));
    shown.src = url;
    return shown;
  }

  private text(url: string, { name, size }: EntryJson): HTMLElement {
    const block = make("pre", { tabIndex: 0 });
    const read = async (): Promise<void> => {
      const rest = size > MAX_TEXT_BYTES ? `\n\n… the first ${sizeText(MAX_TEXT_BYTES)} of ${sizeText(size)}` : "";
      const text = (await fetchText(url, size)) + rest;
      if (isMarkdown(name)) block.replaceWith(Object.assign(await renderMarkdown(text, url), { tabIndex: 0 }));
      else block.textContent = text;
    };
    read().catch((error: Error) => block.replaceWith(note(`This file can't be shown: ${error.message}.`)));
    return block;
  }

  private async step(direction: number): Promise<void> {
    const entry = await this.neighbour(direction);
    if (entry === undefined || !this.dialog.open) return;
    history.replaceState(history.state, "", HASH + entry.href);
    this.show(entry);
  }

  private async neighbour(direction: number): Promise<EntryJson | undefined> {
    const { current, table } = this;
    const { rows } = table;
    const start = rows?.entries.findIndex((entry) => entry?.href === current?.href) ?? -1;
    if (rows === undefined || start === -1) return undefined;
    for (
      let at = start + direction;
      at >= 0 && at < rows.total && Math.abs(at - start) < REACH.neighbour;
      at += direction
    ) {
      if (rows.entries[at] === undefined) await rows.load(at, at + 1).catch(() => {});
      if (rows.entries[at]?.kind === current?.kind) return rows.entries[at];
    }
    return undefined;
  }
}

import { type EntryJson, sizeText } from "../../core/listing/rows.ts";
import { element } from "../link.ts";
import { readText } from "./decode.ts";
import type { Table } from "./table.ts";

const MAX_TEXT_BYTES = 512 * 1024;
/** How far to look for the next file of the same kind. */
const REACH = 1000;
const PREVIEWED = ["video", "audio", "image", "text"];

const MARKUP = `<div class="bar"><h2 id="preview-name"></h2>
<button data-step="-1" aria-label="Previous">←</button><button data-step="1" aria-label="Next">→</button>
<a class="button" download>Download</a><button class="close" aria-label="Close" autofocus>✕</button></div><div class="stage"></div>`;

function note(text: string): HTMLElement {
  return Object.assign(document.createElement("p"), { textContent: text });
}

/** Shows a file over the listing. Names and text go in as text, and images as images, so nothing of a file can run. */
export class Preview {
  private readonly table: Table;
  private readonly dialog = document.createElement("dialog");
  private readonly stage: HTMLElement;
  private current: EntryJson | undefined;

  constructor(table: Table) {
    const { dialog } = this;
    this.table = table;
    dialog.innerHTML = MARKUP;
    dialog.setAttribute("aria-labelledby", "preview-name");
    document.body.append(dialog);
    this.stage = element(".stage", dialog);
    dialog.addEventListener("close", () => this.clear());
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

  get open(): boolean {
    return this.dialog.open;
  }

  static shows(kind = ""): boolean {
    return PREVIEWED.includes(kind);
  }

  show(entry: EntryJson): void {
    const url = this.table.base + entry.href;
    this.clear();
    this.current = entry;
    element("h2", this.dialog).textContent = entry.name;
    element<HTMLAnchorElement>("a", this.dialog).href = url;
    this.dialog.dataset.kind = entry.kind;
    this.stage.append(entry.kind === "text" ? this.text(url, entry) : this.media(url, entry));
    if (!this.open) this.dialog.showModal();
    for (const button of this.dialog.querySelectorAll<HTMLElement>("[data-step]")) {
      void this.neighbour(Number(button.dataset.step)).then((found) =>
        button.setAttribute("aria-disabled", String(found === undefined)),
      );
    }
  }

  private clear(): void {
    // Taking a player out of the page would not stop its download.
    for (const player of this.stage.querySelectorAll<HTMLMediaElement>("video, audio")) {
      player.removeAttribute("src");
      player.load();
    }
    this.stage.replaceChildren();
  }

  private media(url: string, { kind, name }: EntryJson): HTMLElement {
    const shown =
      kind === "image"
        ? Object.assign(new Image(), { alt: name })
        : Object.assign(document.createElement(kind === "video" ? "video" : "audio"), {
            controls: true,
            autoplay: true,
            playsInline: true,
          });
    shown.addEventListener("error", () =>
      shown.replaceWith(note("This browser can't show this file. You can download it.")),
    );
    shown.addEventListener("ended", () => void this.step(1));
    shown.src = url;
    return shown;
  }

  private text(url: string, { size }: EntryJson): HTMLElement {
    const block = Object.assign(document.createElement("pre"), { tabIndex: 0 });
    const read = async (): Promise<void> => {
      const response = await fetch(url, { headers: { Range: `bytes=0-${MAX_TEXT_BYTES - 1}` }, cache: "no-cache" });
      if (!response.ok) throw new Error(response.statusText);
      const text = readText(new Uint8Array(await response.arrayBuffer()), size <= MAX_TEXT_BYTES);
      block.textContent =
        size > MAX_TEXT_BYTES ? `${text}\n\n… the first ${sizeText(MAX_TEXT_BYTES)} of ${sizeText(size)}` : text;
    };
    read().catch((error: Error) => block.replaceWith(note(`This file can't be shown: ${error.message}.`)));
    return block;
  }

  private async step(direction: number): Promise<void> {
    const entry = await this.neighbour(direction);
    if (entry !== undefined && this.open) this.show(entry);
  }

  private async neighbour(direction: number): Promise<EntryJson | undefined> {
    const { current, table } = this;
    const { rows } = table;
    const start = rows?.entries.findIndex((entry) => entry?.href === current?.href) ?? -1;
    if (rows === undefined || start === -1) return undefined;
    for (let at = start + direction; at >= 0 && at < rows.total && Math.abs(at - start) < REACH; at += direction) {
      if (rows.entries[at] === undefined) await rows.load(at, at + 1).catch(() => {});
      if (rows.entries[at]?.kind === current?.kind) return rows.entries[at];
    }
    return undefined;
  }
}

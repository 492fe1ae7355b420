import { type EntryJson, rowHtml } from "../../core/listing/rows.ts";
import { element } from "../link.ts";

/** Up to this many rows are all in the page, where the browser's own search finds them. */
const ALL_DRAWN = 1000;
const MARGIN_ROWS = 40;
/** Browsers cap an element's height, the lowest at about 17 million pixels. */
const MAX_HEIGHT = 15_000_000;

const dates = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

export interface Rows {
  readonly total: number;
  /** With holes where nothing is loaded yet. */
  readonly entries: readonly (EntryJson | undefined)[];
  /** Asks for these rows, and resolves when they are there. */
  load(from: number, to: number): Promise<void>;
}

/** Draws the rows near the viewport, and stands in for the rest with two spacers. */
export class Table {
  readonly element = element<HTMLTableElement>("table");
  readonly base = this.element.dataset.base ?? "";
  rows: Rows | undefined;
  private readonly body = element("tbody");
  private readonly spacers = [spacer(), spacer()] as const;
  /** By their HTML. Rows that stay the same stay in place, and keep the focus. */
  private drawn = new Map<string, Element>();
  private scheduled = false;

  constructor() {
    for (const time of document.querySelectorAll("time")) time.textContent = dates.format(new Date(time.dateTime));
    for (const event of ["scroll", "resize"])
      addEventListener(event, () => (this.rows?.total ?? 0) > ALL_DRAWN && this.drawSoon());
  }

  /** The rows that should be in the page. */
  range(total: number): [from: number, to: number] {
    if (total <= ALL_DRAWN) return [0, total];
    const step = this.step(total);
    const top = Math.min(total, Math.max(0, -this.body.getBoundingClientRect().top / step));
    return [
      Math.max(0, Math.floor(top) - MARGIN_ROWS),
      Math.min(total, Math.ceil(top + innerHeight / rowHeight()) + MARGIN_ROWS),
    ];
  }

  draw(rows: Rows): void {
    const { total, entries } = rows;
    const [from, to] = this.range(total);
    const focused = this.body.contains(document.activeElement)
      ? document.activeElement?.getAttribute("href")
      : undefined;
    const drawn = new Map<string, Element>();
    this.rows = rows;
    for (let index = from; index < to; index++) {
      const entry = entries[index];
      const html = entry
        ? rowHtml(entry, index, this.base, dates.format(new Date(entry.modified)))
        : placeholder(index);
      drawn.set(html, this.drawn.get(html) ?? parseRow(html));
    }
    this.drawn = drawn;
    this.spacers[0].style.height = `${from * this.step(total)}px`;
    this.spacers[1].style.height = `${(total - to) * this.step(total)}px`;
    arrange(this.body, total > ALL_DRAWN ? [this.spacers[0], ...drawn.values(), this.spacers[1]] : [...drawn.values()]);
    this.element.setAttribute("aria-rowcount", String(total + 1));
    if (focused && !this.body.contains(document.activeElement))
      this.links()
        .find((link) => link.getAttribute("href") === focused)
        ?.focus({ preventScroll: true });
  }

  links(): HTMLAnchorElement[] {
    return [...this.body.querySelectorAll("a")];
  }

  private step(total: number): number {
    return Math.min(rowHeight(), MAX_HEIGHT / total);
  }

  private drawSoon(): void {
    if (this.scheduled) return;
    this.scheduled = true;
    requestAnimationFrame(() => {
      const { rows } = this;
      this.scheduled = false;
      if (rows === undefined) return;
      this.draw(rows);
      rows.load(...this.range(rows.total)).then(
        () => this.rows === rows && this.draw(rows),
        () => {},
      );
    });
  }
}

function rowHeight(): number {
  return (
    Number.parseFloat(getComputedStyle(document.documentElement).getPropertyValue("--row")) *
    Number.parseFloat(getComputedStyle(document.documentElement).fontSize)
  );
}

function spacer(): HTMLElement {
  return parseRow('<tr class="spacer" aria-hidden="true"><td></td></tr>') as HTMLElement;
}

function placeholder(index: number): string {
  return `<tr aria-rowindex="${index + 2}"><td class="name"></td><td class="type"></td><td class="size"></td><td class="date"></td></tr>`;
}

function parseRow(html: string): Element {
  const template = document.createElement("template");
  template.innerHTML = html;
  return document.adoptNode(template.content.firstElementChild as Element);
}

/** Gives `parent` exactly these children, moving none that is in order already. */
function arrange(parent: Element, children: Element[]): void {
  const wanted = new Set<Node>(children);
  for (const node of [...parent.childNodes]) if (!wanted.has(node)) node.remove();
  let cursor = parent.firstChild;
  for (const child of children) {
    if (child === cursor) cursor = child.nextSibling;
    else parent.insertBefore(child, cursor);
  }
}

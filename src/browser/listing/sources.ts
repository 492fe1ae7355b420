import type { EntryJson, PageJson } from "../../core/listing/rows.ts";
import { ask, jsonLines } from "../link.ts";
import type { Rows } from "./table.ts";

const PAGE = 250;

/** The page's own query, with changes, and without its place in the pages. */
export function queryWith(changes: Record<string, string | number | undefined>): string {
  const parameters = new URLSearchParams(location.search);
  for (const [name, value] of Object.entries({ cursor: undefined, offset: undefined, ...changes })) {
    if (value === undefined || value === "") parameters.delete(name);
    else parameters.set(name, String(value));
  }
  return `?${parameters}`;
}

/** What the server lists for the page's query, fetched a page at a time. */
export class Listing implements Rows {
  total = 0;
  truncated: string | undefined;
  readonly entries: EntryJson[] = [];
  private readonly signal: AbortSignal;
  private readonly pages = new Map<number, Promise<void>>();

  constructor(signal: AbortSignal) {
    this.signal = signal;
  }

  async load(from: number, to: number): Promise<void> {
    for (let page = Math.floor(from / PAGE); page * PAGE < to; page++) {
      if (!this.pages.has(page)) this.pages.set(page, this.fetchPage(page));
      await this.pages.get(page);
    }
  }

  private async fetchPage(page: number): Promise<void> {
    try {
      const response = await ask(
        queryWith({ format: "json", details: 1, offset: page * PAGE, limit: PAGE }),
        this.signal,
      );
      const { entries, total = 0, truncated }: PageJson = await response.json();
      for (const [at, entry] of entries.entries()) this.entries[page * PAGE + at] = entry;
      Object.assign(this, { total, truncated });
    } catch (error) {
      this.pages.delete(page);
      throw error;
    }
  }
}

/** The first results of the page's search as the walk finds them, each time with all so far. */
export async function* earlyResults(signal: AbortSignal): AsyncGenerator<Rows> {
  const entries: EntryJson[] = [];
  const response = await ask(queryWith({ format: "ndjson", details: 1, limit: PAGE, sort: undefined }), signal);
  for await (const lines of jsonLines<EntryJson | { done: true }>(response)) {
    for (const line of lines) if ("name" in line) entries.push(line);
    yield { total: entries.length, entries, load: async () => {} };
  }
}

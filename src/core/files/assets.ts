import type { Encoder, Variant } from "../compression/encoder.ts";
import type { Exchange } from "../http/exchange.ts";
import { sendFault } from "../http/pages.ts";
import { utf8Bytes } from "../text/bytes.ts";
import { mediaTypeOf } from "./media-types.ts";
import { Representation } from "./representation.ts";

const ICON = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32"><rect width="32" height="32" rx="7" fill="#1f5fbf"/><path d="M5 13 16 6l11 7zm3 2h3v8H8zm6.5 0h3v8h-3zM21 15h3v8h-3zM5 24h22v2.5H5z" fill="#fff"/></svg>`;

const SOURCES: ReadonlyMap<string, () => Promise<{ default: string }>> = new Map([
  ["client.js", () => import("embed:browser/client/index.ts")],
  ["listing.js", () => import("embed:browser/listing/main.ts")],
  ["listing.css", () => import("embed:browser/listing/style.css")],
  ["status.js", () => import("embed:browser/status/main.ts")],
  ["status.css", () => import("embed:browser/status/style.css")],
  ["icon.svg", async () => ({ default: ICON })],
]);

/** Our own scripts and styles, which are built into the program. */
export class Assets {
  private readonly loaded = new Map<string, Promise<Variant>>();
  private readonly startedAt: number;
  private readonly encoder: Encoder;

  constructor(encoder: Encoder, now: number) {
    this.encoder = encoder;
    this.startedAt = now;
  }

  /** False if there is none of that name. */
  send(exchange: Exchange, name: string): boolean {
    const source = SOURCES.get(name);
    if (source === undefined) return false;
    const asset = this.loaded.get(name) ?? source().then(({ default: text }) => this.describe(name, utf8Bytes(text)));
    this.loaded.set(name, asset);
    asset
      .then((plain) => this.encoder.sendAsset(exchange, plain))
      .catch((error: unknown) => sendFault(exchange, error));
    return true;
  }

  private describe(name: string, content: Uint8Array): Variant {
    const info = {
      kind: "file",
      size: content.length,
      modifiedMs: this.startedAt,
      changedMs: 0,
      device: 0,
      inode: 0,
      mode: 0,
      links: 1,
    } as const;
    return {
      representation: Representation.of(mediaTypeOf(name, content, true), info, this.startedAt, content),
      content,
    };
  }
}

import type { Exchange } from "../http/exchange.ts";
import { sendFault } from "../http/pages.ts";
import { utf8Bytes } from "../text/bytes.ts";
import type { Encoder, Variant } from "./compression/encoder.ts";
import { mediaTypeOf } from "./media-types.ts";
import { Representation } from "./representation.ts";

/** Loaders by file name. */
export type AssetSources = ReadonlyMap<string, () => Promise<{ default: string }>>;

/** Our own scripts and styles, which are built into the program. */
export class Assets {
  private readonly loaded = new Map<string, Promise<Variant>>();
  private readonly startedAt: number;
  private readonly encoder: Encoder;

  private readonly sources: AssetSources;

  constructor(sources: AssetSources, encoder: Encoder, now: number) {
    this.sources = sources;
    this.encoder = encoder;
    this.startedAt = now;
  }

  /** False if there is none of that name. */
  send(exchange: Exchange, name: string): boolean {
    const source = this.sources.get(name);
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

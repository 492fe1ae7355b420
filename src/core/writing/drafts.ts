// A write happens under a hidden name beside its goal. A note in the data folder names each such draft, so that one left by
// a crash can be found again.

import { errorText } from "../errors.ts";
import type { Cancel } from "../platform/clock.ts";
import { utf8Text } from "../text/bytes.ts";
import { draftName } from "../text/file-names.ts";
import type { WritingContext } from "./context.ts";

const HEARTBEAT_MS = 30_000;
const SWEEP_MS = 60_000;
/** How long each kind of note lasts after it was last touched. */
export const LIFETIME_MS = { draft: 2 * 60_000, upload: 24 * 3_600_000, finished: 10 * 60_000 };
const NOTE_NAME = /^[\da-f]{32}\.(draft|upload|finished)$/;
const MAX_NOTE_BYTES = 64 * 1024;

export type NoteKind = keyof typeof LIFETIME_MS;

export interface Note {
  readonly draft: string;
}

export class Drafts {
  private readonly context: WritingContext;
  private readonly folder: string;

  constructor(context: WritingContext) {
    this.context = context;
    this.folder = context.platform.files.resolve(context.dataFolder, "uploads");
  }

  /** An unused name in a folder, which no visitor can see or choose. */
  nameIn(folder: string): { id: string; draft: string } {
    const id = crypto.randomUUID().replaceAll("-", "");
    return { id, draft: this.context.platform.files.resolve(folder, draftName(id)) };
  }

  /** Lends `use` a name in the folder. Whatever has that name afterwards is removed. */
  async withDraft<Result>(folder: string, use: (draft: string) => Promise<Result>): Promise<Result> {
    const { changes, clock } = this.context.platform;
    const { id, draft } = this.nameIn(folder);
    let stop: Cancel | undefined;
    // A full disk must not stop the removal that would free it.
    const beat = (): Promise<void> => {
      stop = clock.after(HEARTBEAT_MS, beat);
      return this.write(id, "draft", { draft }).catch(() => {});
    };
    await beat();
    try {
      return await use(draft);
    } finally {
      await changes.removeAll(draft).finally(() => stop?.());
      await this.forget(id, "draft");
    }
  }

  write(id: string, kind: NoteKind, note: Note): Promise<void> {
    return this.context.platform.changes.writeNote(this.pathOf(id, kind), JSON.stringify(note));
  }

  /** Undefined if there is none, or it has run out. */
  async read<Read extends Note>(id: string, kind: NoteKind): Promise<Read | undefined> {
    return (await this.hasExpired(id, kind)) ? undefined : this.parse(id, kind);
  }

  touch(id: string, kind: NoteKind): Promise<void> {
    const { changes, clock } = this.context.platform;
    return changes.setModified(this.pathOf(id, kind), clock.now());
  }

  forget(id: string, kind: NoteKind): Promise<void> {
    return this.context.platform.changes.removeAll(this.pathOf(id, kind)).catch(() => {});
  }

  async count(kind: NoteKind): Promise<number> {
    return (await this.names()).filter((name) => name.endsWith(kind)).length;
  }

  /** Removes what has run out, now and from time to time. */
  keepSweeping(): Cancel {
    const { platform, log } = this.context;
    let stop: Cancel;
    const sweep = async (): Promise<void> => {
      stop = platform.clock.after(SWEEP_MS, sweep);
      for (const name of await this.names()) {
        const kind = NOTE_NAME.exec(name)?.[1] as NoteKind | undefined;
        if (kind === undefined) continue;
        await this.sweepOne(name.slice(0, 32), kind).catch((error: unknown) =>
          log.message("warn", `An unfinished upload can't be removed: ${errorText(error)}`),
        );
      }
    };
    void sweep();
    return () => stop();
  }

  private async sweepOne(id: string, kind: NoteKind): Promise<void> {
    if (!(await this.hasExpired(id, kind))) return;
    const note = await this.parse(id, kind);
    // If the removal fails, the next try comes a lifetime later.
    await this.touch(id, kind).catch(() => {});
    if (note?.draft.endsWith(draftName(id))) await this.context.platform.changes.removeAll(note.draft);
    await this.forget(id, kind);
  }

  private async hasExpired(id: string, kind: NoteKind): Promise<boolean> {
    const { changes, clock } = this.context.platform;
    const info = await changes.inspect(this.pathOf(id, kind));
    return info === undefined || clock.now() - info.modifiedMs > LIFETIME_MS[kind];
  }

  private parse<Read extends Note>(id: string, kind: NoteKind): Promise<Read | undefined> {
    return this.context.platform.files
      .read(this.pathOf(id, kind), MAX_NOTE_BYTES)
      .then((bytes): Read => JSON.parse(utf8Text(bytes)))
      .catch(() => undefined);
  }

  private names(): Promise<string[]> {
    return this.context.platform.files.list(this.folder).catch(() => []);
  }

  private pathOf(id: string, kind: NoteKind): string {
    return this.context.platform.files.resolve(this.folder, `${id}.${kind}`);
  }
}

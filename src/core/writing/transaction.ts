import { errorText } from "../errors.ts";
import type { WritingContext } from "./context.ts";
import type { Drafts } from "./drafts.ts";
import { asideOf } from "./drafts.ts";
import { keyOf } from "./lock-table.ts";
import { CHANGED_MEANWHILE, Refusal } from "./refusal.ts";

type Step = () => Promise<unknown>;

/** The steps of one change. A failure rolls back the earlier steps; errors after the commit are only logged. */
export class Transaction {
  private readonly context: WritingContext;
  private readonly drafts: Drafts;
  private readonly held: readonly string[];
  private readonly undoing: Step[] = [];
  private readonly committing: Step[] = [];
  private readonly finishing: Step[] = [];
  private readonly abandoning: (() => void)[] = [];
  private readonly unsynced = new Set<string>();

  /** `held` has the paths that the mutex was taken for. */
  constructor(context: WritingContext, drafts: Drafts, held: readonly string[]) {
    this.context = context;
    this.drafts = drafts;
    this.held = held.map(keyOf);
  }

  /** A link on the way may have changed between finding a path and getting the mutex for it. */
  assertHeld(...paths: string[]): void {
    if (!paths.every((path) => this.held.some((key) => keyOf(path).startsWith(key))))
      throw new Refusal(409, CHANGED_MEANWHILE);
  }

  onFailure(undo: Step): void {
    this.undoing.push(undo);
  }

  /** For bookkeeping that the next writer must see. */
  onCommit(step: Step): void {
    this.committing.push(step);
  }

  /** For slow work, which runs once the mutex is free again. */
  afterCommit(step: Step): void {
    this.finishing.push(step);
  }

  /** Schedules an fsync of the parent folder before the response. */
  changed(path: string): void {
    this.unsynced.add(this.context.platform.files.resolve(path, ".."));
  }

  /** Overwrites `to` irreversibly, so set that aside first, or make this the last step. */
  async rename(from: string, to: string): Promise<void> {
    const { changes } = this.context.platform;
    await changes.rename(from, to);
    this.onFailure(() => changes.rename(to, from));
    this.changed(from);
    this.changed(to);
  }

  async makeFolder(path: string, mode?: number): Promise<void> {
    const { changes } = this.context.platform;
    await changes.makeFolder(path, mode);
    this.onFailure(() => changes.removeIfEmpty(path));
    this.changed(path);
  }

  /** A hidden name in `folder` for what is at `home`. It is removed after the commit, and put back after a crash. */
  async aside(home: string, folder = this.context.platform.files.resolve(home, "..")): Promise<string> {
    const { changes } = this.context.platform;
    const { draft, end, abandon } = await this.drafts.lease(folder, home);
    const aside = asideOf(draft);
    this.onFailure(() => changes.removeAll(aside).then(end));
    this.abandoning.push(abandon);
    this.afterCommit(async () => {
      const kind = (await changes.inspect(aside))?.kind;
      // Rename first, so that crash recovery never restores a half-deleted folder.
      if (kind === "directory") await changes.rename(aside, draft);
      else if (kind !== undefined) await changes.removeAll(aside);
      await end();
    });
    return aside;
  }

  /** Runs `work`, and `release` as soon as other writers may go on. */
  async run<Result>(work: () => Promise<Result>, release: Step): Promise<Result> {
    try {
      const result = await work().catch(async (error: unknown) => {
        await this.undo().finally(release);
        throw error;
      });
      await this.attempt(this.committing).finally(release);
      const syncing = [...this.unsynced].map((folder) => () => this.context.platform.changes.sync(folder));
      await this.attempt([...syncing, ...this.finishing]);
      return result;
    } finally {
      for (const abandon of this.abandoning) abandon();
    }
  }

  /** Stops at the first failure, as undoing earlier steps could delete what could not be restored. */
  private async undo(): Promise<void> {
    try {
      for (const step of this.undoing.reverse()) await step();
    } catch (error) {
      this.context.log.message("error", `A failed change to ${this.held[0]} can't be undone: ${errorText(error)}`);
    }
  }

  private async attempt(steps: readonly Step[]): Promise<void> {
    for (const step of steps)
      await step().catch((error: unknown) =>
        this.context.log.message("error", `${this.held[0]} was changed, but a later step failed: ${errorText(error)}`),
      );
  }
}

import { countText, sizeText } from "../../core/listing/rows.ts";
import { Mutex } from "../../core/net/mutex.ts";
import { button, dock, make, numbered } from "./dom.ts";
import type { Picked } from "./picked-files.ts";
import { askVisitor, change } from "./questions.ts";
import { sendFile } from "./send-file.ts";
import { type Kept, offerUndo } from "./trash.ts";

const AT_ONCE = 3;

type Answer = "Keep both" | "Replace" | "Skip";

/** What one pick or drop shares. */
interface Batch {
  /** The page's folder at the time, as an absolute URL. */
  readonly base: string;
  readonly mayReplace: boolean;
  readonly folders: Map<string, Promise<unknown>>;
  readonly asking: Mutex;
  answerForAll: Answer | undefined;
}

interface Job extends Picked {
  readonly batch: Batch;
  sent: number;
}

/** The queue of uploads, and the bar that shows it. */
export class Uploads {
  private readonly summary = make("span", { className: "grows", role: "status" });
  private readonly total = make("progress", { ariaLabel: "All uploads" });
  private readonly list = make("ul");
  private readonly stopButton = button("", () => this.stop());
  private readonly bar = make(
    "section",
    { id: "uploads", ariaLabel: "Uploads" },
    this.summary,
    this.stopButton,
    this.total,
    this.list,
  );
  private readonly onChange: () => void;
  private readonly waiting: Job[] = [];
  private readonly running = new Set<Job>();
  private readonly replaced: Kept[] = [];
  private stopping = new AbortController();
  private tally = { files: 0, bytes: 0, done: 0, failed: 0, skipped: 0, settledBytes: 0 };

  constructor(onChange: () => void) {
    this.onChange = onChange;
    addEventListener("beforeunload", (event) => this.busy && event.preventDefault());
  }

  get busy(): boolean {
    return this.running.size > 0;
  }

  add(picked: readonly Picked[], base: string, mayReplace: boolean): void {
    if (picked.length === 0) return;
    if (!this.busy) {
      this.tally = { files: 0, bytes: 0, done: 0, failed: 0, skipped: 0, settledBytes: 0 };
      this.stopping = new AbortController();
      this.list.replaceChildren();
    }
    const batch: Batch = { base, mayReplace, folders: new Map(), asking: new Mutex(), answerForAll: undefined };
    for (const each of picked.filter(({ file }) => file?.name !== ".DS_Store")) {
      this.waiting.push({ ...each, batch, sent: 0 });
      this.tally.files += each.file === undefined ? 0 : 1;
      this.tally.bytes += each.file?.size ?? 0;
    }
    dock.prepend(this.bar);
    this.advance();
  }

  private stop(): void {
    if (!this.busy) return this.bar.remove();
    this.waiting.length = 0;
    this.stopping.abort(new Error("Cancelled."));
  }

  private advance(): void {
    for (const job of this.waiting.splice(0, AT_ONCE - this.running.size)) {
      this.running.add(job);
      void this.run(job).then(() => {
        this.running.delete(job);
        this.tally.settledBytes += job.file?.size ?? 0;
        this.advance();
        if (this.busy) return;
        const kept = this.replaced.splice(0);
        if (kept.length > 0) offerUndo(`${countText(kept.length, "file")} replaced.`, kept, this.onChange);
        this.onChange();
      });
    }
    this.report();
  }

  private async run(job: Job): Promise<void> {
    const { file, batch, folders } = job;
    const [meter, state] = [make("progress", { max: file?.size || 1, value: 0 }), make("span")];
    const name = make("bdi", { className: "grows" }, [...folders, file?.name ?? ""].join("/"));
    const row = this.list.appendChild(make("li", {}, name, state, meter));
    const onProgress = (bytes: number): void => {
      meter.value = job.sent = bytes;
      state.textContent = `${Math.floor((100 * bytes) / meter.max)}%`;
      this.report();
    };
    const onWaiting = (): void => state.replaceChildren("Reconnecting…");
    try {
      const folder = await this.makeFolders(job);
      let answer: Answer | undefined;
      for (let number = 1; file !== undefined && answer !== "Skip"; number++) {
        const how = {
          name: answer === "Keep both" ? numbered(file.name, number) : file.name,
          replaces: answer === "Replace",
          onReplaced: (id: string, replacedBy: string) => void this.replaced.push({ folder, id, replacedBy }),
        };
        if ((await sendFile(file, { ...how, folder, signal: this.stopping.signal, onProgress, onWaiting })) === "sent")
          break;
        answer ??= await this.askAbout(file.name, batch);
      }
      if (file !== undefined) this.tally[answer === "Skip" ? "skipped" : "done"]++;
      row.remove();
    } catch (error) {
      this.tally.failed++;
      row.className = "failed";
      state.textContent = (error as Error).message;
      meter.remove();
    }
  }

  private async makeFolders({ batch, folders }: Job): Promise<string> {
    let url = batch.base;
    for (const name of folders) {
      url += `${encodeURIComponent(name)}/`;
      if (!batch.folders.has(url)) batch.folders.set(url, change("MKCOL", url, {}, 405));
      await batch.folders.get(url)?.catch((error: unknown) => {
        batch.folders.delete(url);
        throw error;
      });
    }
    return url;
  }

  private askAbout(name: string, batch: Batch): Promise<Answer> {
    return batch.asking.run(async (): Promise<Answer> => {
      if (batch.answerForAll !== undefined) return batch.answerForAll;
      const forAll = make("input", { type: "checkbox" });
      const fields = this.tally.files > 1 ? [make("label", {}, forAll, " Do the same for the others")] : [];
      const choices: Answer[] = batch.mayReplace ? ["Keep both", "Replace", "Skip"] : ["Keep both", "Skip"];
      const answer = (await askVisitor(`“${name}” is there already.`, choices, ...fields)) ?? "Skip";
      if (forAll.checked) batch.answerForAll = answer;
      return answer;
    });
  }

  private report(): void {
    const { files, bytes, done, failed, skipped, settledBytes } = this.tally;
    const sent = [...this.running].reduce((sum, job) => sum + job.sent, settledBytes);
    const rest = `${skipped > 0 ? `, ${skipped} skipped` : ""}${failed > 0 ? `, ${failed} failed` : ""}`;
    Object.assign(this.total, { max: bytes || 1, value: sent, hidden: !this.busy });
    this.stopButton.textContent = this.busy ? "Cancel" : "Close";
    this.summary.textContent = this.busy
      ? `Uploading: ${done} of ${countText(files, "file")}, ${sizeText(sent)} of ${sizeText(bytes)}${rest}`
      : `${countText(done, "file")} uploaded${rest}`;
  }
}

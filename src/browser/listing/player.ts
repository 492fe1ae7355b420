import { button, dock, make } from "./dom.ts";

export interface Track {
  readonly name: string;
  /** Absolute, as the page may move on to another folder. */
  readonly url: string;
}

/** Plays a folder's audio in a bar, which stays while the visitor browses. */
export class Player {
  private readonly audio = make("audio", { controls: true, autoplay: true });
  private readonly title = make("bdi", { className: "grows" });
  private readonly bar = make(
    "section",
    { id: "player", ariaLabel: "Audio player" },
    this.title,
    button("←", () => this.step(-1), { ariaLabel: "Previous track" }),
    button("→", () => this.step(1), { ariaLabel: "Next track" }),
    button("✕", () => this.close(), { ariaLabel: "Close the player" }),
    this.audio,
  );
  private tracks: readonly Track[] = [];
  private at = 0;

  constructor() {
    this.audio.addEventListener("ended", () => this.step(1));
    this.audio.addEventListener("error", () => this.title.append(": this browser can't play it"));
  }

  get open(): boolean {
    return this.bar.isConnected;
  }

  play(tracks: readonly Track[], at: number): void {
    const track = tracks[at];
    if (track === undefined) return;
    [this.tracks, this.at] = [tracks, at];
    this.title.replaceChildren(make("a", { href: track.url, download: "", title: "Download" }, track.name));
    this.audio.src = track.url;
    if (!this.open) dock.append(this.bar);
  }

  private step(direction: number): void {
    this.play(this.tracks, this.at + direction);
  }

  private close(): void {
    this.audio.removeAttribute("src");
    this.audio.load();
    this.bar.remove();
  }
}

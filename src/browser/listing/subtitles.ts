import type { EntryJson, PageJson } from "../../core/listing/rows.ts";
import { ask } from "../link.ts";
import { fetchText } from "./decode.ts";

const MAX_TRACKS = 20;
/** SubRip and WebVTT differ in the mark before the milliseconds, and in whether the hours must be there. */
const CUE = /^((?:\d+:)?\d+:\d+[.,]\d+) +--> +((?:\d+:)?\d+:\d+[.,]\d+).*\n((?:.+\n?)+)/gm;

function secondsOf(time: string): number {
  return time
    .replace(",", ".")
    .split(":")
    .reduce((total, part) => total * 60 + Number(part), 0);
}

/** Offers `film.srt` and `film.en.vtt` beside `film.mp4` in the player's own menu. */
export async function addSubtitles(video: HTMLVideoElement, url: string, { name }: EntryJson): Promise<void> {
  const stem = name.replace(/[^.]*$/, "");
  const folder = url.slice(0, url.lastIndexOf("/") + 1) || "./";
  const query = new URLSearchParams({ format: "json", depth: "1", q: stem.slice(0, 250) });
  const { entries }: PageJson = await (await ask(`${folder}?${query}`)).json();
  const files = entries.filter((each) => each.name.startsWith(stem) && /\.(?:srt|vtt)$/i.test(each.name));
  for (const file of files.slice(0, MAX_TRACKS)) {
    const text = await fetchText(folder + file.href, file.size);
    const label = file.name.slice(stem.length, -".srt".length);
    const track = video.addTextTrack("subtitles", label || "Subtitles", /^[a-z]{2,3}\b/i.exec(label)?.[0]);
    for (const [, from = "", to = "", words = ""] of text.replace(/\r\n?/g, "\n").matchAll(CUE))
      track.addCue(new VTTCue(secondsOf(from), secondsOf(to), words.trim()));
  }
}

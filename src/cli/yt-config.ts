import { createHash } from "node:crypto";
import { files } from "../adapters/node/files.ts";
import { errorCode, errorText, PorticoError } from "../core/errors.ts";
import { utf8Text } from "../core/text/bytes.ts";
import { printable } from "../core/text/printable.ts";
import { PLACE_FLAGS, readArguments, UsageError } from "./arguments.ts";
import { requireConfig } from "./config-file.ts";
import { shellQuote } from "./shell.ts";

const MEDIA = {
  audio: ["--format bestaudio/best", "--extract-audio", "--audio-format mp3", "--audio-quality 0"],
  video: ["--format bestvideo*+bestaudio/best", "--merge-output-format mp4"],
};
const SCOPES = {
  single: ["--no-playlist", "--output '%(title).200B.%(ext)s'"],
  playlist: ["--yes-playlist", "--output '%(playlist|Playlist).200B/%(playlist_index|0)s - %(title).200B.%(ext)s'"],
};
// Without --ignore-config, yt-dlp would obey a yt-dlp.conf that someone had it download.
const COMMON = ["--ignore-config", "--embed-metadata", "--newline"];
const SEAL = /^# portico: ([\da-f]+)\n/m;

function digest(text: string): string {
  return createHash("sha256").update(text).digest("hex").slice(0, 16);
}

/** The digest line tells a file as we wrote it from one that was edited, whatever the storage path was then. */
function configText(storage: string, options: string[]): string {
  const head = "# coding: utf-8\n";
  // yt-dlp splits its files as a POSIX shell would.
  // The folder goes in --paths, which unlike --output takes % as itself; "home:" keeps a colon from naming a type.
  const body = `${[`--paths ${shellQuote(`home:${storage}`)}`, ...options, ...COMMON].join("\n")}\n`;
  return `${head}# portico: ${digest(head + body)}\n${body}`;
}

async function isEdited(path: string): Promise<boolean> {
  try {
    const text = utf8Text(await files.read(path, 1 << 20));
    return SEAL.exec(text)?.[1] !== digest(text.replace(SEAL, ""));
  } catch (error) {
    return errorCode(error) !== "ENOENT";
  }
}

/** `portico yt_config SERVER`: writes yt-dlp configuration files that download into the server's storage. */
export async function run(args: string[]): Promise<number> {
  const { values, positionals } = readArguments(args, { ...PLACE_FLAGS, force: { type: "boolean" } }, 1);
  const { settings, file } = await requireConfig(values.config);
  const server = settings.servers.find(({ name }) => name === positionals[0]);
  if (server === undefined) {
    const names = printable(settings.servers.map(({ name }) => JSON.stringify(name)).join(", "));
    throw new UsageError(`Name a server of the configuration: ${names}`);
  }
  // Beside the configuration, as storage is often the web root too.
  const folder = files.resolve(file, "../yt-dlp", encodeURIComponent(server.name).replaceAll(".", "%2E"));
  const written: string[] = [];
  let kept = 0;
  try {
    await files.makeFolder(folder, 0o777);
    for (const [medium, format] of Object.entries(MEDIA)) {
      for (const [scope, naming] of Object.entries(SCOPES)) {
        const path = files.resolve(folder, `${medium}-${scope}.conf`);
        written.push(path);
        if (values.force || !(await isEdited(path)))
          await files.replace(path, configText(server.storage, [...format, ...naming]), 0o644);
        else {
          kept++;
          console.error(printable(`Kept ${path}, which has been edited; --force overwrites it.`));
        }
      }
    }
  } catch (error) {
    throw new PorticoError("DATA", `The yt-dlp files can't be written: ${errorText(error)}`);
  }
  console.log(printable(`These download into ${server.storage}:`));
  for (const path of written) console.log(printable(`  yt-dlp --config-locations ${shellQuote(path)} URL`));
  return kept === 0 ? 0 : 1;
}

import paths from "node:path";
import process from "node:process";
import { files } from "./files.ts";

/** What decides where a user's data lives. */
export interface Surroundings {
  readonly platform: string;
  readonly env: Readonly<Record<string, string | undefined>>;
  readonly home: string;
}

/** The flag, else PORTICO_DATA, else the platform's per-user data folder; always absolute. */
export function dataFolder(
  flag: string | undefined,
  { platform, env, home }: Surroundings = { platform: process.platform, env: process.env, home: files.home },
): string {
  const { resolve, isAbsolute } = platform === "win32" ? paths.win32 : paths.posix;
  const chosen = flag || env.PORTICO_DATA;
  // No shell expands the tilde in `--data=~/x` or in a service's environment.
  if (chosen) return /^~($|[/\\])/.test(chosen) ? resolve(home, `.${chosen.slice(1)}`) : resolve(chosen);
  if (platform === "win32") return resolve(env.LOCALAPPDATA || resolve(home, "AppData", "Local"), "Portico");
  if (platform === "darwin") return resolve(home, "Library", "Application Support", "Portico");
  // The XDG specification says to ignore a relative path.
  const shared = env.XDG_DATA_HOME ?? "";
  return resolve(isAbsolute(shared) ? shared : resolve(home, ".local", "share"), "portico");
}

import type { Settings } from "../core/settings/settings.ts";

/** A running configuration, whether in this process or in workers. */
export interface Serving {
  /** What is in force, with no port 0 left in it. */
  readonly settings: Settings;
  reload(settings: Settings): Promise<void>;
  close(): Promise<void>;
}

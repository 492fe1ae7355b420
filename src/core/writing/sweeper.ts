import { errorText } from "../errors.ts";
import type { Cancel } from "../platform/clock.ts";
import type { WritingContext } from "./context.ts";
import { Drafts } from "./drafts.ts";
import { Trash } from "./trash.ts";

const SWEEP_MS = 60_000;

/** Removes stale drafts and old trash, now and from time to time. */
export function keepSweeping(context: WritingContext): Cancel {
  const [drafts, trash] = [new Drafts(context), new Trash(context)];
  let stop: Cancel | undefined;
  let isStopped = false;
  const sweep = async (): Promise<void> => {
    await drafts.sweep();
    await trash
      .sweep()
      .catch((error: unknown) => context.log.message("warn", `The trash can't be swept: ${errorText(error)}`));
    if (!isStopped) stop = context.platform.clock.after(SWEEP_MS, sweep);
  };
  void sweep();
  return () => {
    isStopped = true;
    stop?.();
  };
}

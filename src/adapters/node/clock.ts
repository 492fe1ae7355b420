import { clearTimeout, setImmediate, setTimeout } from "node:timers";
import type { Clock } from "../../core/platform/clock.ts";

export const clock: Clock = {
  now: () => Date.now(),
  elapsed: () => performance.now(),
  after(ms, task) {
    const timer = setTimeout(task, ms).unref();
    return () => clearTimeout(timer);
  },
  soon: (task) => void setImmediate(task),
};

import type { Disk } from "../platform/disk.ts";
import type { Plan } from "./plan.ts";
import type { Found } from "./results.ts";
import { Walker } from "./walker.ts";

// The ways to run a walk. They differ only in how they wait and when they hand results over.

export function collectSync(plan: Plan, disk: Disk): Found[] {
  const walker = new Walker(plan, disk, "breadth");
  for (const _ of walker.run());
  return walker.take();
}

export async function collect(plan: Plan, disk: Disk): Promise<Found[]> {
  const walker = new Walker(plan, disk, "breadth");
  const work = walker.run();
  for (let step = work.next(); !step.done; ) step = work.next(step.value && (await step.value));
  return walker.take();
}

export function* iterateSync(plan: Plan, disk: Disk): Generator<Found, void, void> {
  const walker = new Walker(plan, disk, "depth");
  for (const _ of walker.run()) {
    for (const found of walker.take()) {
      plan.settings.signal?.throwIfAborted();
      yield found;
    }
  }
}

/** Gives a batch, perhaps empty, for each piece of a folder that it reads. */
export async function* iterateBatches(plan: Plan, disk: Disk): AsyncGenerator<Found[], void, void> {
  const walker = new Walker(plan, disk, "depth");
  const work = walker.run();
  try {
    for (let step = work.next(); !step.done; step = work.next(step.value && (await step.value))) {
      if (step.value === undefined) yield walker.take();
    }
  } finally {
    work.return();
  }
}

export async function* iterate(plan: Plan, disk: Disk): AsyncGenerator<Found, void, void> {
  for await (const batch of iterateBatches(plan, disk)) {
    for (const found of batch) {
      plan.settings.signal?.throwIfAborted();
      yield found;
    }
  }
}

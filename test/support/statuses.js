// Comparing several statuses at once, so that a failure names the case.

import assert from "node:assert/strict";

/** For statuses that come as a list, as from a pipeline. `expected` names them in order, so no key may be a number. */
export function assertInOrder(statuses, expected) {
  const names = Object.keys(expected);
  const actual = Object.fromEntries(statuses.map((status, at) => [names[at] ?? `extra ${at}`, status]));
  assert.deepEqual(actual, expected);
}

/** Calls `statusOf` with each key of `expected`, all at once. */
export async function assertStatuses(expected, statusOf) {
  const entries = Object.keys(expected).map(async (key) => [key, await statusOf(key)]);
  assert.deepEqual(Object.fromEntries(await Promise.all(entries)), expected);
}

/** How often each status occurs, for requests that race. */
export function tally(statuses) {
  const counts = {};
  for (const status of statuses) counts[status] = (counts[status] ?? 0) + 1;
  return counts;
}

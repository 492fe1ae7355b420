import { optional, section } from "./declare.ts";
import { type NumberRange, numberIn } from "./fields/scalars.ts";

// A timer overflows past 2^31 milliseconds.
const SECONDS: NumberRange = { what: "a number of seconds", min: 0.001, max: 2_000_000, whole: false };
const BYTES: NumberRange = { what: "a number of bytes", min: 1, max: 2 ** 31 - 1, whole: true };
const COUNT: NumberRange = { what: "a count", min: 1, max: 2 ** 31 - 1, whole: true };

const LIMITS = {
  headBytes: ["head_bytes", 65536, BYTES, "The largest request head."],
  headSeconds: ["head_seconds", 30, SECONDS, "Time to finish a TLS handshake or a request head."],
  idleSeconds: ["idle_seconds", 75, SECONDS, "Time that a connection may wait between requests."],
  stallSeconds: ["stall_seconds", 300, SECONDS, "Time that a client may neither send the body it owes nor read."],
  connectSeconds: ["connect_seconds", 10, SECONDS, "Time to reach an app."],
  upstreamSeconds: ["upstream_seconds", 300, SECONDS, "Time for an app to begin its answer."],
  stopSeconds: ["stop_seconds", 8, SECONDS, "Time that requests get to finish at a stop."],
  connections: ["connections", 20000, COUNT, "Connections open at once, in each worker."],
  commands: ["commands", 32, COUNT, "Commands running at once, in each worker."],
  commandSeconds: ["command_seconds", 3600, SECONDS, "Time that a command may run."],
  messageBytes: ["message_bytes", 16 << 20, BYTES, "The largest WebSocket message, declared, assembled or inflated."],
  socketBufferBytes: [
    "socket_buffer_bytes",
    16 << 20,
    BYTES,
    "What may wait for a WebSocket's peer before it is closed.",
  ],
  socketRequests: ["socket_requests", 128, COUNT, "Requests in flight on one WebSocket."],
  pingSeconds: ["ping_seconds", 20, SECONDS, "Silence after which a WebSocket is pinged, and the time to answer."],
  streams: ["streams", 128, COUNT, "Requests in flight on one HTTP/2 connection."],
  searches: ["searches", 4, COUNT, "Searches that run at once, and as many plain listings."],
  searchEntries: ["search_entries", 500_000, COUNT, "Entries that one listing, search or ZIP may walk."],
  searchSeconds: ["search_seconds", 15, SECONDS, "Time that one listing or search may take."],
  zips: ["zips", 16, COUNT, "ZIP downloads at once."],
  watchers: ["watchers", 1000, COUNT, "Folders watched at once for live pages."],
} as const satisfies Record<string, readonly [key: string, fallback: number, NumberRange, description: string]>;

export type Limits = Readonly<Record<keyof typeof LIMITS, number>>;

type LimitKey = (typeof LIMITS)[keyof Limits][0];

function declareLimit([key, fallback, range, description]: (typeof LIMITS)[keyof Limits]) {
  return [key, optional(numberIn(range), `${description} Default: ${fallback}.`)] as const;
}

export const limits = section(
  Object.fromEntries(Object.values(LIMITS).map(declareLimit)) as Record<LimitKey, ReturnType<typeof declareLimit>[1]>,
);

export function resolveLimits(given: Partial<Record<LimitKey, number>> = {}): Limits {
  const values = Object.entries(LIMITS).map(([name, [key, fallback]]) => [name, given[key] ?? fallback]);
  return Object.fromEntries(values);
}

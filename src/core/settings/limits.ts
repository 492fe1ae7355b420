export const NO_BOUND = Number.MAX_SAFE_INTEGER;

export const LIMITS = {
  headBytes: ["head_bytes", 65536, "bytes", "The largest request head."],
  bodyBytes: ["body_bytes", NO_BOUND, "fileBytes", "The largest request body."],
  headSeconds: ["head_seconds", 30, "seconds", "Time to finish a TLS handshake or a request head."],
  idleSeconds: ["idle_seconds", 75, "seconds", "Time that a connection may wait between requests."],
  stallSeconds: ["stall_seconds", 300, "seconds", "Time that a client may neither send the body it owes nor read."],
  connectSeconds: ["connect_seconds", 10, "seconds", "Time to reach an app."],
  upstreamSeconds: ["upstream_seconds", 300, "seconds", "Time for an app to begin its answer."],
  stopSeconds: ["stop_seconds", 8, "seconds", "Time that requests get to finish at a stop."],
  connections: ["connections", 20000, "count", "Connections open at once, in each worker."],
  connectionsPerAddress: [
    "connections_per_address",
    NO_BOUND,
    "count",
    "Connections open at once from one client address, in each worker.",
  ],
  commands: ["commands", 32, "count", "Commands running at once, in each worker."],
  commandSeconds: ["command_seconds", 3600, "seconds", "Time that a command may run."],
  messageBytes: ["message_bytes", 16 << 20, "bytes", "The largest WebSocket message, declared, assembled or inflated."],
  socketBufferBytes: [
    "socket_buffer_bytes",
    16 << 20,
    "bytes",
    "What may wait for a WebSocket's peer before it is closed.",
  ],
  socketRequests: ["socket_requests", 128, "count", "Requests in flight on one WebSocket."],
  pingSeconds: ["ping_seconds", 20, "seconds", "Silence after which a WebSocket is pinged, and the time to answer."],
  streams: ["streams", 128, "count", "Requests in flight on one HTTP/2 connection."],
  searches: ["searches", 4, "count", "Searches that run at once, and as many plain listings."],
  searchEntries: ["search_entries", 500_000, "count", "Entries that one listing, search or ZIP may walk."],
  searchSeconds: ["search_seconds", 15, "seconds", "Time that one listing or search may take."],
  uploadBytes: ["upload_bytes", NO_BOUND, "fileBytes", "The largest file that may be written to a root."],
  zips: ["zips", 16, "count", "ZIP downloads at once."],
  watchers: ["watchers", 1000, "count", "Folders watched at once for live pages."],
} as const satisfies Record<
  string,
  readonly [key: string, fallback: number, unit: "bytes" | "fileBytes" | "seconds" | "count", description: string]
>;

export type Limits = Readonly<Record<keyof typeof LIMITS, number>>;

export type LimitKey = (typeof LIMITS)[keyof Limits][0];

export function resolveLimits(given: Partial<Record<LimitKey, number>> = {}): Limits {
  const values = Object.entries(LIMITS).map(([name, [key, fallback]]) => [name, given[key] ?? fallback]);
  return Object.fromEntries(values);
}

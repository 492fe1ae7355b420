import { utf8Bytes } from "../text/bytes.ts";
import type { Exchange } from "./exchange.ts";
import { UNKNOWN_LENGTH } from "./framing.ts";
import { typedFields } from "./pages.ts";
import { ResponseHead } from "./response.ts";

/** Begins a response of JSON values, one to a line. */
export function beginLines(exchange: Exchange): void {
  exchange.respond(
    new ResponseHead(200, typedFields("application/x-ndjson", { "Cache-Control": "no-store" }), UNKNOWN_LENGTH),
  );
}

export function jsonLines(values: readonly unknown[]): Uint8Array {
  return utf8Bytes(values.map((value) => `${JSON.stringify(value)}\n`).join(""));
}

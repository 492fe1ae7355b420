import type { Fields } from "../http/fields.ts";
import { registeredTypeOf } from "./media-types.ts";

/** Whether a request for something that is not there asks for a page of an app, and not for one of its assets. */
export function asksForPage(names: readonly string[], fields: Fields): boolean {
  const name = names.at(-1) ?? "";
  const accept = fields.get("accept") ?? "*/*";
  const type = registeredTypeOf(name);
  if (names.some((each) => each.startsWith(".")) || (type !== undefined && type !== "text/html" && !name.includes("@")))
    return false;
  if (!/^(?:document|i?frame|empty)$/.test(fields.get("sec-fetch-dest") ?? "document")) return false;
  return accept.includes("text/html") || (accept === "*/*" && !name.includes("."));
}

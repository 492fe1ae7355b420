// This folder's entry point, loaded on the first request that needs it.

import type { Exchange } from "../http/exchange.ts";
import { sendFault, sendStatus, sendText } from "../http/pages.ts";
import { Conditions } from "./conditions.ts";
import type { WriteRequest, WritingContext } from "./context.ts";
import { allowedMethods, asksForTrash } from "./methods.ts";
import { asRefusal, Refusal } from "./refusal.ts";
import { Store } from "./store.ts";
import { TrashRequest } from "./trash-request.ts";
import { TusRequest } from "./tus.ts";
import { dropFinderFile, METHODS } from "./webdav/methods.ts";
import { dav, davDocument, XML_TYPE, xmlText } from "./webdav/xml.ts";

export async function answerWrite(context: WritingContext, request: WriteRequest): Promise<void> {
  const { exchange, root } = request;
  const { method, fields } = exchange.request;
  const store = new Store(context, request);
  try {
    if (asksForTrash(request.url.query))
      return await new TrashRequest(store, request, new Conditions(context, request)).answer();
    // Without the header, a DELETE of an upload would be taken for one of its folder.
    if (
      fields.has("tus-resumable") ||
      request.url.query.startsWith("?upload=") ||
      method === "POST" ||
      method === "PATCH"
    )
      return await new TusRequest(store, request).answer();
    if (method === "LOCK" && root.settings.write !== true)
      throw new Refusal(403, "Files can only be added here, so there are no locks.");
    if (!(await dropFinderFile(request))) await METHODS.get(method)?.(store, request, new Conditions(context, request));
  } catch (error) {
    const refusal = asRefusal(error);
    if (refusal === undefined || exchange.committed) return sendFault(exchange, error);
    if (!exchange.done) refuse(exchange, refusal, allowedMethods(root.settings).join(", "));
  }
}

function refuse(exchange: Exchange, { status, message, note, condition }: Refusal, allowed: string): void {
  exchange.note = note || undefined;
  if (condition === undefined)
    return sendStatus(exchange, status, message, status === 405 ? { Allow: allowed } : undefined);
  const content = dav(condition.name, condition.href && dav("href", xmlText(condition.href)));
  sendText(exchange, status, XML_TYPE, davDocument("error", content));
}

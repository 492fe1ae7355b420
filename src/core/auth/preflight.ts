// A browser sends no credentials with a CORS preflight, so it could never pass a sign-in. But it must not become a way round
// one either: many scripts and devices act on a URL whatever the method. So the app is asked about its route's own path, and
// the client gets only the CORS headers of the answer.

import type { Exchange } from "../http/exchange.ts";
import { Fields } from "../http/fields.ts";
import { sendFault } from "../http/pages.ts";
import { ResponseHead } from "../http/response.ts";
import { HeadRequest } from "../http/side-request.ts";

export function isPreflight({ request: { method, fields } }: Exchange): boolean {
  return method === "OPTIONS" && fields.has("origin") && fields.has("access-control-request-method");
}

/** `deliver` hands a request for `path` to the app. */
export function answerPreflight(exchange: Exchange, path: string, deliver: (request: Exchange) => void): void {
  const fields = exchange.request.fields
    .copy()
    .remove((key) => !/^(?:host$|origin$|access-control-request-)/.test(key));
  const request = new HeadRequest({ ...exchange.request, target: path, fields, bodyLength: 0 }, exchange);
  deliver(request);
  request.head
    .then((head) => {
      const grants = head !== undefined && head.status < 300 ? head.fields.copy() : new Fields();
      grants.remove((key) => key !== "vary" && !key.startsWith("access-control-"));
      if (!grants.has("access-control-allow-origin")) exchange.note = `the app grants no CORS at ${path}`;
      exchange.send(new ResponseHead(204, grants, 0));
    })
    .catch((error: unknown) => sendFault(exchange, error));
}

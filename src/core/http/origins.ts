import type { CorsSettings } from "../settings/settings.ts";
import type { Exchange } from "./exchange.ts";
import { Fields } from "./fields.ts";
import { sendStatus } from "./pages.ts";
import { ResponseHead } from "./response.ts";

const EXPOSED = "Accept-Ranges, Content-Range, Content-Length, ETag, Last-Modified";
/** What a page needs for tus. */
const EXPOSED_FOR_UPLOADS = "Location, Upload-Offset, Upload-Length, Upload-Expires, Upload-Metadata, Tus-Resumable";
const PREFLIGHT_SECONDS = "600";

export function ownOrigin({ request, client }: Exchange): string {
  const authority = (client.authority ?? request.authority).toLowerCase();
  return client.secure ? `https://${authority.replace(/:443$/, "")}` : `http://${authority.replace(/:80$/, "")}`;
}

/** True also for a request that names no origin. */
export function isSameOrigin(exchange: Exchange): boolean {
  const { fields } = exchange.request;
  const origin = fields.get("origin")?.toLowerCase();
  // Under `Referrer-Policy: no-referrer`, our own forms have the origin "null".
  if (origin === "null") return fields.get("sec-fetch-site") === "same-origin";
  return origin === undefined || origin === ownOrigin(exchange);
}

/** What pages from other origins may do on local domains (the Fetch standard's CORS protocol). */
export class Origins {
  private readonly settings: CorsSettings | undefined;
  private readonly listed: ReadonlySet<string>;
  private readonly unlisted = Fields.of({ Vary: "Origin" });

  constructor(settings: CorsSettings | undefined) {
    this.settings = settings;
    this.listed = new Set(settings?.origins);
  }

  /** Whether the request comes from no page, one of our own, or a named origin. `*` opens files to every site, and no more. */
  trusts(exchange: Exchange): boolean {
    const { fields } = exchange.request;
    const origin = fields.get("origin")?.toLowerCase();
    if (origin === undefined) return !/^(?:cross|same)-site$/.test(fields.get("sec-fetch-site") ?? "");
    return origin === ownOrigin(exchange) || (origin !== "*" && this.listed.has(origin));
  }

  /** As `trusts`, but answers a request that it does not. */
  admit(exchange: Exchange): boolean {
    if (this.trusts(exchange)) return true;
    exchange.note = "another origin, which cors.origins does not name";
    sendStatus(exchange, 403, "Pages from other sites may not do this.");
    return false;
  }

  /** Browsers send cookies with every handshake, whether or not `cors` allows them. */
  mayUseCredentials(exchange: Exchange): boolean {
    return isSameOrigin(exchange) || this.settings?.credentials === true;
  }

  /** Adds the CORS headers to whatever response follows. Returns true if it has answered a preflight. */
  apply(exchange: Exchange, methods: string): boolean {
    if (this.settings === undefined) return false;
    const { fields, method } = exchange.request;
    const origin = fields.get("origin");
    const allowed = origin !== undefined && this.listed.has(origin) ? origin : this.listed.has("*") ? "*" : undefined;
    exchange.addHeaders(allowed === undefined ? this.unlisted : this.grant(allowed, fields.has("tus-resumable")));
    if (method !== "OPTIONS" || origin === undefined || !fields.has("access-control-request-method")) return false;
    const answer = Fields.of({ Vary: "Access-Control-Request-Method, Access-Control-Request-Headers" });
    if (allowed !== undefined) {
      answer.add("Access-Control-Allow-Methods", methods).add("Access-Control-Max-Age", PREFLIGHT_SECONDS);
      const asked = fields.get("access-control-request-headers");
      if (asked) answer.add("Access-Control-Allow-Headers", asked);
    }
    exchange.send(new ResponseHead(204, answer, 0));
    return true;
  }

  private grant(origin: string, isUpload: boolean): Fields {
    const fields = Fields.of({
      Vary: "Origin",
      "Access-Control-Allow-Origin": origin,
      "Access-Control-Expose-Headers": isUpload ? EXPOSED_FOR_UPLOADS : EXPOSED,
    });
    return this.settings?.credentials && origin !== "*"
      ? fields.add("Access-Control-Allow-Credentials", "true")
      : fields;
  }
}

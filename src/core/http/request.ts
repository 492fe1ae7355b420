import { hostOfAuthority } from "../net/hosts.ts";
import { type Fields, TOKEN } from "./fields.ts";
import { ProtocolError } from "./protocol-error.ts";

export type HttpVersion = "1.0" | "1.1" | "2" | "3";

/** A checked request head, the same from every protocol. */
export interface RequestHead {
  readonly method: string;
  /** Path and query as sent; `*` for a server-wide OPTIONS; `host:port` for CONNECT. */
  readonly target: string;
  readonly version: HttpVersion;
  /** Host and port as sent; "" if an HTTP/1.0 client named none. */
  readonly authority: string;
  /** The authority's host in normal form. */
  readonly host: string;
  readonly fields: Fields;
  /** A count of bytes or `UNKNOWN_LENGTH`. */
  readonly bodyLength: number;
}

// No "#" in the path: to us "/..#" would be a name, and to an app that drops the fragment a step up.
const TARGET = /^[!"$->@-~\x80-\xff]+(?:\?[!-~\x80-\xff]*)?$/;
const ABSOLUTE_TARGET = /^(?:https?|wss?):\/\/([^/?#]+)(.*)$/is;

/** Checks requests. It remembers the last authority, as requests that follow each other mostly share one. */
export class RequestChecker {
  private authority = "";
  private host = "";

  /** The rules that hold in every protocol. `fields` holds the Host. */
  check(method: string, target: string, version: HttpVersion, fields: Fields, bodyLength: number): RequestHead {
    if (method !== "GET" && !TOKEN.test(method)) throw new ProtocolError("the method is malformed");
    if (!TARGET.test(target)) throw new ProtocolError("the request target is malformed");
    const authority = fields.get("host");
    if (!authority && version !== "1.0") throw new ProtocolError("the Host header is missing");
    // Repeated Hosts arrive joined by ", ", which is no authority.
    const host = this.hostOf(authority ?? "");
    const head = { method, target, version, authority: authority ?? "", host, fields, bodyLength };
    if (method === "CONNECT") return this.withConnectTarget(head);
    if (target.charCodeAt(0) === 0x2f || (target === "*" && method === "OPTIONS")) return head;
    return this.withAbsoluteTarget(head);
  }

  private hostOf(authority: string): string {
    if (authority !== this.authority) {
      const host = hostOfAuthority(authority);
      // A port alone is no authority (RFC 9110 section 4.2.1).
      if (host === undefined || (host === "" && authority !== ""))
        throw new ProtocolError("the host is malformed or given twice");
      this.authority = authority;
      this.host = host;
    }
    return this.host;
  }

  private withConnectTarget(head: RequestHead): RequestHead {
    const port = Number(/.:(\d{1,5})$/.exec(head.target)?.[1]);
    if (!(port >= 1 && port <= 65535)) throw new ProtocolError("CONNECT needs a host and a port");
    if (head.bodyLength !== 0) throw new ProtocolError("CONNECT takes no body");
    return { ...head, authority: head.target, host: this.hostOf(head.target) };
  }

  // The URL's authority overrides Host (RFC 9112 section 3.2.2).
  private withAbsoluteTarget(head: RequestHead): RequestHead {
    const [, authority, rest = ""] = ABSOLUTE_TARGET.exec(head.target) ?? [];
    if (authority === undefined) throw new ProtocolError("the request target is neither a path nor a URL");
    head.fields.set("Host", authority);
    const target = rest === "" && head.method === "OPTIONS" ? "*" : rest.startsWith("/") ? rest : `/${rest}`;
    return { ...head, target, authority, host: this.hostOf(authority) };
  }
}

/** RFC 9110 section 10.1.1. */
export function expectsContinue({ version, fields }: RequestHead): boolean {
  return version !== "1.0" && fields.tokens("expect").includes("100-continue");
}

/** The protocols that a request offers to switch to (RFC 9110 section 7.8), if it validly does. */
export function upgradeOffer({ fields, version }: RequestHead): string | undefined {
  const offer = fields.get("upgrade");
  if (!offer || version === "1.0") return undefined;
  return fields.tokens("connection").includes("upgrade") ? offer : undefined;
}

export function isGrpc(fields: Fields): boolean {
  return /^application\/grpc(?:[+;]|$)/i.test(fields.get("content-type") ?? "");
}

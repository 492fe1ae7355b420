import { authType, headerVariables } from "../commands/variables.ts";
import type { ScriptLookup } from "../files/lookup.ts";
import type { WebRoot } from "../files/web-root.ts";
import type { Exchange } from "../http/exchange.ts";
import { sendStatus } from "../http/pages.ts";
import { hostOfAuthority } from "../net/hosts.ts";
import { decodePath, type UrlPath } from "../net/url-path.ts";
import type { App } from "../proxy/app.ts";
import { latin1Text } from "../text/bytes.ts";
import { nameToBytes } from "../text/file-names.ts";
import { requestStart } from "./fastcgi.ts";
import { ScriptCall } from "./script-call.ts";
import { receiveBody, type SpoolContext } from "./spool.ts";

/** PHP's libraries obey HTTP_PROXY (CVE-2016-5385). The body's own headers have variables without the prefix. */
const WITHHELD = /^(?:proxy|content-length|content-type|expect)$/;

export interface ScriptRequest {
  readonly app: App;
  readonly root: WebRoot;
  readonly url: UrlPath;
  readonly script: ScriptLookup;
  readonly params: Readonly<Record<string, string>> | undefined;
}

function bytesText(name: string): string {
  return latin1Text(nameToBytes(name));
}

/** RFC 3875 section 4.1, with the variables that PHP's apps expect of Apache and nginx. All are Latin-1 text. */
function variablesFor(
  exchange: Exchange,
  { root, url, script, params }: ScriptRequest,
  length: number,
): Record<string, string> {
  const { request, client, user } = exchange;
  const name = bytesText(["", ...(decodePath(root.settings.mount) ?? []), ...script.found.names].join("/"));
  const pathInfo = bytesText(script.pathInfo);
  const authority = client.authority ?? request.authority;
  const optional = {
    PATH_INFO: pathInfo,
    CONTENT_TYPE: request.fields.get("content-type"),
    HTTPS: client.secure ? "on" : "",
    REMOTE_USER: user && bytesText(user),
    AUTH_TYPE: authType(exchange),
  };
  return {
    ...headerVariables(exchange, (key) => WITHHELD.test(key)),
    ...Object.fromEntries(Object.entries(optional).filter(([, value]) => value)),
    GATEWAY_INTERFACE: "CGI/1.1",
    SERVER_SOFTWARE: "Portico",
    SERVER_PROTOCOL: `HTTP/${request.version.padEnd(3, ".0")}`,
    SERVER_NAME: hostOfAuthority(authority) ?? request.host,
    SERVER_ADDR: client.reached(),
    // Apps build their own URLs from it, so it is the port that the client used.
    SERVER_PORT: /:(\d+)$/.exec(authority)?.[1] ?? (client.secure ? "443" : "80"),
    REMOTE_ADDR: client.address,
    REMOTE_PORT: String(client.relayed ? 0 : client.connection.remotePort),
    REQUEST_SCHEME: client.secure ? "https" : "http",
    REQUEST_METHOD: request.method,
    REQUEST_URI: request.target,
    QUERY_STRING: url.query.slice(1),
    CONTENT_LENGTH: length > 0 || request.fields.has("content-length") ? String(length) : "",
    DOCUMENT_ROOT: bytesText(root.folder),
    DOCUMENT_URI: name + pathInfo,
    SCRIPT_NAME: name,
    SCRIPT_FILENAME: bytesText(script.found.path),
    // php-cgi refuses to run without it.
    REDIRECT_STATUS: "200",
    ...params,
  };
}

export async function runScript(context: SpoolContext, exchange: Exchange, script: ScriptRequest): Promise<void> {
  const { bodyLength } = exchange.request;
  const body = bodyLength === 0 ? undefined : await receiveBody(context, exchange);
  if (bodyLength !== 0 && body === undefined)
    return sendStatus(exchange, 413, "A body this large has to come with its Content-Length.");
  const start = requestStart(variablesFor(exchange, script, body?.length ?? bodyLength));
  if (start !== undefined && !exchange.done) return new ScriptCall(context, exchange, script.app, body).start(start);
  body?.close();
  sendStatus(exchange, 431, "A header is too long for PHP.");
}

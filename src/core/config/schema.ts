import * as v from "valibot";
import { authSchema } from "../features/auth.ts";
import { corsSchema } from "../features/cors.ts";
import type { RouteKey } from "../features/feature.ts";
import { filesSchema } from "../features/files.ts";
import { headerTable } from "../features/headers.ts";
import { ROUTE_KEYS } from "../features/list.ts";
import { caseTests } from "../features/when.ts";
import { either, field, list, optional, required, section, table } from "../schema/declare.ts";
import { connectTarget, domainOrAll } from "../schema/fields/access.ts";
import { addressRange, bindAddresses, domain, proxiedDomain } from "../schema/fields/hosts.ts";
import {
  command,
  filePath,
  flag,
  listeningPort,
  literalText,
  numberIn,
  redirectStatus,
  socketCommand,
  text,
} from "../schema/fields/scalars.ts";
import { fastCgiAddress, targetPair, targetUrl, targetUrls } from "../schema/fields/targets.ts";
import {
  location,
  pathGlobs,
  referrer,
  routeKey,
  socketPath,
  urlPath,
  urlPathPattern,
  urlTarget,
} from "../schema/fields/url-paths.ts";
import { limits } from "../schema/limits.ts";
import { BadValue, quote } from "../schema/problems.ts";
import type { Read } from "../schema/read.ts";
import { latin1Text, utf8Bytes } from "../text/bytes.ts";
import { accounts } from "./accounts.ts";
import { ban } from "./ban.ts";
import { containers } from "./containers.ts";
import { dns } from "./dns.ts";
import { forwardPorts } from "./forwarded-ports.ts";
import { tls } from "./tls.ts";
import { agents, tunnel } from "./tunnel.ts";

// The one source of the input type, the messages and config.schema.json.
// A new key of a server is a line here and a line in resolve.ts, and one of a route is a module in features/. Then `npm run schema`.

const ports = section({
  open: required(listeningPort, "The port for HTTP and WS. 0 takes any free port."),
  secure: required(listeningPort, "The port for HTTPS and WSS. It may be the same as `open`."),
});

const blockList = section({
  host: optional(list(domain), "Requested hosts."),
  ip: optional(list(addressRange), "Client addresses and CIDR ranges."),
  referrer: optional(list(referrer), "Referring hosts, or URLs that the referrer starts with."),
});

const paths = section({
  web_root: optional(filePath, "The folder to serve. Default: lib/assets/<server> beside this file."),
  storage: optional(filePath, "The folder to write to. Default: lib/assets/<server> beside this file."),
});

const commands = section({
  post: optional(command, "The shell command for POST."),
  put: optional(command, "The shell command for PUT."),
  delete: optional(command, "The shell command for DELETE."),
});

const connect = section({
  allow: required(list(connectTarget), 'The targets that a tunnel may reach, such as "*.example.test:443".'),
});

const TO =
  "The app: a port, host:port or URL (http://, https://, h2c://, tls://, agent:// or unix:), or a list of them to balance over.";

const appKeys = {
  health: optional(urlTarget, "A path that answers with a status under 400 while the app is fit for requests."),
  verify: optional(flag, "Check the certificate of an https:// app. Default: true."),
  ca: optional(filePath, "A PEM file of roots to trust in place of the system's."),
};

const appOptions = section({ to: required(targetUrls, TO), ...appKeys });

const respond = section({
  status: optional(numberIn({ what: "a status", min: 200, max: 599, whole: true }), "Default: 200."),
  body: optional(literalText, "Sent as text/plain, unless `headers` sets a Content-Type. Default: none."),
});

const variableName = field(v.string("a variable's name"), (name) => {
  if (/^[\w.-]+$/.test(name)) return name;
  throw new BadValue(`${quote(name)} is not the name of a variable`, "Use letters, digits and underscores.");
});

const variableValue = field(v.union([v.string(), v.number(), v.boolean()], "text, in double quotes"), (value) =>
  latin1Text(utf8Bytes(String(value))),
);

const php = section({
  address: required(fastCgiAddress, "Where php-fpm listens."),
  params: optional(table(variableName, variableValue), "More FastCGI variables, which replace Portico's own."),
  scripts: optional(pathGlobs, "Globs for the only files that may run, from the root. Other paths go to /index.php."),
});

const handlerKeys = {
  to: optional(targetUrls, TO),
  ...appKeys,
  root: optional(
    filePath,
    "A folder or a file to serve, mounted at the route's path. With `to`, the app gets what is no file.",
  ),
  php: optional(
    either([php, fastCgiAddress], 'a socket such as "unix:/run/php/php-fpm.sock", a port, or { "address": … }'),
    'With `root`: where php-fpm listens, such as "unix:/run/php/php-fpm.sock".',
  ),
  redirect: optional(location, "A URL or path to send clients to. The rest of the path and the query are kept."),
  status: optional(redirectStatus, "With `redirect`: 301, 302, 307 or 308. Default: 308."),
  respond: optional(respond, "A fixed answer."),
};

const schemasOf = (features: readonly RouteKey[]): object =>
  Object.fromEntries(features.map(({ key, schema }) => [key, schema]));

// A guard that depended on a header or a method would be too easy to get round.
const routeCase = section({ ...caseTests, ...handlerKeys, ...schemasOf(ROUTE_KEYS.filter(({ isGuard }) => !isGuard)) });

const route = section({
  ...handlerKeys,
  ...schemasOf(ROUTE_KEYS),
  when: optional(
    list(routeCase),
    "Cases by path, method, header or query. The first that matches is laid over the route.",
  ),
});

const app = either([targetPair, targetUrl, appOptions], 'a port, ["host", port], a URL, or { "to": URL }');

export const server = section({
  routes: optional(
    table(routeKey, either([route, targetUrls], 'a port, a URL, or an object such as { "root": FOLDER }')),
    "For each host, or host and path, what answers there. The longest path wins.",
  ),
  server_name: optional(text, "The server's name, for people to read. Default: its key."),
  ports: optional(ports, "The ports to listen on. Default: 8080 and 8443."),
  bind: optional(bindAddresses, "The address or addresses to listen on. Default: every interface."),
  http3: optional(flag, "Experimental: HTTP/3 on the UDP port of `ports.secure`, in the binary. Default: false."),
  forward_ports: optional(forwardPorts, 'TCP ports, and UDP ones such as "51820/udp", each passed on to an address.'),
  mdns: optional(flag, "Answer for the routes' .local names by multicast DNS. Default: true."),
  domain_local: optional(
    list(domain),
    "Names and addresses that are served from the web root. Default: localhost and this machine's addresses.",
  ),
  path: optional(paths, "Folders. A relative path starts at this file's folder, and ~ is your home."),
  files: optional(filesSchema, "How the web root is served."),
  redirect_domain: optional(
    table(proxiedDomain, app),
    "Domains to proxy, each with its app. `<domain>.secure` names another app for TLS clients.",
  ),
  redirect_internal: optional(
    table(domain, table(urlPathPattern, urlPath)),
    "For each domain, a path or `prefix*` and the path that is served in its place.",
  ),
  block_list: optional(blockList, "Requests to drop without an answer."),
  ban: optional(ban, "Drops an address that keeps giving wrong passwords or tokens, or asking for unlisted hosts."),
  http: optional(commands, "Commands for methods on local domains. A method with none gets 403."),
  websocket: optional(table(socketPath, socketCommand), "For each path, a shell command to start for each WebSocket."),
  connect: optional(connect, "Turns CONNECT on."),
  tls: optional(tls, "Certificates other than the local authority's, and the redirect to HTTPS."),
  dns: optional(dns, "Your DNS provider. ACME proves names through it, and it can keep their addresses right."),
  accounts: optional(accounts, "People and groups, with one sign-in for every route that has `auth.allow`."),
  containers: optional(containers, "Routes for Docker's or Podman's containers, by their labels."),
  cors: optional(corsSchema, "What pages from other origins may do."),
  auth: optional(
    table(domainOrAll, authSchema),
    'Who may use each domain. "*" is for those that have no entry, and for CONNECT.',
  ),
  headers: optional(table(domainOrAll, headerTable), 'Response headers for each domain, or "*" for all.'),
  trusted_proxies: optional(list(addressRange), "Peers whose X-Forwarded-* headers are believed."),
  proxy_protocol: optional(flag, "Trusted peers open each connection with a PROXY header. Default: false."),
  agents: optional(agents, "On a relay: the homes that may dial in. A route leads to one by agent://NAME."),
  tunnel: optional(tunnel, "At home: the relay to dial, which then passes its visitors here."),
  limits: optional(limits, "Sizes, counts and timeouts."),
});

export type ServerDraft = Read<typeof server>;
export type AppDraft = Read<typeof appOptions>;
export type RouteDraft = Read<typeof route> & Readonly<Record<string, unknown>>;

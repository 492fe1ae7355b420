import http from "node:http";
import https from "node:https";
import net from "node:net";
import tls from "node:tls";
import { PATIENCE_MS } from "./waiting.js";

/** The headers by which a browser that opens a page is known. */
export const BROWSER = { Accept: "text/html,*/*;q=0.8", "Upgrade-Insecure-Requests": "1" };

/** TLS options that verify `host` (a name or an address, perhaps with a port) wherever the socket leads. */
export function verifying(host, ca) {
  const name = host.replace(/^\[(.*)\].*$|:\d+$/, "$1");
  return {
    ca,
    servername: net.isIP(name) ? "" : name,
    checkServerIdentity: (_, certificate) => tls.checkServerIdentity(name, certificate),
  };
}

/**
 * Sends one request on a new connection to `address`, and gives the response unread. `host` is only ever sent,
 * never resolved, and `target` goes out as it is. With `ca` it uses HTTPS. Other options are those of node:http.
 */
export function stream(target, { address = "127.0.0.1", host = "localhost", headers, body, ca, ...options }) {
  return new Promise((resolve, reject) => {
    const outgoing = (ca ? https : http).request({
      host: address,
      path: target,
      headers: { Host: host, ...headers },
      agent: false,
      timeout: PATIENCE_MS,
      ...(ca && verifying(host, ca)),
      ...options,
    });
    outgoing.on("timeout", () => outgoing.destroy(new Error(`${host}${target} has gone silent`)));
    outgoing.on("response", resolve).on("error", reject).end(body);
  });
}

/** Reads a response to its end, and rejects if it was cut. */
export async function collect(response) {
  const body = Buffer.concat(await response.toArray());
  const { statusCode: status, headers, rawHeaders, trailers } = response;
  return {
    status,
    headers,
    rawHeaders,
    trailers,
    body,
    get text() {
      return body.toString();
    },
    get json() {
      if (status !== 200) throw new Error(`Wanted JSON, but got ${status}: ${body}`);
      return JSON.parse(body.toString());
    },
  };
}

export async function request(target, options) {
  return collect(await stream(target, options));
}

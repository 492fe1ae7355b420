import https from "node:https";
import { listen, newIdentity } from "../../support/index.js";

/** An ACME authority that knows every account, and goes as far as one DNS challenge, which it never decides. */
export async function startAuthority() {
  const identity = await newIdentity("127.0.0.1");
  const seen = { accounts: [], orders: [] };
  const server = https.createServer(identity, async (request, response) => {
    const at = (path) => `https://${request.headers.host}${path}`;
    const body = String(Buffer.concat(await request.toArray().catch(() => [])));
    const part = (name) => JSON.parse(Buffer.from(JSON.parse(body)[name], "base64url"));
    const answers = {
      "/dir": () => ({ newNonce: at("/nonce"), newAccount: at("/account"), newOrder: at("/order") }),
      "/account"() {
        seen.accounts.push({ jwk: part("protected").jwk, contact: part("payload").contact });
        return { contact: part("payload").contact };
      },
      "/order"() {
        seen.orders.push(part("payload").identifiers[0].value);
        return { status: "pending", authorizations: [at("/authorization")], finalize: at("/finalize") };
      },
      "/authorization": () => ({
        status: "pending",
        challenges: [{ type: "dns-01", url: at("/challenge"), status: "pending", token: "t".repeat(32) }],
      }),
    };
    response.writeHead(200, { "Replay-Nonce": crypto.randomUUID(), Location: at(`${request.url}/1`) });
    response.end(JSON.stringify(answers[request.url]?.() ?? {}));
  });
  return { ...seen, ca: identity.ca, port: (await listen(server)).port };
}

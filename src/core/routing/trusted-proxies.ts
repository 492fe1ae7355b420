import type { Client, Exchange } from "../http/exchange.ts";
import { splitTokens } from "../http/fields.ts";
import { AddressSet, isLocalNetwork, normalAddress } from "../net/addresses.ts";
import { hostOfAuthority } from "../net/hosts.ts";
import type { ServerSettings } from "../settings/settings.ts";

/** The peers that may say who their clients are. */
export class TrustedProxies {
  readonly speakProxyProtocol: boolean;
  private readonly addresses: AddressSet;

  constructor({ trustedProxies, proxyProtocol }: ServerSettings) {
    this.addresses = new AddressSet(trustedProxies);
    this.speakProxyProtocol = proxyProtocol;
  }

  has(address: string): boolean {
    return this.addresses.has(address);
  }

  /** The client behind a request, by the `X-Forwarded-*` headers of a trusted peer. */
  clientOf({ client, request }: Exchange): Client {
    if (this.addresses.empty) return client;
    const { fields } = request;
    const hops = fields.get("x-forwarded-for");
    const scheme = fields.tokens("x-forwarded-proto").at(-1);
    const named = fields.tokens("x-forwarded-host").at(-1);
    if ((hops ?? scheme ?? named) === undefined || !this.has(client.address)) return client;
    // A private address that the relay reports is of the relay's network, and so is no proxy of ours.
    if (client.visit !== undefined && isLocalNetwork(client.address)) return client;
    return {
      ...client,
      relayed: true,
      address: this.firstUntrusted(splitTokens(hops), client.address),
      secure: scheme === undefined ? client.secure : scheme === "https" || scheme === "wss",
      authority: named !== undefined && hostOfAuthority(named) ? named : undefined,
    };
  }

  // Each proxy appends its own peer, so an untrusted hop may have made up every entry before its own.
  private firstUntrusted(hops: readonly string[], peer: string): string {
    let address = peer;
    for (let at = hops.length - 1; at >= 0 && this.has(address); at--) {
      const hop = hops[at] as string;
      const claimed = normalAddress(hop) ?? normalAddress(hop.replace(/:\d+$/, ""));
      if (claimed === undefined) break;
      address = claimed;
    }
    return address;
  }
}

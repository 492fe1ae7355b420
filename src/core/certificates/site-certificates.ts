import type { ServerSettings } from "../config/settings.ts";
import type { Exchange } from "../http/exchange.ts";
import type { Identity } from "../platform/sockets.ts";
import type { Services } from "../server/services.ts";

/** Chooses the certificate for each name of one server. */
export class SiteCertificates {
  private readonly services: Services;

  private constructor(services: Services) {
    this.services = services;
  }

  /** Changes nothing, so that a reload can still be called off. Throws `PorticoError`. */
  static async prepare(services: Services, _settings: ServerSettings): Promise<SiteCertificates> {
    return new SiteCertificates(services);
  }

  /** Begins background work, once the server's ports are open. */
  start(): void {}

  /** `transient` is for a name that only a wildcard matched. */
  identityFor(host: string, transient: boolean): Identity | Promise<Identity> {
    return this.services.certificates.identityFor(host, { transient });
  }

  /** For a request under /.well-known/acme-challenge/. True if it takes it, and then answers or calls `otherwise`. */
  answerChallenge(_exchange: Exchange, _host: string, _otherwise: () => void): boolean {
    return false;
  }

  close(): void {}
}

import { Fields } from "../http/fields.ts";
import { HostMap } from "../net/hosts.ts";
import { EVERY_DOMAIN } from "../settings/settings.ts";

type Values = ReadonlyMap<string, string>;

/** The `headers` key: a domain gets those of `*`, with its own laid over them. */
export class ResponseHeaders {
  private readonly byDomain: HostMap<Fields>;
  private readonly common: Fields | undefined;

  constructor(settings: ReadonlyMap<string, Values>) {
    const forAll = settings.get(EVERY_DOMAIN);
    const merged = (own: Values): Fields =>
      [...(forAll ?? []), ...own].reduce((fields, [name, value]) => fields.set(name, value), new Fields());
    this.byDomain = new HostMap([...settings].map(([domain, own]) => [domain, merged(own)]));
    this.common = forAll && merged(forAll);
  }

  get(host: string): Fields | undefined {
    return this.byDomain.empty ? undefined : (this.byDomain.get(host) ?? this.common);
  }
}

import { errorText } from "../errors.ts";
import type { Cancel } from "../platform/clock.ts";
import { versionTag } from "../platform/files.ts";
import type { Chain, OwnCertificateSettings, OwnFiles } from "../settings/tls.ts";
import { ChainFault, spellingsOf } from "./chain.ts";
import type { CertificateContext } from "./context.ts";
import { readOwnFiles, UnreadableFile, whyOutOfDate } from "./own-files.ts";
import type { CertificateState } from "./state.ts";
import { isValidAt } from "./validity.ts";

const POLL_MS = 500;

interface Entry {
  readonly paths: OwnFiles;
  chain: Chain;
  /** The files' versions at the last poll, and at the last read. */
  seen: string;
  read: string;
  /** Why what is in the files is not in use. */
  fault: string | undefined;
  outOfDate: boolean;
}

/** `tls.certificates`, which follow their files. */
export class OwnCertificates {
  private readonly context: CertificateContext;
  private readonly entries: Entry[];
  private byName = new Map<string, Chain[]>();
  private stopTimer: Cancel | undefined;
  private closed = false;

  constructor(context: CertificateContext, settings: readonly OwnCertificateSettings[]) {
    const now = context.platform.clock.now();
    this.context = context;
    this.entries = settings.map(({ paths, chain }) => {
      return { paths, chain, seen: "", read: "", fault: undefined, outOfDate: !isValidAt(chain, now) };
    });
    this.index();
  }

  /** A valid certificate comes before one that is not, and an exact name before a wildcard. */
  find(host: string, now: number): Chain | undefined {
    if (this.byName.size === 0) return undefined;
    const all = spellingsOf(host).flatMap((name) => this.byName.get(name) ?? []);
    return all.find((chain) => isValidAt(chain, now)) ?? all[0];
  }

  describe(): CertificateState[] {
    return this.entries.map(({ chain: { names, notAfter }, fault }) => {
      return { name: names.join(", "), source: "own", notAfter, problem: fault };
    });
  }

  start(): void {
    if (this.closed || this.entries.length === 0) return;
    this.stopTimer = this.context.platform.clock.after(POLL_MS, async () => {
      for (const entry of this.entries) await this.poll(entry);
      this.start();
    });
  }

  close(): void {
    this.closed = true;
    this.stopTimer?.();
  }

  private index(): void {
    this.byName = new Map();
    for (const { chain } of this.entries)
      for (const name of chain.names) this.byName.set(name, [...(this.byName.get(name) ?? []), chain]);
  }

  private async poll(entry: Entry): Promise<void> {
    const { files, clock } = this.context.platform;
    const { cert, key } = entry.paths;
    const version = String(await Promise.all([cert, key].map((path) => files.stat(path).then(versionTag, () => "-"))));
    // Renewal tools write one file and then the other, so both must be unchanged for one poll.
    if (version === entry.seen && version !== entry.read) {
      entry.read = version;
      await this.reread(entry);
    }
    entry.seen = version;
    const why = whyOutOfDate(entry.chain, clock.now());
    if (why !== undefined && !entry.outOfDate)
      this.context.log.message("warn", `The certificate ${cert} ${why}, so clients refuse it. Replace the file.`);
    entry.outOfDate = why !== undefined;
  }

  private async reread(entry: Entry): Promise<void> {
    const { platform, log } = this.context;
    const reported = entry.fault;
    try {
      const chain = await readOwnFiles(platform.files, entry.paths);
      entry.fault = undefined;
      if (chain.identity.cert === entry.chain.identity.cert) return;
      const why = whyOutOfDate(chain, platform.clock.now());
      if (why !== undefined && !entry.outOfDate) {
        // It may only be early, so it is read again until it is valid or replaced.
        if (platform.clock.now() < chain.notBefore) entry.read = "";
        throw new ChainFault("cert", why, "Replace the file.");
      }
      entry.chain = chain;
      this.index();
      log.message("info", `Now serving the new certificate in ${entry.paths.cert}.`);
    } catch (error) {
      if (error instanceof UnreadableFile) entry.read = "";
      const fault =
        error instanceof ChainFault ? `${entry.paths[error.file]} ${error.message}. ${error.fix}` : errorText(error);
      if (fault !== reported) log.message("error", `${fault} The earlier certificate stays in use.`);
      entry.fault = fault;
    }
  }
}

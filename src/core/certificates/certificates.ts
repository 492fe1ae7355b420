import { errorText, PorticoError } from "../errors.ts";
import { Gate } from "../net/gate.ts";
import type { Clock } from "../platform/clock.ts";
import type { Files } from "../platform/files.ts";
import type { Log } from "../platform/log.ts";
import type { Identity } from "../platform/sockets.ts";
import { DataFolder } from "../storage/data-folder.ts";
import { type Constraints, permits, readConstraints } from "./constraints.ts";
import type { Root } from "./inspect.ts";
import { type Leaf, LeafStore } from "./leaf-store.ts";
import { isCertifiable } from "./names.ts";
import { openRoot, ROOT_CERTIFICATE } from "./root.ts";
import type { CertificateState } from "./state.ts";
import { TRANSIENT_LIMITS, TransientLeaves } from "./transient-leaves.ts";
import { dayOf, isFreshAt, isValidAt, leafValidity } from "./validity.ts";

/** Leaves half of the runtime's four pool threads free for serving. */
const ISSUED_AT_ONCE = 2;
const RENEWAL_RETRY_MS = 60_000;

export interface CertificatesOptions {
  readonly files: Files;
  readonly clock: Clock;
  readonly log: Log;
  readonly folder: string;
  /** For a root that has yet to be made. */
  readonly constraints?: Constraints;
}

export interface PreparedCertificate {
  readonly name: string;
  /** The file with the certificate and its key; undefined if it could not be written. */
  readonly path: string | undefined;
  readonly notAfter: Date;
}

function refusal(name: string, reason: string): PorticoError {
  return new PorticoError("CERTIFICATE", `Cannot issue a certificate for ${JSON.stringify(name)}: ${reason}.`);
}

/** The local authority. Dates are checked at each use, not by timers, so clock jumps and sleep need no care. */
export class Certificates {
  readonly rootPath: string;
  readonly rootPem: string;
  readonly constraints: Constraints;
  readonly data: DataFolder;
  private readonly root: Root;
  private readonly clock: Clock;
  private readonly log: Log;
  private readonly store: LeafStore;
  private readonly configured = new Map<string, Leaf>();
  private readonly transient: TransientLeaves;
  private readonly underWay = new Map<string, Promise<Leaf>>();
  private readonly issuing = new Gate(ISSUED_AT_ONCE, Number.POSITIVE_INFINITY);
  private renewalsResumeAt = Number.NEGATIVE_INFINITY;
  private closed = false;

  private constructor({ clock, log }: CertificatesOptions, data: DataFolder, root: Root) {
    this.rootPath = data.path(ROOT_CERTIFICATE);
    this.rootPem = root.pem;
    this.constraints = readConstraints(root.certificate.nameConstraints);
    this.data = data;
    this.root = root;
    this.clock = clock;
    this.log = log;
    this.store = new LeafStore(data, root, log);
    this.transient = new TransientLeaves(clock);
  }

  static async open(options: CertificatesOptions): Promise<Certificates> {
    const data = await DataFolder.open(options.files, options.folder);
    const root = await openRoot(data, options.clock.now(), options.constraints);
    // Only a warning, as the clock may be what is wrong.
    if (!isValidAt(root.certificate, options.clock.now())) {
      options.log.message(
        "warn",
        `The root certificate is not valid on ${dayOf(options.clock.now())}. ` +
          `Set the clock; if it is right, move ${data.path("ca")} away to get a new root.`,
      );
    }
    return new Certificates(options, data, root);
  }

  /** Never throws, but may reject. `transient` is for a name that only a wildcard matched. */
  identityFor(name: string, options?: { readonly transient?: boolean }): Identity | Promise<Identity> {
    const configured = this.configured.get(name);
    const transient = configured === undefined && options?.transient === true;
    const leaf = transient ? this.transient.get(name) : configured;
    const now = this.clock.now();
    if (leaf === undefined || !isValidAt(leaf, now)) return this.obtain(name, transient).then((got) => got.identity);
    if (!isFreshAt(leaf, now)) this.renewInBackground(name, transient);
    return leaf.identity;
  }

  /** In the order given, without repeats. After `close`, it returns those that it had finished. */
  async prepare(names: Iterable<string>): Promise<PreparedCertificate[]> {
    const queue = [...new Set(names)].entries();
    const prepared: PreparedCertificate[] = [];
    const work = async (): Promise<void> => {
      for (const [index, name] of queue) {
        if (this.closed) return;
        const { path, notAfter } = await this.freshLeaf(name);
        prepared[index] = { name, path, notAfter: new Date(notAfter) };
        await new Promise<void>((resolve) => this.clock.soon(resolve));
      }
    };
    await Promise.all(Array.from({ length: ISSUED_AT_ONCE }, work));
    return prepared;
  }

  /** The root, and the configured names that have been asked for so far. */
  describe(wanted: (name: string) => boolean): CertificateState[] {
    const leaves = [...this.configured].filter(([name]) => wanted(name));
    return [["(root)", this.root.certificate] as const, ...leaves].map(([name, { notAfter }]) => {
      return { name, source: "local", notAfter, problem: undefined };
    });
  }

  /** Starts nothing more, and resolves once nothing is being written. */
  async close(): Promise<void> {
    this.closed = true;
    await Promise.allSettled(this.underWay.values());
  }

  private freshLeaf(name: string): Leaf | Promise<Leaf> {
    const leaf = this.configured.get(name);
    return leaf !== undefined && isFreshAt(leaf, this.clock.now()) ? leaf : this.obtain(name, false);
  }

  private renewInBackground(name: string, transient: boolean): void {
    if (this.closed || this.clock.elapsed() < this.renewalsResumeAt) return;
    this.obtain(name, transient).catch((error: unknown) => {
      if (this.clock.elapsed() < this.renewalsResumeAt) return;
      this.renewalsResumeAt = this.clock.elapsed() + RENEWAL_RETRY_MS;
      this.log.message("warn", `${errorText(error)} Its present certificate stays in use.`);
    });
  }

  /** Callers who want the same name at the same time share one result. */
  private async obtain(name: string, transient: boolean): Promise<Leaf> {
    const key = `${transient ? "transient" : "configured"} ${name}`;
    const shared = this.underWay.get(key);
    if (shared !== undefined) return shared;
    if (this.closed) throw refusal(name, "the server is stopping");
    if (!isCertifiable(name)) throw refusal(name, "it is neither a domain name nor an address");
    if (!permits(this.constraints, name))
      throw refusal(name, `the root is constrained to ${this.constraints?.join(", ")}`);
    if (transient && !this.transient.admit()) {
      const limit = `${TRANSIENT_LIMITS.burst} at once, then ${TRANSIENT_LIMITS.perSecond} a second`;
      throw refusal(name, `too many new names under a wildcard (${limit}). Try again, or list it in the configuration`);
    }
    const task = transient ? this.issue(name) : this.loadOrIssue(name);
    this.underWay.set(key, task);
    try {
      const leaf = await task;
      (transient ? this.transient : this.configured).set(name, leaf);
      return leaf;
    } finally {
      this.underWay.delete(key);
    }
  }

  /** Tries the data folder first, as another instance may have renewed it. */
  private async loadOrIssue(name: string): Promise<Leaf> {
    const stored = await this.store.load(name);
    if (stored !== undefined && isFreshAt(stored, this.clock.now())) return stored;
    const leaf = await this.issue(name);
    return { ...leaf, path: await this.store.save(name, leaf.identity) };
  }

  private async issue(name: string): Promise<Leaf> {
    try {
      const { issueLeaf } = await import("./issue.ts");
      const validity = leafValidity(this.clock.now());
      return {
        ...validity,
        identity: await this.issuing.run(() => issueLeaf(this.root, name, validity)),
        path: undefined,
      };
    } catch (error) {
      throw refusal(name, errorText(error));
    }
  }
}

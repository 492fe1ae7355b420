import * as v from "valibot";
import { PorticoError } from "../../errors.ts";
import type { Identity } from "../../platform/sockets.ts";
import type { Chain } from "../../settings/tls.ts";
import { type DataFolder, PRIVATE_FILE } from "../../storage/data-folder.ts";
import { readChain } from "../chain.ts";
import { fileNameFor, fromPem } from "../encoding.ts";
import { readPrivateKey } from "../inspect.ts";
import type { Setback } from "./failure.ts";
import { SCHEDULE, type Schedule } from "./schedule.ts";

const SETBACK = v.object({
  problem: v.string(),
  counts: v.object({ costly: v.number(), other: v.number() }),
  at: v.number(),
  retryAt: v.number(),
  barredUntil: v.number(),
});

/** Tokens come from the network and become file names, so they are checked. */
export function isToken(text: string): boolean {
  return /^[\w-]{16,200}$/.test(text);
}

/** What one authority has given us, and what workers and instances must agree on. */
export class AcmeStore {
  private readonly data: DataFolder;
  private readonly folder: string;

  private constructor(data: DataFolder, folder: string) {
    this.data = data;
    this.folder = folder;
  }

  /** Each directory URL has its own folder, so that a staging certificate is never taken for a real one. */
  static async open(data: DataFolder, directory: string): Promise<AcmeStore> {
    return new AcmeStore(data, `acme/${await fileNameFor(directory.replace("https://", ""))}`);
  }

  /** Made once. A damaged one is an error: it may be all that can revoke a certificate. */
  async accountKey(make: () => Promise<string>): Promise<string> {
    const file = `${this.folder}/account.key`;
    if ((await this.data.read(file)) === undefined) await this.data.create(file, await make(), PRIVATE_FILE);
    const key = (await this.data.read(file)) ?? "";
    try {
      await readPrivateKey(fromPem("PRIVATE KEY", key));
      return key;
    } catch {
      const fix = "Restore it from a backup, or move it away to open a new account";
      throw new PorticoError("CERTIFICATE", `the account key ${this.data.path(file)} is damaged. ${fix}`);
    }
  }

  /** Undefined if the file is missing, damaged or for another name. Rejects if it can't be read. */
  async chain(name: string): Promise<Chain | undefined> {
    const text = (await this.data.read(await this.fileOf(name, "pem"))) ?? "";
    const chain = await readChain(text, text).catch(() => undefined);
    return chain?.names.includes(name) ? chain : undefined;
  }

  async saveChain(name: string, { identity }: Chain): Promise<void> {
    await this.data.replace(await this.fileOf(name, "pem"), identity.cert + identity.key, PRIVATE_FILE);
    await this.data.discard(await this.fileOf(name, "failure"));
  }

  setback(name: string): Promise<Setback | undefined> {
    return this.readNote(SETBACK, name, "failure");
  }

  saveSetback(name: string, setback: Setback): Promise<void> {
    return this.saveNote(name, "failure", setback);
  }

  schedule(name: string): Promise<Schedule | undefined> {
    return this.readNote(SCHEDULE, name, "renewal");
  }

  saveSchedule(name: string, schedule: Schedule): Promise<void> {
    return this.saveNote(name, "renewal", schedule);
  }

  /** Stored on disk, as the authority's request may reach any worker or instance. */
  saveProof(token: string, text: string): Promise<void> {
    return this.data.replace(proofFile(token), text, PRIVATE_FILE);
  }

  /** A folder that can't be read must not keep an app from its own challenges. */
  proof(token: string): Promise<string | undefined> {
    return this.data.read(proofFile(token)).catch(() => undefined);
  }

  discardProof(token: string): Promise<void> {
    return this.data.discard(proofFile(token));
  }

  /** The certificate that answers TLS-ALPN-01 for a name. Stored on disk, like a proof. */
  async saveChallengeIdentity(name: string, { cert, key }: Identity): Promise<void> {
    await this.data.replace(await this.fileOf(name, "challenge"), cert + key, PRIVATE_FILE);
  }

  async challengeIdentity(name: string): Promise<Identity | undefined> {
    const text = await this.data.read(await this.fileOf(name, "challenge")).catch(() => undefined);
    return text === undefined ? undefined : (await readChain(text, text).catch(() => undefined))?.identity;
  }

  async discardChallengeIdentity(name: string): Promise<void> {
    await this.data.discard(await this.fileOf(name, "challenge"));
  }

  /** Undefined if it is missing or damaged. */
  private async readNote<Note>(
    schema: v.GenericSchema<Note>,
    name: string,
    extension: string,
  ): Promise<Note | undefined> {
    try {
      return v.parse(schema, JSON.parse((await this.data.read(await this.fileOf(name, extension))) ?? ""));
    } catch {
      return undefined;
    }
  }

  /** If it can't be written, each process keeps to its own times. */
  private async saveNote(name: string, extension: string, note: object): Promise<void> {
    const file = await this.fileOf(name, extension);
    await this.data.replace(file, `${JSON.stringify(note)}\n`, PRIVATE_FILE).catch(() => {});
  }

  private async fileOf(name: string, extension: string): Promise<string> {
    return `${this.folder}/${await fileNameFor(name)}.${extension}`;
  }
}

function proofFile(token: string): string {
  return `acme/challenges/token-${token}`;
}

import { errorText } from "../errors.ts";
import type { Log } from "../platform/log.ts";
import type { Identity } from "../platform/sockets.ts";
import { type DataFolder, PRIVATE_FILE } from "../storage/data-folder.ts";
import { fileNameFor, fromPem, toPem } from "./encoding.ts";
import type { Root } from "./inspect.ts";
import { isKeyOf, isSignedBy, readCertificate, readPrivateKey, type Validity } from "./inspect.ts";

export interface Leaf extends Validity {
  readonly identity: Identity;
  /** Undefined when it is in memory only. */
  readonly path: string | undefined;
}

async function fileName(name: string): Promise<string> {
  return `certificates/local/${await fileNameFor(name)}.pem`;
}

/** A certificate shares one file with its key, so that no crash or second writer can part them. */
export class LeafStore {
  private readonly data: DataFolder;
  private readonly root: Root;
  private readonly log: Log;
  private warned = false;

  constructor(data: DataFolder, root: Root, log: Log) {
    this.data = data;
    this.root = root;
    this.log = log;
  }

  /** Undefined if the file is missing, damaged, or for another name or root. */
  load(name: string): Promise<Leaf | undefined> {
    return this.read(name).catch(() => undefined);
  }

  /** The path, or undefined if the folder can't be written. */
  async save(name: string, { cert, key }: Identity): Promise<string | undefined> {
    const file = await fileName(name);
    try {
      await this.data.replace(file, cert + key, PRIVATE_FILE);
      return this.data.path(file);
    } catch (error) {
      if (!this.warned) this.log.message("warn", `New certificates are kept in memory only. ${errorText(error)}`);
      this.warned = true;
      return undefined;
    }
  }

  private async read(name: string): Promise<Leaf | undefined> {
    const file = await fileName(name);
    const text = await this.data.read(file);
    if (text === undefined) return undefined;
    const certificate = await readCertificate(text);
    const key = fromPem("PRIVATE KEY", text);
    if (!certificate.names.includes(name) || !(await isSignedBy(certificate, this.root.certificate))) return undefined;
    if (!(await isKeyOf(certificate, await readPrivateKey(key)))) return undefined;
    const identity = { cert: toPem("CERTIFICATE", certificate.der), key: toPem("PRIVATE KEY", key) };
    return { identity, path: this.data.path(file), notBefore: certificate.notBefore, notAfter: certificate.notAfter };
  }
}

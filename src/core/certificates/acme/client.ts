import {
  base64url,
  calculateJwkThumbprint,
  exportJWK,
  type FlattenedJWS,
  FlattenedSign,
  importPKCS8,
  type JWK,
} from "jose";
import type { Clock } from "../../platform/clock.ts";
import type { Answer } from "../../proxy/ask.ts";
import type { AccountBinding, AcmeSettings } from "../../settings/tls.ts";
import { utf8Bytes } from "../../text/bytes.ts";
import { ACCOUNT, checked, locationOf, problemOf, readObject } from "./answers.ts";
import { type Directory, NEEDS_BINDING } from "./directory.ts";
import { AcmeFailure } from "./failure.ts";
import type { Send } from "./transport.ts";

const BAD_NONCE = "urn:ietf:params:acme:error:badNonce";
const NONCE_ATTEMPTS = 20;

interface AccountKey {
  readonly privateKey: Awaited<ReturnType<typeof importPKCS8>>;
  readonly jwk: JWK;
}

/** Signed requests to one authority, from one account (RFC 8555 sections 6 and 7.3). */
export class AcmeClient {
  readonly directory: Directory;
  private readonly send: Send;
  private readonly clock: Clock;
  private readonly key: AccountKey;
  private accountUrl: string | undefined;
  private nonce: string | undefined;

  private constructor(send: Send, clock: Clock, directory: Directory, key: AccountKey) {
    this.send = send;
    this.clock = clock;
    this.directory = directory;
    this.key = key;
  }

  static async open(send: Send, clock: Clock, directory: Directory, keyPem: string): Promise<AcmeClient> {
    const privateKey = await importPKCS8(keyPem, "ES256", { extractable: true });
    const { kty, crv, x, y } = await exportJWK(privateKey);
    return new AcmeClient(send, clock, directory, { privateKey, jwk: { kty, crv, x, y } });
  }

  /** An authority that knows the key answers with its account (section 7.3.1). Returns true for a new one. */
  async signIn({ email, eab }: AcmeSettings, onRefusal: (error: unknown) => void): Promise<boolean> {
    const contact = email === undefined ? [] : [`mailto:${email}`];
    const answer = await this.findOrOpenAccount(contact, eab);
    this.accountUrl = locationOf(answer);
    if (answer.status === 201) return true;
    const known = readObject(ACCOUNT, "an account", answer).contact ?? [];
    // An authority that keeps no contacts may not take updates either, which is no reason to go without a certificate.
    if (String(known) !== String(contact)) await this.post(this.accountUrl, { contact }).catch(onRefusal);
    return false;
  }

  /** Section 8.1. */
  async keyAuthorization(token: string): Promise<string> {
    return `${token}.${await calculateJwkThumbprint(this.key.jwk)}`;
  }

  /** Without a payload it is a POST-as-GET (section 6.3). */
  async post(url: string, payload?: object): Promise<Answer> {
    for (let attempt = 1; ; attempt++) {
      const signer = this.accountUrl === undefined ? { jwk: this.key.jwk } : { kid: this.accountUrl };
      const signed = await new FlattenedSign(utf8Bytes(payload === undefined ? "" : JSON.stringify(payload)))
        .setProtectedHeader({ alg: "ES256", nonce: await this.takeNonce(), url, ...signer })
        .sign(this.key.privateKey);
      const answer = await this.send("POST", url, JSON.stringify(signed));
      this.nonce = nonceOf(answer);
      if (answer.status < 400 || problemOf(answer)?.type !== BAD_NONCE) return checked(answer, this.clock);
      if (attempt === NONCE_ATTEMPTS) throw new AcmeFailure(`the authority refused ${attempt} nonces in a row`);
    }
  }

  private async findOrOpenAccount(contact: string[], eab: AccountBinding | undefined): Promise<Answer> {
    const { newAccount, meta } = this.directory;
    const account = { termsOfServiceAgreed: true, contact };
    if (eab === undefined && !meta?.externalAccountRequired) return this.post(newAccount, account);
    // A binding may be good for one use only, and an account that exists needs none.
    try {
      return await this.post(newAccount, { onlyReturnExisting: true });
    } catch (error) {
      if (!(error instanceof AcmeFailure) || error.status < 400 || error.status === 429 || error.status >= 500)
        throw error;
    }
    if (eab === undefined) throw new AcmeFailure(NEEDS_BINDING, { costly: true });
    return this.post(newAccount, { ...account, externalAccountBinding: await this.bind(eab) });
  }

  /** Section 7.3.4. */
  private bind({ kid, key }: AccountBinding): Promise<FlattenedJWS> {
    return new FlattenedSign(utf8Bytes(JSON.stringify(this.key.jwk)))
      .setProtectedHeader({ alg: "HS256", kid, url: this.directory.newAccount })
      .sign(base64url.decode(key));
  }

  private async takeNonce(): Promise<string> {
    const nonce = this.nonce ?? nonceOf(checked(await this.send("HEAD", this.directory.newNonce), this.clock));
    this.nonce = undefined;
    if (nonce === undefined) throw new AcmeFailure("the authority gave no nonce");
    return nonce;
  }
}

// Section 6.5.1 has clients ignore a nonce that is not base64url.
function nonceOf({ fields }: Answer): string | undefined {
  return /^[\w-]+$/.exec(fields.get("replay-nonce") ?? "")?.[0];
}

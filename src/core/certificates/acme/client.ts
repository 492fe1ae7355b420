import { calculateJwkThumbprint, exportJWK, FlattenedSign, importPKCS8, type JWK } from "jose";
import * as v from "valibot";
import type { Clock } from "../../platform/clock.ts";
import type { Answer } from "../../proxy/ask.ts";
import { utf8Bytes, utf8Text } from "../../text/bytes.ts";
import { AcmeFailure } from "./failure.ts";
import { ACCOUNT, DIRECTORY, describeProblem, PROBLEM, readObject } from "./objects.ts";
import type { Send } from "./transport.ts";

const BAD_NONCE = "urn:ietf:params:acme:error:badNonce";
const NONCE_ATTEMPTS = 20;

interface AccountKey {
  readonly privateKey: Awaited<ReturnType<typeof importPKCS8>>;
  readonly jwk: JWK;
}

/** Signed requests to one authority, from one account (RFC 8555 sections 6 and 7.3). */
export class AcmeClient {
  readonly directory: v.InferOutput<typeof DIRECTORY>;
  private readonly send: Send;
  private readonly clock: Clock;
  private readonly key: AccountKey;
  private accountUrl: string | undefined;
  private nonce: string | undefined;

  private constructor(send: Send, clock: Clock, directory: AcmeClient["directory"], key: AccountKey) {
    this.send = send;
    this.clock = clock;
    this.directory = directory;
    this.key = key;
  }

  static async open(send: Send, clock: Clock, directoryUrl: string, keyPem: string): Promise<AcmeClient> {
    const directory = readObject(DIRECTORY, "an ACME directory", checked(await send("GET", directoryUrl), clock));
    const privateKey = await importPKCS8(keyPem, "ES256", { extractable: true });
    const { kty, crv, x, y } = await exportJWK(privateKey);
    return new AcmeClient(send, clock, directory, { privateKey, jwk: { kty, crv, x, y } });
  }

  /** An authority that knows the key answers with its account (section 7.3.1). Returns true for a new one. */
  async signIn(email: string | undefined, onRefusal: (error: unknown) => void): Promise<boolean> {
    const contact = email === undefined ? [] : [`mailto:${email}`];
    const answer = await this.post(this.directory.newAccount, { termsOfServiceAgreed: true, contact });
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

  private async takeNonce(): Promise<string> {
    const nonce = this.nonce ?? nonceOf(checked(await this.send("HEAD", this.directory.newNonce), this.clock));
    this.nonce = undefined;
    if (nonce === undefined) throw new AcmeFailure("the authority gave no nonce");
    return nonce;
  }
}

export function locationOf({ fields }: Answer): string {
  return fields.get("location") ?? "";
}

/** Seconds or a date (RFC 9110 section 10.2.3); 0 if there is neither. */
export function retryAfterMs({ fields }: Answer, clock: Clock): number {
  const value = fields.get("retry-after") ?? "";
  return /^\d+$/.test(value) ? Number(value) * 1000 : Math.max(0, Date.parse(value) - clock.now() || 0);
}

// Section 6.5.1 has clients ignore a nonce that is not base64url.
function nonceOf({ fields }: Answer): string | undefined {
  return /^[\w-]+$/.exec(fields.get("replay-nonce") ?? "")?.[0];
}

function problemOf({ body }: Answer): v.InferOutput<typeof PROBLEM> | undefined {
  try {
    return v.parse(PROBLEM, JSON.parse(utf8Text(body)));
  } catch {
    return undefined;
  }
}

function checked(answer: Answer, clock: Clock): Answer {
  if (answer.status < 300) return answer;
  const problem = problemOf(answer);
  const { status } = answer;
  const waitMs = retryAfterMs(answer, clock);
  throw new AcmeFailure(`the authority answered ${status}${problem ? `: ${describeProblem(problem)}` : ""}`, {
    // An authority that names a time knows best.
    costly: problem !== undefined && status < 500 && waitMs === 0,
    // Let's Encrypt reads from replicas, which may not yet have what it has just made.
    passing: status >= 500 || status === 429 || status === 404,
    waitMs,
  });
}

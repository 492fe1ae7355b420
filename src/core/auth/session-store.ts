// A session lives in its cookie, encrypted with a key from the data folder, so every process that has the folder can
// read it. The folder holds a record only for a session that has ended early, or whose groups don't fit in a cookie.

import { base64url, EncryptJWT, jwtDecrypt } from "jose";
import { PorticoError } from "../errors.ts";
import type { Clock } from "../platform/clock.ts";
import type { Claims } from "../settings/auth.ts";
import { type DataFolder, PRIVATE_FILE } from "../storage/data-folder.ts";
import { detached } from "../text/bytes.ts";

const KEY_FILE = "sessions/key";
const RECORDS = "sessions/records";
const KEY_BYTES = 32;
/** Browsers drop a cookie of over 4,096 bytes, and a host may need several. */
const MAX_COOKIE_LENGTH = 2000;
const MAX_REMEMBERED = 1000;
const SWEEP_MS = 3_600_000;
/** A record outlasts its session, for a replica whose clock is behind. */
const RECORD_GRACE_SECONDS = 3600;
const ENCRYPTION = { alg: "dir", enc: "A256GCM" };

type Key = Awaited<ReturnType<typeof crypto.subtle.importKey>>;

/** Who has signed in, and by what. */
export interface Person {
  readonly user: string;
  /** The end of the password's hash, so that a new password ends the session. */
  readonly stamp?: string | undefined;
  readonly claims?: Claims | undefined;
}

export interface Session extends Person {
  readonly id: string;
  readonly host: string;
  /** In seconds since 1970. */
  readonly exp: number;
  readonly groupsOnDisk?: true;
}

function randomText(bytes: number): string {
  return base64url.encode(crypto.getRandomValues(new Uint8Array(bytes)));
}

function recordOf({ exp, id }: Session, kind: "ended" | "groups"): string {
  return `${RECORDS}/${exp}-${id}.${kind}`;
}

export class SessionStore {
  private readonly data: DataFolder;
  private readonly clock: Clock;
  private readonly key: Key;
  /** By cookie value. */
  private readonly opened = new Map<string, Session>();
  private sweptAt = Number.NEGATIVE_INFINITY;

  private constructor(data: DataFolder, clock: Clock, key: Key) {
    this.data = data;
    this.clock = clock;
    this.key = key;
  }

  static async open(data: DataFolder, clock: Clock): Promise<SessionStore> {
    if (!(await data.has(KEY_FILE))) await data.create(KEY_FILE, `${randomText(KEY_BYTES)}\n`, PRIVATE_FILE);
    const text = (await data.read(KEY_FILE))?.trim() ?? "";
    if (!/^[\w-]{43}$/.test(text))
      throw new PorticoError("DATA", `${data.path(KEY_FILE)} is damaged. Remove it; everyone then signs in again.`);
    const key = await crypto.subtle.importKey("raw", new Uint8Array(base64url.decode(text)), "AES-GCM", false, [
      "encrypt",
      "decrypt",
    ]);
    return new SessionStore(data, clock, key);
  }

  /** Gives the cookie's value. */
  async begin(person: Person, host: string, seconds: number): Promise<string> {
    const session = { ...person, host, id: randomText(16), exp: Math.floor(this.clock.now() / 1000) + seconds };
    const whole = await this.seal(session);
    const { claims } = person;
    if (whole.length <= MAX_COOKIE_LENGTH || claims === undefined) return whole;
    await this.record(recordOf(session, "groups"), JSON.stringify(claims.groups));
    return this.seal({ ...session, claims: { ...claims, groups: [] }, groupsOnDisk: true });
  }

  /** Undefined unless the session is this host's, and has neither expired nor ended. */
  async find(cookie: string, host: string): Promise<Session | undefined> {
    const session = this.opened.get(cookie) ?? (await this.unseal(cookie));
    if (session?.host !== host || session.exp * 1000 <= this.clock.now()) return undefined;
    return (await this.data.has(recordOf(session, "ended"))) ? undefined : session;
  }

  end(session: Session): Promise<void> {
    return this.record(recordOf(session, "ended"), "");
  }

  private seal(session: Session): Promise<string> {
    return new EncryptJWT({ ...session }).setProtectedHeader(ENCRYPTION).encrypt(this.key);
  }

  private async unseal(cookie: string): Promise<Session | undefined> {
    const opened = await jwtDecrypt<Session>(cookie, this.key, {
      keyManagementAlgorithms: [ENCRYPTION.alg],
      contentEncryptionAlgorithms: [ENCRYPTION.enc],
      currentDate: new Date(this.clock.now()),
    }).catch(() => undefined);
    const session = opened && (await this.withGroups(opened.payload));
    if (session === undefined) return undefined;
    if (this.opened.size >= MAX_REMEMBERED) this.opened.delete(this.opened.keys().next().value ?? "");
    this.opened.set(detached(cookie), session);
    return session;
  }

  private async withGroups(session: Session): Promise<Session | undefined> {
    const { claims, groupsOnDisk } = session;
    if (claims === undefined || !groupsOnDisk) return session;
    const text = await this.data.read(recordOf(session, "groups"));
    return text === undefined ? undefined : { ...session, claims: { ...claims, groups: JSON.parse(text) } };
  }

  private async record(name: string, text: string): Promise<void> {
    await this.data.replace(name, text, PRIVATE_FILE);
    if (this.clock.elapsed() - this.sweptAt < SWEEP_MS) return;
    this.sweptAt = this.clock.elapsed();
    const oldest = this.clock.now() / 1000 - RECORD_GRACE_SECONDS;
    for (const other of await this.data.list(RECORDS))
      if (Number.parseInt(other, 10) < oldest) await this.data.discard(`${RECORDS}/${other}`);
  }
}

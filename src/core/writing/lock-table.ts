import type { Clock } from "../platform/clock.ts";

const MAX_LOCKS = 5000;

/** A WebDAV write lock (RFC 4918 section 6). */
export interface Lock {
  readonly token: string;
  /** The real path of what is locked, as `keyOf` gives it. */
  readonly key: string;
  readonly href: string;
  readonly isDeep: boolean;
  readonly isShared: boolean;
  /** The client's `owner` element, as XML. */
  readonly owner: string;
  /** Only the user who took it can use it. "" without a sign-in. */
  readonly user: string;
  readonly expiresAt: number;
}

/** Keys end in a slash, so that one which lies inside another starts with it. */
export function keyOf(realPath: string): string {
  return `${realPath.replaceAll("\\", "/").replace(/\/$/, "")}/`;
}

export function appliesTo(lock: Lock, key: string): boolean {
  return lock.isDeep ? key.startsWith(lock.key) : key === lock.key;
}

/** Locks live in memory, so a restart ends them and a reload does not. */
export class LockTable {
  private readonly clock: Pick<Clock, "now">;
  private readonly locks = new Map<string, Lock>();

  constructor(clock: Pick<Clock, "now">) {
    this.clock = clock;
  }

  /** The locks on these keys, above them and below them. */
  near(keys: readonly string[]): Lock[] {
    const now = this.clock.now();
    for (const { token, expiresAt } of this.locks.values()) if (expiresAt <= now) this.locks.delete(token);
    return [...this.locks.values()].filter(({ key }) =>
      keys.some((each) => each.startsWith(key) || key.startsWith(each)),
    );
  }

  add(lock: Lock): "added" | "conflict" | "full" {
    const rivals = this.near([lock.key]).filter((other) => appliesTo(other, lock.key) || appliesTo(lock, other.key));
    if (rivals.some(({ isShared }) => !isShared || !lock.isShared)) return "conflict";
    if (this.locks.size >= MAX_LOCKS) return "full";
    this.locks.set(lock.token, lock);
    return "added";
  }

  renew(lock: Lock): void {
    if (this.locks.has(lock.token)) this.locks.set(lock.token, lock);
  }

  remove(token: string): void {
    this.locks.delete(token);
  }

  /** For something that was removed or moved away. */
  removeWithin(key: string): void {
    for (const lock of this.locks.values()) if (lock.key.startsWith(key)) this.locks.delete(lock.token);
  }
}

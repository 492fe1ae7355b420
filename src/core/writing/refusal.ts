import { errorCode, errorText } from "../errors.ts";
import { TooManyQuestions } from "../http/permission.ts";

/** Why a write is not done. The message is for the client. */
export class Refusal extends Error {
  readonly status: number;
  /** For the log only, as it may reveal hidden files. */
  readonly note: string;
  /** The name of a WebDAV precondition (RFC 4918 section 16), and the URL that it is about. */
  readonly condition: { readonly name: string; readonly href?: string } | undefined;

  constructor(status: number, message: string, more: Partial<Pick<Refusal, "note" | "condition">> = {}) {
    super(message);
    this.status = status;
    this.note = more.note ?? message;
    this.condition = more.condition;
  }
}

export const CHANGED_MEANWHILE = "The folder has changed meanwhile, or is in use. Try again.";
const READ_ONLY_DISK = "This disk is mounted read-only.";
/** How disks refuse a name in a folder that exists. exFAT under FUSE says ENOENT. */
export const BAD_NAME = /^(?:ENAMETOOLONG|EINVAL|EILSEQ|ENOENT)$/;

export function unfitName(name: string): Refusal {
  return new Refusal(
    400,
    `This disk does not allow the name “${name}”. Many refuse \\ : * ? " < > |, a final dot or space, and more than 255 letters.`,
  );
}

/** `code` is the result of `whyProtected`. */
export function writeProtected(what: "file" | "folder", code: string | undefined): Refusal | undefined {
  if (code === undefined) return undefined;
  const message = `Portico's user may not write to this ${what}: it is write-protected, or another user's.`;
  return new Refusal(403, code === "EROFS" ? READ_ONLY_DISK : message);
}

const BY_CODE: readonly (readonly [codes: RegExp, status: number, message: string])[] = [
  [/^(?:ENOSPC|EDQUOT)$/, 507, "The disk is full. Free some space and try again."],
  [/^EFBIG$/, 413, "The file is too large for this disk."],
  [/^EROFS$/, 403, READ_ONLY_DISK],
  [/^(?:EACCES|EPERM)$/, 403, "Portico's user may not write there, or may not read what it would copy."],
  [/^(?:ENAMETOOLONG|EINVAL|EILSEQ)$/, 400, "This disk does not allow that name. Choose a shorter or plainer one."],
  [/^EXDEV$/, 409, "Another disk has been mounted there meanwhile."],
  [/^(?:ENOENT|ENOTDIR|EEXIST|ENOTEMPTY|EISDIR|EBUSY)$/, 409, CHANGED_MEANWHILE],
];

/** Undefined for an error that neither the client nor the disk explains. */
export function asRefusal(error: unknown): Refusal | undefined {
  if (error instanceof Refusal) return error;
  if (error instanceof TooManyQuestions) return new Refusal(403, error.message);
  const found = BY_CODE.find(([codes]) => codes.test(errorCode(error)));
  return found && new Refusal(found[1], found[2], { note: errorText(error) });
}

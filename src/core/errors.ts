export type ErrorCode = "CONFIG" | "LISTEN" | "DATA" | "CERTIFICATE";

/** A failure whose message names the cause and the fix, and needs no stack trace. */
export class PorticoError extends Error {
  override readonly name: string = "PorticoError";
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

/** The system's code for a failure, such as `ENOENT`, or "" if it has none. */
export function errorCode(error: unknown): string {
  return typeof error === "object" && error !== null && "code" in error ? String(error.code) : "";
}

export function errorText(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** For a bug of our own. */
export function errorTrace(error: unknown): string {
  return (error instanceof Error && error.stack) || errorText(error);
}

export function codedError(code: string, message: string): Error {
  return Object.assign(new Error(message), { code });
}

const REASONS: Readonly<Record<string, string>> = {
  ENOENT: "does not exist",
  ENOTDIR: "does not exist",
  EISDIR: "is a folder",
  EACCES: "may not be read by this user",
  EPERM: "may not be read by this user",
  EFBIG: "is too large",
};

/** Completes a sentence that starts with the path. */
export function whyUnreadable(error: unknown): string {
  return REASONS[errorCode(error)] ?? `can't be read (${errorText(error)})`;
}

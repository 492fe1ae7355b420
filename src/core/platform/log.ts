export type Level = "info" | "warn" | "error";

/** One finished, cut or dropped request, or one dropped connection. */
export interface AccessRecord {
  readonly client: string;
  readonly secure: boolean;
  readonly host: string;
  readonly method: string;
  readonly target: string;
  /** 0 when no response was sent. */
  readonly status: number;
  readonly bytes: number;
  readonly ms: number;
  readonly user: string | undefined;
  /** Why it was dropped, refused or cut. */
  readonly note: string | undefined;
}

/** What a log's format may want of a request, beyond its record. */
export interface LoggedRequest {
  readonly version: string;
  /** In normal form. */
  readonly host: string;
  readonly fields: { get(key: string): string | undefined };
}

/** Texts arrive as they are; whoever prints them escapes them. */
export interface Log {
  /** Undefined when nobody wants the records. */
  readonly access: ((record: AccessRecord, request?: LoggedRequest) => void) | undefined;
  message(level: Level, text: string): void;
}

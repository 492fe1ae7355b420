/** What a service manager has to know, whichever it is. */
export interface ServicePlan {
  /** The program and its arguments, without `--data`. */
  readonly command: readonly string[];
  /** Undefined when root asks, and a user has to be made. */
  readonly user: string | undefined;
  /** Undefined to have the manager provide one. */
  readonly data: string | undefined;
  /** Other folders that are written to. */
  readonly storage: readonly string[];
  /** Every path that the configuration names. */
  readonly paths: readonly string[];
  readonly stopSeconds: number;
}

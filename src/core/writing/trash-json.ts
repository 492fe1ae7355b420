/** The answer to `FOLDER/?trash`, as both the server and the page know it. */
export interface TrashJson {
  /** The newest first. */
  readonly entries: readonly {
    readonly id: string;
    /** Where it was, below the folder. */
    readonly path: string;
    readonly type: "file" | "directory";
    readonly size: number;
    readonly deleted: string;
  }[];
  /** Older ones were left out. */
  readonly more: boolean;
}

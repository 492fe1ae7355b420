/** A table that all workers share, and that may live in another process. Arguments and results are plain data. */
export type Remote<Table> = {
  readonly [Name in keyof Table]: Table[Name] extends (argument: infer Argument) => infer Result
    ? (argument: Argument) => Promise<Awaited<Result>>
    : never;
};

export interface Thresholds {
  /** The least ratio that Portico should reach. */
  readonly floor?: number;
  /** Where the floor is out of reach: the ratio below which Portico has got worse. */
  readonly guard?: number;
}

/** What a group of cases gets from the runner. */
export interface Bench {
  /** Removed at the end. */
  readonly folder: string;
  readonly seconds: number;
  readonly rounds: number;
  /** The file to draw the chart in, if any. */
  readonly chart: string | undefined;
  wants(name: string): boolean;
  /** Records whether a floor holds, and returns the word for the table. */
  judge(name: string, holds: boolean): string;
  /** The same for a ratio. Where there is a guard, only that fails the run, and a missed floor is listed. */
  judgeRatio(name: string, ratio: number, thresholds: Thresholds): string;
}

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((first, second) => first - second);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? Number.NaN) + (sorted[Math.ceil(middle)] ?? Number.NaN)) / 2;
}

/** Measures the contenders in turn, round after round, so that a change in the machine's mood hits them all. */
export async function alternate<Contender, Key extends string>(
  rounds: number,
  contenders: readonly Contender[],
  measure: (contender: Contender) => Promise<Record<Key, number>>,
): Promise<Record<Key, number>[]> {
  const samples = contenders.map((): Record<Key, number>[] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, contender] of contenders.entries()) samples[index]?.push(await measure(contender));
  }
  return samples.map((runs) => {
    const keys = Object.keys(runs[0] ?? {}) as Key[];
    return Object.fromEntries(keys.map((key) => [key, median(runs.map((run) => run[key]))])) as Record<Key, number>;
  });
}

export function figure(value: number): string {
  if (Number.isNaN(value)) return "";
  return value.toLocaleString("en", value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });
}

export function printRow(...cells: string[]): void {
  console.log(`| ${cells.join(" | ")} |`);
}

export function printHeader(...cells: string[]): void {
  printRow(...cells);
  console.log(`|${"---|".repeat(cells.length)}`);
}

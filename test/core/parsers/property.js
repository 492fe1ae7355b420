// Seeded and quick by default. `npm run fuzz` gives each property FUZZ_SECONDS and a new FUZZ_SEED.
import fc from "fast-check";

const seconds = Number(process.env.FUZZ_SECONDS ?? 0);
const seed = Number(process.env.FUZZ_SEED ?? 1);
const effort = seconds > 0 ? { numRuns: 1e9, interruptAfterTimeLimit: seconds * 1000 } : { numRuns: 600 };

/** A test in which `check` gets a value from each of `arbitraries`. A failure prints its seed and its smallest input. */
export function forAll(arbitraries, check) {
  return async (t) => {
    const result = await fc.check(
      fc.asyncProperty(...arbitraries, async (...values) => void (await check(...values))),
      { seed, ...effort },
    );
    if (result.counterexample !== null || result.numRuns === 0)
      throw new Error(`${fc.defaultReportMessage(result)}\n${result.errorInstance?.stack}`);
    if (seconds > 0) t.diagnostic(`${result.numRuns} inputs: ${t.name}`);
  };
}

export const bytesOf = (text) => Buffer.from(text, "latin1");
export const textOf = (bytes) => Buffer.from(bytes ?? []).toString("latin1");
export const oneOf = (...values) => fc.constantFrom(...values);
export const joined = (...parts) =>
  fc.tuple(...parts.map((part) => (typeof part === "string" ? fc.constant(part) : part))).map((all) => all.join(""));
export const some = (part, maxLength, minLength = 0) =>
  fc.array(part, { minLength, maxLength }).map((all) => all.join(""));
/** Any bytes, as Latin-1 text. */
export const noise = (maxLength) => fc.uint8Array({ maxLength, size: "max" }).map(textOf);

/** The sizes of pieces, used in turn. */
export const splits = fc.array(fc.oneof(fc.integer({ min: 1, max: 3 }), fc.integer({ min: 1, max: 90 })), {
  minLength: 1,
  maxLength: 6,
});
export const WHOLE = [Number.POSITIVE_INFINITY];

/** Fresh copies, since a parser may unmask in place. */
export function* piecesOf(text, sizes) {
  for (let at = 0, turn = 0; at < text.length; turn++) {
    const size = sizes[turn % sizes.length];
    yield bytesOf(text.slice(at, at + size));
    at += size;
  }
}

/** `valid` with up to three stretches replaced by one of `spices` or by any bytes; now and then, only noise. */
export function mutated(valid, spices = []) {
  const edit = fc.tuple(fc.noBias(fc.nat(9999)), fc.nat(2), fc.oneof(oneOf("", "\0", "\xff", ...spices), noise(2)));
  const apply = (text, [place, cut, insert]) => {
    const at = place % (text.length + 1);
    return text.slice(0, at) + insert + text.slice(at + cut);
  };
  const edited = fc.tuple(valid, fc.array(edit, { maxLength: 3 })).map(([text, edits]) => edits.reduce(apply, text));
  return fc.oneof({ arbitrary: edited, weight: 15 }, { arbitrary: noise(60), weight: 1 });
}

/** The result, or "refused" for the parser's own error. Any other error fails the property. */
export function outcome(OwnError, parse) {
  try {
    return parse();
  } catch (error) {
    if (error instanceof OwnError) return "refused";
    throw error;
  }
}

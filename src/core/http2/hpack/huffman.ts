// RFC 7541 section 5.2.
import { ERROR, Http2Error } from "../errors.ts";

/** The code of appendix B is canonical, so each symbol's length in bits defines it. The last symbol is EOS. */
const LENGTHS = `13 23 28 28 28 28 28 28 28 24 30 28 28 30 28 28 28 28 28 28 28 28 30 28 28 28 28 28 28 28 28 28
  6 10 10 12 13 6 8 11 10 10 8 11 8 6 6 6 5 5 5 6 6 6 6 6 6 6 7 8 15 6 12 10
  13 6 7 7 7 7 7 7 7 7 7 7 7 7 7 7 7 7 7 7 7 7 7 7 8 7 8 13 19 13 14 6
  15 5 6 5 6 5 6 6 6 5 7 7 6 6 6 5 6 7 6 5 5 6 7 7 7 7 7 15 11 14 13 28
  20 22 20 20 22 22 22 23 22 23 23 23 23 23 24 23 24 24 22 23 24 23 23 23 23 21 22 23 22 23 23 24
  22 21 20 22 22 23 23 21 23 22 22 24 21 22 23 23 21 21 22 21 23 22 23 23 20 22 22 22 23 22 22 23
  26 26 20 19 22 23 22 25 26 26 26 27 27 26 24 25 19 21 26 27 27 26 27 24 21 21 26 26 28 27 27 27
  20 24 20 21 22 21 21 23 22 22 25 25 24 24 26 23 26 27 26 26 27 27 27 27 27 28 27 27 27 27 27 26
  30`;
const EOS = 256;
const EMITS = 1 << 16;
const FAILS = 1 << 17;
/** What has been read since the last symbol is valid as padding: up to seven bits, all ones. */
const MAY_END = 1 << 18;

/** The code as a tree. Node `n` has its children at `2n` and `2n + 1`; a negative one is the leaf for `~symbol`. */
function buildTree(): number[] {
  const symbols = LENGTHS.split(/\s+/).map((length, symbol) => ({ symbol, length: Number(length) }));
  const children = [0, 0];
  let [code, previous] = [-1, 0];
  for (const { symbol, length } of symbols.sort((first, second) => first.length - second.length)) {
    code = (code + 1) << (length - previous);
    previous = length;
    let node = 0;
    for (let bit = length - 1; bit > 0; bit--) {
      const slot = 2 * node + ((code >> bit) & 1);
      children[slot] ||= children.push(0, 0) / 2 - 1;
      node = children[slot] as number;
    }
    children[2 * node + (code & 1)] = ~symbol;
  }
  return children;
}

/** For each node and four bits of input: the next node, the symbol completed on the way, and the flags above. */
function buildSteps(): Uint32Array {
  const children = buildTree();
  const padding = [0];
  while (padding.length < 8) padding.push(children[2 * (padding.at(-1) as number) + 1] as number);
  return Uint32Array.from({ length: 8 * children.length }, (_, at) => {
    let [node, step] = [at >> 4, 0];
    for (let bit = 3; bit >= 0; bit--) {
      node = children[2 * node + ((at >> bit) & 1)] as number;
      if (node >= 0) continue;
      step = ~node === EOS ? FAILS : EMITS | (~node << 8);
      node = 0;
    }
    return step | node | (padding.includes(node) ? MAY_END : 0);
  });
}

const STEPS = buildSteps();

/** Gives Latin-1 text. */
export function decodeHuffman(bytes: Uint8Array, start: number, end: number): string {
  let text = "";
  let codes: number[] = [];
  let step = MAY_END;
  let faults = 0;
  for (let at = start; at < end; at++) {
    const byte = bytes[at] as number;
    step = STEPS[((step & 0xff) << 4) | (byte >> 4)] as number;
    if (step & EMITS) codes.push((step >> 8) & 0xff);
    faults |= step;
    step = STEPS[((step & 0xff) << 4) | (byte & 15)] as number;
    if (step & EMITS) codes.push((step >> 8) & 0xff);
    faults |= step;
    // A call takes only so many arguments.
    if (codes.length < 4096) continue;
    text += String.fromCharCode(...codes);
    codes = [];
  }
  if (faults & FAILS || !(step & MAY_END)) throw new Http2Error(ERROR.compression, "a Huffman string is malformed");
  return text + String.fromCharCode(...codes);
}

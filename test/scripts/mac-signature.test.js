import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { test } from "node:test";
import { checkMacSignature } from "../../scripts/build/mac-signature.ts";

const PAGE = 4096;
const CODE_BYTES = 2 * PAGE + 100;

const bigEndian = (...words) => Buffer.from(words.map((word) => word.toString(16).padStart(8, "0")).join(""), "hex");
const littleEndian = (...words) => bigEndian(...words).swap32();

/** A header with two load commands, some code, and a signature over its first `covered` bytes. */
function program({ covered = CODE_BYTES, command = 0x1d } = {}) {
  const starts = Array.from({ length: Math.ceil(covered / PAGE) }, (_, page) => page * PAGE);
  const length = 44 + 32 * starts.length;
  const code = Buffer.alloc(CODE_BYTES, "code");
  littleEndian(0xfeedfacf, 0, 0, 2, 2, 24, 0, 0, 0x1b, 8, command, 16, CODE_BYTES, 20 + length).copy(code);
  return Buffer.concat([
    code,
    bigEndian(0xfade0cc0, 20 + length, 1, 0, 20),
    bigEndian(0xfade0c02, length, 0x20001, 2, 44, 0, 0, starts.length, covered, 0x2002000c, 0),
    ...starts.map((start) =>
      createHash("sha256")
        .update(code.subarray(start, Math.min(start + PAGE, covered)))
        .digest(),
    ),
  ]);
}

test("a signature that matches passes", () => assert.equal(checkMacSignature(program()), 3));

test("one changed byte fails, in any page or in a hash", () => {
  for (const at of [4, PAGE - 1, PAGE, CODE_BYTES - 1, program().length - 1]) {
    const file = program();
    file[at] ^= 1;
    assert.throws(() => checkMacSignature(file), /^Error: 1 of 3 page hashes are wrong$/, `byte ${at}`);
  }
});

test("a signature from before the program grew fails, though its hashes match", () => {
  assert.throws(() => checkMacSignature(program({ covered: 2 * PAGE })), /covers 8192 of 8292 bytes/);
});

test("a file that is unsigned, cut short, padded or of another kind fails", () => {
  assert.throws(() => checkMacSignature(program({ command: 0x26 })), /has no signature/);
  assert.throws(() => checkMacSignature(program().subarray(0, -1)), /does not end the file/);
  assert.throws(() => checkMacSignature(Buffer.concat([program(), Buffer.of(0)])), /does not end the file/);
  assert.throws(() => checkMacSignature(Buffer.alloc(64, "\x7fELF")), /no 64-bit Mach-O/);
});

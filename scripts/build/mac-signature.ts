// A Mac program's signature holds a hash of each page of the file. macOS kills a program when a page doesn't match, and
// nothing else that we can run off a Mac would notice.
import type { Buffer } from "node:buffer";
import { createHash } from "node:crypto";

const MACH_O_64 = 0xfeedfacf;
const HEADER_BYTES = 32;
const LC_CODE_SIGNATURE = 0x1d;
const EMBEDDED_SIGNATURE = 0xfade0cc0;
const CODE_DIRECTORY = 0xfade0c02;
const HASHES: Readonly<Record<number, string>> = { 1: "sha1", 2: "sha256", 3: "sha256", 4: "sha384" };

/** Where the signature starts, which is also how many bytes it has to cover. The header is little-endian. */
function signatureStart(file: Buffer): number {
  if (file.length < HEADER_BYTES || file.readUInt32LE(0) !== MACH_O_64) throw new Error("it is no 64-bit Mach-O file");
  for (let left = file.readUInt32LE(16), at = HEADER_BYTES; left > 0; left--, at += file.readUInt32LE(at + 4)) {
    if (file.readUInt32LE(at) !== LC_CODE_SIGNATURE) continue;
    const start = file.readUInt32LE(at + 8);
    if (start + file.readUInt32LE(at + 12) !== file.length) throw new Error("the signature does not end the file");
    return start;
  }
  throw new Error("it has no signature");
}

/** There is one for each kind of hash. Everything inside a signature is big-endian. */
function codeDirectories(signature: Buffer): Buffer[] {
  if (signature.readUInt32BE(0) !== EMBEDDED_SIGNATURE) throw new Error("the signature is not where the header says");
  const directories: Buffer[] = [];
  for (let index = 0; index < signature.readUInt32BE(8); index++) {
    const blob = signature.subarray(signature.readUInt32BE(16 + 8 * index));
    if (blob.readUInt32BE(0) === CODE_DIRECTORY) directories.push(blob.subarray(0, blob.readUInt32BE(4)));
  }
  if (directories.length === 0) throw new Error("the signature has no code directory");
  return directories;
}

function checkPages(code: Buffer, directory: Buffer): number {
  const hashesAt = directory.readUInt32BE(16);
  const pages = directory.readUInt32BE(28);
  const covered = directory.readUInt32BE(32);
  const hashBytes = directory.readUInt8(36);
  const algorithm = HASHES[directory.readUInt8(37)];
  const pageBytes = 2 ** directory.readUInt8(39);
  if (algorithm === undefined || hashBytes < 20) throw new Error("the signature has an unknown kind of hash");
  if (covered !== code.length || pages !== Math.ceil(covered / pageBytes))
    throw new Error(`the signature covers ${covered} of ${code.length} bytes, in ${pages} pages`);
  let wrong = 0;
  for (let page = 0; page < pages; page++) {
    const hash = createHash(algorithm).update(code.subarray(page * pageBytes, (page + 1) * pageBytes));
    const at = hashesAt + page * hashBytes;
    if (hash.digest().toString("hex", 0, hashBytes) !== directory.toString("hex", at, at + hashBytes)) wrong++;
  }
  if (wrong > 0) throw new Error(`${wrong} of ${pages} page hashes are wrong`);
  return pages;
}

/** Throws unless every byte before the signature matches it. Gives the number of hashes that it checked. */
export function checkMacSignature(file: Buffer): number {
  const start = signatureStart(file);
  const code = file.subarray(0, start);
  return codeDirectories(file.subarray(start)).reduce((sum, directory) => sum + checkPages(code, directory), 0);
}

// ZIP as PKWARE's APPNOTE 6.3 describes it: stored entries, sizes after the data, and ZIP64 where 32 bits are too few.
import { joinBytes } from "../text/bytes.ts";
import { hasRawBytes, nameToBytes } from "../text/file-names.ts";

const MAX_32 = 0xffff_ffff;
const MAX_16 = 0xffff;
const MADE_ON_UNIX = 0x0300;
const VERSION = { plain: 20, zip64: 45 };
const SIZES_FOLLOW = 0x0008;
const UTF8_NAME = 0x0800;

export interface ZipEntry {
  /** A folder's ends in a slash. */
  readonly name: string;
  readonly modifiedMs: number;
  /** The permission bits. */
  readonly mode: number;
  /** Where its local header begins. */
  readonly offset: number;
  /** Whether it may reach 4 GiB, which has to be said before its data. */
  readonly large: boolean;
}

type Part = readonly [width: 1 | 2 | 4 | 8, value: number];

function pack(...parts: Part[]): Uint8Array {
  return Uint8Array.from(
    parts.flatMap(([width, value]) => Array.from({ length: width }, (_, at) => Math.floor(value / 256 ** at) % 256)),
  );
}

/** Version needed, flags, method, time and date. */
function common({ name, modifiedMs, large, offset }: ZipEntry): Part[] {
  const date = new Date(Math.min(Math.max(modifiedMs, Date.UTC(1980, 0, 1)), Date.UTC(2107, 11, 31)));
  return [
    [2, large || offset >= MAX_32 ? VERSION.zip64 : VERSION.plain],
    [2, (name.endsWith("/") ? 0 : SIZES_FOLLOW) | (hasRawBytes(name) ? 0 : UTF8_NAME)],
    [2, 0],
    [2, (date.getUTCHours() << 11) | (date.getUTCMinutes() << 5) | (date.getUTCSeconds() >> 1)],
    [2, ((date.getUTCFullYear() - 1980) << 9) | ((date.getUTCMonth() + 1) << 5) | date.getUTCDate()],
  ];
}

/** A Unix time, which unlike the DOS one has a zone, and any 64-bit values. */
function extras({ modifiedMs }: ZipEntry, wide: number[]): Uint8Array {
  const seconds = Math.min(Math.max(0, Math.floor(modifiedMs / 1000)), MAX_32);
  const zip64: Part[] =
    wide.length === 0 ? [] : [[2, 1], [2, wide.length * 8], ...wide.map((value): Part => [8, value])];
  return pack(...zip64, [2, 0x5455], [2, 5], [1, 1], [4, seconds]);
}

export function localHeader(entry: ZipEntry): Uint8Array {
  const [name, extra] = [nameToBytes(entry.name), extras(entry, entry.large ? [0, 0] : [])];
  const size: Part = [4, entry.large ? MAX_32 : 0];
  return joinBytes([
    pack([4, 0x04034b50], ...common(entry), [4, 0], size, size, [2, name.length], [2, extra.length]),
    name,
    extra,
  ]);
}

export function dataDescriptor({ large }: ZipEntry, crc: number, size: number): Uint8Array {
  return pack([4, 0x08074b50], [4, crc], [large ? 8 : 4, size], [large ? 8 : 4, size]);
}

export function centralHeader(entry: ZipEntry, crc: number, size: number): Uint8Array {
  const wide = entry.large || entry.offset >= MAX_32;
  const [name, extra] = [nameToBytes(entry.name), extras(entry, wide ? [size, size, entry.offset] : [])];
  const attributes = entry.name.endsWith("/")
    ? (0o40000 + entry.mode) * 0x10000 + 0x10
    : (0o100000 + entry.mode) * 0x10000;
  const short = (value: number): Part => [4, wide ? MAX_32 : value];
  const sizes: Part[] = [[4, crc], short(size), short(size), [2, name.length], [2, extra.length]];
  // No comment, the first disk, and no internal attributes.
  const rest: Part[] = [[2, 0], [2, 0], [2, 0], [4, attributes], short(entry.offset)];
  return joinBytes([
    pack([4, 0x02014b50], [2, MADE_ON_UNIX | VERSION.zip64], ...common(entry), ...sizes, ...rest),
    name,
    extra,
  ]);
}

/** What follows a central directory of `count` headers and `length` bytes at `offset`. */
export function endRecords(count: number, offset: number, length: number): Uint8Array {
  const few: Part = [2, Math.min(count, MAX_16)];
  const end = pack(
    [4, 0x06054b50],
    [4, 0],
    few,
    few,
    [4, Math.min(length, MAX_32)],
    [4, Math.min(offset, MAX_32)],
    [2, 0],
  );
  if (count < MAX_16 && offset + length < MAX_32) return end;
  const versions: Part[] = [
    [2, MADE_ON_UNIX | VERSION.zip64],
    [2, VERSION.zip64],
  ];
  const record = pack([4, 0x06064b50], [8, 44], ...versions, [8, 0], [8, count], [8, count], [8, length], [8, offset]);
  return joinBytes([record, pack([4, 0x07064b50], [4, 0], [8, offset + length], [4, 1]), end]);
}

export function isLarge(size: number): boolean {
  return size >= MAX_32;
}

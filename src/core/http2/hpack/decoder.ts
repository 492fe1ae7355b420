// RFC 7541 sections 2 to 6.

import { latin1Text } from "../../text/bytes.ts";
import { ERROR, Http2Error } from "../errors.ts";
import { FieldName, HeaderField, STATIC_TABLE } from "./field.ts";
import { decodeHuffman } from "./huffman.ts";

/** The default, which we never raise. */
export const TABLE_BYTES = 4096;
const ENTRY_OVERHEAD = 32;

function malformed(what: string): Http2Error {
  return new Http2Error(ERROR.compression, `a header block ${what}`);
}

/** Reads the header blocks of one direction of a connection. Throws `Http2Error`. */
export class HpackDecoder {
  /** The dynamic table, the newest first. */
  private readonly table: HeaderField[] = [];
  private tableBytes = 0;
  private capacity = TABLE_BYTES;
  private at = 0;

  /** Undefined for a list beyond either bound. That is still read to its end, as it may change the table. */
  decode(
    bytes: Uint8Array,
    start: number,
    end: number,
    maxBytes: number,
    maxFields: number,
  ): HeaderField[] | undefined {
    const list: HeaderField[] = [];
    let size = 0;
    let count = 0;
    for (this.at = start; this.at < end; ) {
      const first = bytes[this.at] as number;
      if ((first & 0xe0) === 0x20) {
        if (count > 0) throw malformed("resizes the table after a field");
        this.resize(this.integer(bytes, end, 0x1f));
        continue;
      }
      const field = first & 0x80 ? this.entry(this.integer(bytes, end, 0x7f)) : this.literal(bytes, end, first & 0x40);
      size += field.size;
      if (++count <= maxFields && size <= maxBytes) list.push(field);
    }
    return count === list.length ? list : undefined;
  }

  private literal(bytes: Uint8Array, end: number, isIndexed: number): HeaderField {
    const index = this.integer(bytes, end, isIndexed ? 0x3f : 0x0f);
    const name = index === 0 ? new FieldName(this.text(bytes, end)) : this.entry(index).name;
    const field = new HeaderField(name, this.text(bytes, end));
    if (!isIndexed) return field;
    this.table.unshift(field);
    this.tableBytes += sizeOf(field);
    this.evict();
    return field;
  }

  private entry(index: number): HeaderField {
    const field = index <= STATIC_TABLE.length ? STATIC_TABLE[index - 1] : this.table[index - STATIC_TABLE.length - 1];
    if (field === undefined) throw malformed("has an index outside the table");
    return field;
  }

  private resize(capacity: number): void {
    if (capacity > TABLE_BYTES) throw malformed("asks for a larger table than was allowed");
    this.capacity = capacity;
    this.evict();
  }

  private evict(): void {
    while (this.tableBytes > this.capacity) this.tableBytes -= sizeOf(this.table.pop() as HeaderField);
  }

  private integer(bytes: Uint8Array, end: number, mask: number): number {
    if (this.at >= end) throw malformed("is cut short");
    let value = (bytes[this.at++] as number) & mask;
    if (value < mask) return value;
    for (let shift = 0; shift <= 28; shift += 7) {
      if (this.at >= end) throw malformed("is cut short");
      const byte = bytes[this.at++] as number;
      value += (byte & 0x7f) * 2 ** shift;
      if (byte < 0x80) return value;
    }
    throw malformed("has too large a number");
  }

  private text(bytes: Uint8Array, end: number): string {
    const isCoded = (bytes[this.at] ?? 0) & 0x80;
    const length = this.integer(bytes, end, 0x7f);
    const start = this.at;
    if (length > end - start) throw malformed("is cut short");
    this.at += length;
    return isCoded ? decodeHuffman(bytes, start, this.at) : latin1Text(bytes, start, this.at);
  }
}

function sizeOf({ size }: HeaderField): number {
  return size + ENTRY_OVERHEAD;
}

// RFC 6455 section 5.

export const Opcode = { continuation: 0, text: 1, binary: 2, close: 8, ping: 9, pong: 10 } as const;

export const CloseCode = {
  normal: 1000,
  goingAway: 1001,
  protocol: 1002,
  unsupported: 1003,
  none: 1005,
  abnormal: 1006,
  invalid: 1007,
  policy: 1008,
  tooBig: 1009,
  internal: 1011,
} as const;

const MAX_CONTROL_BYTES = 125;
const FIN = 0x80;
const RSV1 = 0x40;
const MASKED = 0x80;
const MAX_HEADER_BYTES = 14;

/** The peer broke the protocol; `code` is what to close with. */
export class FrameError extends Error {
  readonly code: number;

  constructor(message: string, code: number = CloseCode.protocol) {
    super(message);
    this.code = code;
  }
}

/** The header of an unfragmented server frame, as Latin-1 text. */
export function frameHeader(opcode: number, length: number, compressed = false): string {
  const first = FIN | (compressed ? RSV1 : 0) | opcode;
  if (length < 126) return String.fromCharCode(first, length);
  if (length < 0x10000) return String.fromCharCode(first, 126, length >> 8, length & 0xff);
  const high = Math.floor(length / 2 ** 32);
  return String.fromCharCode(
    first,
    127,
    0,
    0,
    0,
    high,
    length >>> 24,
    (length >> 16) & 0xff,
    (length >> 8) & 0xff,
    length & 0xff,
  );
}

/** A reason that is too long is cut between characters. */
export function closePayload(code: number, reason: string): Uint8Array {
  const payload = new Uint8Array(MAX_CONTROL_BYTES);
  payload.set([code >> 8, code & 0xff]);
  const length = code === CloseCode.none ? 0 : 2 + new TextEncoder().encodeInto(reason, payload.subarray(2)).written;
  return payload.subarray(0, length);
}

/** RFC 6455 section 7.4, with the codes that IANA has registered since. */
export function isSendableCode(code: number): boolean {
  if (!Number.isInteger(code)) return false;
  return (code >= 1000 && code <= 1014 && (code < 1004 || code > 1006)) || (code >= 3000 && code <= 4999);
}

/** XORs in place. `mask` holds the key with the byte for `start` lowest. */
export function applyMask(bytes: Uint8Array, start: number, end: number, mask: number): void {
  let at = start;
  let key = mask;
  if (end - start >= 128) {
    for (; (bytes.byteOffset + at) % 4 !== 0; at++, key = rotate(key, 1)) bytes[at] = (bytes[at] as number) ^ key;
    // Every platform that we run on is little-endian.
    const words = new Int32Array(bytes.buffer, bytes.byteOffset + at, (end - at) >> 2);
    for (let word = 0; word < words.length; word++) words[word] = (words[word] as number) ^ key;
    at += words.length * 4;
  }
  for (; at < end; at++, key = rotate(key, 1)) bytes[at] = (bytes[at] as number) ^ key;
}

function rotate(mask: number, byteCount: number): number {
  const bits = (byteCount & 3) * 8;
  return bits === 0 ? mask : (mask >>> bits) | (mask << (32 - bits));
}

/** Cuts a peer's bytes into frames, and hands out each payload in the pieces that it arrives in. */
export class FrameReader {
  /** Where the last `read` stopped. */
  offset = 0;
  // These describe the current frame once its header is whole.
  opcode = 0;
  final = false;
  compressed = false;
  length = 0;
  /** Payload bytes still to come. */
  remaining = 0;
  /** Whether the last piece was its frame's first. */
  began = false;
  private mask = 0;
  private partial: number[] | undefined = undefined;
  private readonly maskBytes: number;

  /** Only a client masks its frames. */
  constructor(sender: "client" | "server" = "client") {
    this.maskBytes = sender === "client" ? 4 : 0;
  }

  /** Returns a piece of payload, perhaps empty and unmasked in place, or undefined if a header is incomplete. */
  read(bytes: Uint8Array, start: number): Uint8Array | undefined {
    this.began = this.remaining === 0;
    this.offset = start;
    if (this.began && !this.readHeader(bytes, start)) return undefined;
    const from = this.offset;
    const count = Math.min(this.remaining, bytes.length - from);
    if (this.mask !== 0) applyMask(bytes, from, from + count, this.mask);
    this.mask = rotate(this.mask, count);
    this.remaining -= count;
    this.offset = from + count;
    return bytes.subarray(from, from + count);
  }

  private readHeader(bytes: Uint8Array, start: number): boolean {
    const earlier = this.partial;
    const source =
      earlier === undefined ? bytes : Uint8Array.from([...earlier, ...bytes.subarray(start, start + MAX_HEADER_BYTES)]);
    const from = earlier === undefined ? start : 0;
    const size = this.parse(source, from);
    this.partial = size === 0 ? [...source.subarray(from)] : undefined;
    this.offset = size === 0 ? bytes.length : start + size - (earlier?.length ?? 0);
    return size > 0;
  }

  /** Returns the header's size, or 0 if it is not all there. */
  private parse(bytes: Uint8Array, at: number): number {
    if (bytes.length - at < 2) return 0;
    const first = bytes[at] as number;
    const second = bytes[at + 1] as number;
    const short = second & 0x7f;
    checkStart(first, second, this.maskBytes > 0);
    const width = short < 126 ? 0 : short === 126 ? 2 : 8;
    if (bytes.length - at < 2 + width + this.maskBytes) return 0;
    let length = width === 0 ? short : 0;
    for (let index = 0; index < width; index++) length = length * 256 + (bytes[at + 2 + index] as number);
    if (width === 8 && (bytes[at + 2] as number) >= 0x80) throw new FrameError("a frame's length has its top bit set");
    let mask = 0;
    for (let index = this.maskBytes - 1; index >= 0; index--)
      mask = (mask << 8) | (bytes[at + 2 + width + index] as number);
    this.opcode = first & 0x0f;
    this.final = (first & FIN) !== 0;
    this.compressed = (first & RSV1) !== 0;
    this.length = this.remaining = length;
    this.mask = mask;
    return 2 + width + this.maskBytes;
  }
}

/** The header of an unfragmented client frame. `mask` holds the key's first byte lowest. */
export function maskedFrameHeader(opcode: number, length: number, mask: number): string {
  const plain = frameHeader(opcode, length);
  const key = String.fromCharCode(mask & 0xff, (mask >> 8) & 0xff, (mask >> 16) & 0xff, mask >>> 24);
  return plain.charAt(0) + String.fromCharCode(plain.charCodeAt(1) | MASKED) + plain.slice(2) + key;
}

function checkStart(first: number, second: number, isFromClient: boolean): void {
  const opcode = first & 0x0f;
  if ((first & 0x30) !== 0) throw new FrameError("a reserved bit is set");
  if ((opcode & 7) > 2) throw new FrameError("the opcode is reserved");
  if (((second & MASKED) !== 0) !== isFromClient)
    throw new FrameError(isFromClient ? "a client's frame is not masked" : "a server's frame is masked");
  if (opcode >= Opcode.close && ((first & (FIN | RSV1)) !== FIN || (second & 0x7f) > MAX_CONTROL_BYTES)) {
    throw new FrameError("a control frame is fragmented, compressed or too long");
  }
}

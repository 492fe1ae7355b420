import { errorCode } from "../errors.ts";
import type { Compression } from "../platform/compression.ts";
import { ByteCollector, joinBytes, strictUtf8Text, utf8Bytes } from "../text/bytes.ts";
import { CloseCode, FrameError, FrameReader, isSendableCode, Opcode } from "./frames.ts";

/** Empty fragments add nothing to a message's size, so they need a bound of their own. */
const MAX_EMPTY_FRAGMENTS = 65_536;
const DEFLATE_TAIL = Uint8Array.of(0, 0, 0xff, 0xff);

export type Message = string | Uint8Array;

export interface MessageEvents {
  /** A promise stands for a message that is still being inflated; nothing more should be read until it settles. */
  onMessage(message: Message | Promise<Message>): void;
  onPing(payload: Uint8Array): void;
  onCloseFrame(code: number, reason: string): void;
}

function asText(bytes: Uint8Array): string {
  const text = strictUtf8Text(bytes);
  if (text === undefined) throw new FrameError("text is not UTF-8", CloseCode.invalid);
  return text;
}

/** Checks text from `start` on, and returns where the character that is still incomplete begins. */
function checkSoFar(bytes: Uint8Array, start: number): number {
  let lead = bytes.length - 1;
  while (lead > start && bytes.length - lead < 4 && ((bytes[lead] as number) & 0xc0) === 0x80) lead--;
  const first = bytes[lead] ?? 0;
  const missing = (first >= 0xf0 ? 4 : first >= 0xe0 ? 3 : first >= 0xc0 ? 2 : 1) - (bytes.length - lead);
  const whole = missing > 0 && lead >= start ? lead : bytes.length;
  asText(bytes.subarray(start, whole));
  if (whole === bytes.length) return whole;
  // A partial character is valid if it can be completed. 0x90 can follow every lead byte but 0xe0 and 0xf4.
  const filler = bytes.length - lead > 1 ? 0x80 : first === 0xe0 ? 0xa0 : first === 0xf4 ? 0x80 : 0x90;
  asText(joinBytes([bytes.subarray(lead), new Uint8Array(missing).fill(filler)]));
  return whole;
}

/** Turns a client's bytes into whole, checked messages. It does no I/O, and throws `FrameError`. */
export class MessageReader {
  private readonly frames = new FrameReader();
  private readonly events: MessageEvents;
  private readonly maxBytes: number;
  private readonly compression: Compression | undefined;
  /** The opcode of the message under way, or 0. */
  private kind = 0;
  private deflated = false;
  private declared = 0;
  private emptyFragments = 0;
  private checked = 0;
  private collected: ByteCollector | undefined = undefined;
  private control: Uint8Array | undefined = undefined;

  /** `compression` is given if permessage-deflate was agreed. */
  constructor(events: MessageEvents, maxBytes: number, compression: Compression | undefined) {
    this.events = events;
    this.maxBytes = maxBytes;
    this.compression = compression;
  }

  /** Reads up to the end of one frame, and returns where it stopped. */
  read(bytes: Uint8Array, start: number): number {
    const { frames } = this;
    const piece = frames.read(bytes, start);
    if (piece === undefined) return frames.offset;
    if (frames.opcode >= Opcode.close) this.readControl(piece);
    else {
      if (frames.began) this.beginFrame();
      this.readData(piece, frames.final && frames.remaining === 0);
    }
    return frames.offset;
  }

  private beginFrame(): void {
    const { opcode, compressed, length } = this.frames;
    if ((opcode === Opcode.continuation) !== (this.kind !== 0)) throw new FrameError("fragments are out of order");
    if (compressed && (this.compression === undefined || opcode === Opcode.continuation))
      throw new FrameError("a reserved bit is set");
    if (opcode !== Opcode.continuation) {
      this.kind = opcode;
      this.deflated = compressed;
      this.declared = this.emptyFragments = this.checked = 0;
    }
    this.declared += length;
    if (this.declared > this.maxBytes) throw this.tooBig();
    if (length === 0 && ++this.emptyFragments > MAX_EMPTY_FRAGMENTS)
      throw new FrameError("too many empty fragments", CloseCode.policy);
  }

  private readData(piece: Uint8Array, last: boolean): void {
    const isText = this.kind === Opcode.text;
    if (!last) {
      this.collected ??= new ByteCollector();
      this.collected.add(piece);
      if (isText && !this.deflated) this.checked = checkSoFar(this.collected.view(), this.checked);
      return;
    }
    this.collected?.add(piece);
    const whole = this.collected?.take() ?? piece;
    this.collected = undefined;
    this.kind = 0;
    if (this.deflated) this.inflate(whole, isText);
    else this.events.onMessage(isText ? asText(whole) : whole);
  }

  // RFC 7692 section 7.2.2.
  private inflate(payload: Uint8Array, isText: boolean): void {
    const finish = (bytes: Uint8Array): Message => (isText ? asText(bytes) : bytes);
    const inflated = (this.compression as Compression).inflateRaw(joinBytes([payload, DEFLATE_TAIL]), this.maxBytes);
    const failed = (error: unknown): never => {
      throw errorCode(error) === "EFBIG"
        ? this.tooBig()
        : new FrameError("a message can't be inflated", CloseCode.invalid);
    };
    this.events.onMessage(inflated instanceof Promise ? inflated.then(finish, failed) : finish(inflated));
  }

  private readControl(piece: Uint8Array): void {
    const payload = this.control === undefined ? piece : joinBytes([this.control, piece]);
    this.control = this.frames.remaining > 0 ? payload : undefined;
    if (this.control !== undefined) return;
    if (this.frames.opcode === Opcode.ping) this.events.onPing(payload);
    if (this.frames.opcode !== Opcode.close) return;
    if (payload.length === 0) return this.events.onCloseFrame(CloseCode.none, "");
    const code = (payload[0] as number) * 256 + (payload[1] ?? Number.NaN);
    if (!isSendableCode(code)) throw new FrameError("the close code is not valid");
    this.events.onCloseFrame(code, asText(payload.subarray(2)));
  }

  private tooBig(): FrameError {
    return new FrameError(`a message is larger than ${this.maxBytes} bytes`, CloseCode.tooBig);
  }
}

export function bytesOf(message: string | ArrayBuffer | ArrayBufferView): Uint8Array {
  if (typeof message === "string") return utf8Bytes(message);
  if (message instanceof Uint8Array) return message;
  if (message instanceof ArrayBuffer) return new Uint8Array(message);
  if (ArrayBuffer.isView(message)) return new Uint8Array(message.buffer, message.byteOffset, message.byteLength);
  throw new TypeError("A message must be a string or bytes.");
}

import { ByteCollector, latin1Text } from "../text/bytes.ts";
import { ERROR, Http2Error } from "./errors.ts";
import { FLAG, FRAME, HEADER_BYTES, MAX_NUMBER, MAX_PAYLOAD_BYTES, numberAt, PREFACE, SETTING } from "./frames.ts";

/** A connection's frames, each checked by the rules that need no knowledge of streams. */
export interface FrameEvents {
  /** `counted` includes the padding. */
  onDataFrame(id: number, content: Uint8Array, counted: number, ends: boolean): void;
  /** A whole header block, which is valid only during the call. */
  onHeaderBlock(id: number, bytes: Uint8Array, start: number, end: number, ends: boolean): void;
  onReset(id: number, code: number): void;
  onSettings(settings: readonly (readonly [id: number, value: number])[]): void;
  onSettingsAck(): void;
  onPing(payload: string): void;
  onGoAway(lastId: number, code: number): void;
  onWindowUpdate(id: number, increment: number): void;
  /** A frame that carries no request or body, and so counts towards the flood limit. */
  onOverhead(): void;
}

/** For each type that has them: its fixed length, and whether it belongs to a stream (true) or to the connection (false). */
const SHAPES: readonly ({ readonly length?: number; readonly onStream?: boolean } | undefined)[] = [
  { onStream: true },
  { onStream: true },
  { onStream: true, length: 5 },
  { onStream: true, length: 4 },
  { onStream: false },
  { onStream: true },
  { onStream: false, length: 8 },
  { onStream: false },
  { length: 4 },
  { onStream: true },
];
/** Only a header block's last fragment has reason to be this small; others count as overhead. */
const SMALL_FRAGMENT_BYTES = 128;

function violation(message: string): Http2Error {
  return new Http2Error(ERROR.protocol, message);
}

function wrongSize(): Http2Error {
  return new Http2Error(ERROR.frameSize, "a frame has the wrong length");
}

/** Cuts bytes that arrive in any pieces into frames. It does no I/O, and throws `Http2Error`. */
export class FrameReader {
  /** Set by the owner to have the rest of the input ignored. */
  stopped = false;
  private readonly events: FrameEvents;
  private readonly maxBlockBytes: number;
  private readonly partial = new ByteCollector();
  private preface: string;
  private sawSettings = false;
  /** A header block that waits for its CONTINUATION frames. */
  private block: { readonly id: number; readonly ends: boolean; readonly bytes: ByteCollector } | undefined = undefined;

  constructor(events: FrameEvents, expectsPreface: boolean, maxBlockBytes: number) {
    this.events = events;
    this.preface = expectsPreface ? PREFACE : "";
    this.maxBlockBytes = maxBlockBytes;
  }

  get withinBlock(): boolean {
    return this.block !== undefined;
  }

  read(bytes: Uint8Array): void {
    let at = this.preface === "" ? 0 : this.readPreface(bytes);
    if (this.partial.length > 0) at = this.completePartial(bytes, at);
    while (bytes.length - at >= HEADER_BYTES && !this.stopped) {
      const end = at + sizeOfFrame(bytes, at);
      if (end > bytes.length) break;
      this.readFrame(bytes, at, end);
      at = end;
    }
    if (at < bytes.length && !this.stopped) this.partial.add(bytes.subarray(at));
  }

  private readPreface(bytes: Uint8Array): number {
    const count = Math.min(bytes.length, this.preface.length);
    if (!this.preface.startsWith(latin1Text(bytes, 0, count))) throw violation("the connection preface is wrong");
    this.preface = this.preface.slice(count);
    return count;
  }

  private completePartial(bytes: Uint8Array, start: number): number {
    const { partial } = this;
    let at = start;
    for (;;) {
      const size = partial.length < HEADER_BYTES ? HEADER_BYTES : sizeOfFrame(partial.view(), 0);
      if (partial.length === size) break;
      if (at === bytes.length) return at;
      const piece = bytes.subarray(at, at + size - partial.length);
      partial.add(piece);
      at += piece.length;
    }
    const frame = partial.take();
    this.readFrame(frame, 0, frame.length);
    return at;
  }

  private readFrame(bytes: Uint8Array, at: number, end: number): void {
    const { events, block } = this;
    const type = bytes[at + 3] as number;
    const flags = bytes[at + 4] as number;
    const id = numberAt(bytes, at + 5);
    const start = at + HEADER_BYTES;
    const shape = SHAPES[type];
    if (!this.sawSettings && (type !== FRAME.settings || flags & FLAG.ack))
      throw violation("the first frame is not SETTINGS");
    if (block === undefined ? type === FRAME.continuation : type !== FRAME.continuation || id !== block.id)
      throw violation("a header block's frames are out of order");
    if (shape?.onStream === (id === 0)) throw violation("a frame has the wrong stream id for its type");
    if (shape?.length !== undefined && shape.length !== end - start) throw wrongSize();
    switch (type) {
      case FRAME.data: {
        const content = bytes.subarray(
          flags & FLAG.padded ? start + 1 : start,
          end - paddingOf(bytes, start, end, flags, 0),
        );
        return events.onDataFrame(id, content, end - start, (flags & FLAG.endStream) !== 0);
      }
      case FRAME.headers:
        return this.readHeaders(bytes, start, end, flags, id);
      case FRAME.continuation:
        return this.addFragment(bytes.subarray(start, end), flags);
      case FRAME.reset:
        return events.onReset(id, numberAt(bytes, start));
      case FRAME.settings:
        return this.readSettings(bytes, start, end, flags);
      case FRAME.push:
        throw violation("PUSH_PROMISE is not allowed");
      case FRAME.ping:
        return flags & FLAG.ack ? events.onOverhead() : events.onPing(latin1Text(bytes, start, end));
      case FRAME.goaway:
        if (end - start < 8) throw wrongSize();
        return events.onGoAway(numberAt(bytes, start), numberAt(bytes, start + 4));
      case FRAME.window:
        return events.onWindowUpdate(id, numberAt(bytes, start));
      default:
        // Priorities are only advice, and unknown types must be ignored (sections 5.3.2 and 5.5).
        if (type === FRAME.priority) checkDependency(bytes, start, id);
        events.onOverhead();
    }
  }

  private readHeaders(bytes: Uint8Array, start: number, end: number, flags: number, id: number): void {
    const priorityBytes = flags & FLAG.priority ? 5 : 0;
    const to = end - paddingOf(bytes, start, end, flags, priorityBytes);
    const from = start + (flags & FLAG.padded ? 1 : 0) + priorityBytes;
    const ends = (flags & FLAG.endStream) !== 0;
    if (priorityBytes > 0) checkDependency(bytes, from - priorityBytes, id);
    if (flags & FLAG.endHeaders) return this.events.onHeaderBlock(id, bytes, from, to, ends);
    this.block = { id, ends, bytes: new ByteCollector() };
    this.addFragment(bytes.subarray(from, to), flags);
  }

  private addFragment(fragment: Uint8Array, flags: number): void {
    const { id, ends, bytes } = this.block as NonNullable<FrameReader["block"]>;
    if (bytes.length + fragment.length > this.maxBlockBytes)
      throw new Http2Error(ERROR.enhanceYourCalm, "a header block is larger than twice limits.head_bytes");
    bytes.add(fragment);
    if (flags & FLAG.endHeaders) {
      this.block = undefined;
      this.events.onHeaderBlock(id, bytes.view(), 0, bytes.length, ends);
    } else if (fragment.length < SMALL_FRAGMENT_BYTES) this.events.onOverhead();
  }

  private readSettings(bytes: Uint8Array, start: number, end: number, flags: number): void {
    if (flags & FLAG.ack ? end > start : (end - start) % 6 !== 0) throw wrongSize();
    if (flags & FLAG.ack) return this.events.onSettingsAck();
    const view = new DataView(bytes.buffer, bytes.byteOffset + start, end - start);
    const settings = Array.from(
      { length: (end - start) / 6 },
      (_, at) => [view.getUint16(6 * at), view.getUint32(6 * at + 2)] as const,
    );
    for (const [id, value] of settings) checkSetting(id, value);
    this.sawSettings = true;
    this.events.onSettings(settings);
  }
}

function sizeOfFrame(bytes: Uint8Array, at: number): number {
  const length = ((bytes[at] as number) << 16) | ((bytes[at + 1] as number) << 8) | (bytes[at + 2] as number);
  if (length > MAX_PAYLOAD_BYTES) throw new Http2Error(ERROR.frameSize, "a frame is too large");
  return HEADER_BYTES + length;
}

/** `fixed` is the size of the fields between the padding's length and the content. */
function paddingOf(bytes: Uint8Array, start: number, end: number, flags: number, fixed: number): number {
  const room = end - start - fixed - (flags & FLAG.padded ? 1 : 0);
  if (room < 0) throw wrongSize();
  const padding = flags & FLAG.padded ? (bytes[start] as number) : 0;
  if (padding > room) throw violation("a frame's padding is longer than the frame");
  return padding;
}

// RFC 7540 section 5.3.1.
function checkDependency(bytes: Uint8Array, at: number, id: number): void {
  if (numberAt(bytes, at) === id) throw violation("a stream depends on itself");
}

// Section 6.5.2, and RFC 8441 section 3.
function checkSetting(id: number, value: number): void {
  if (id === SETTING.window && value > MAX_NUMBER)
    throw new Http2Error(ERROR.flowControl, "the initial window is too large");
  const isFlag = id === SETTING.enablePush || id === SETTING.connectProtocol;
  if (isFlag ? value > 1 : id === SETTING.frameSize && (value < MAX_PAYLOAD_BYTES || value >= 2 ** 24))
    throw violation("a setting is out of range");
}

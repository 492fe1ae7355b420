// RFC 9113 sections 4 and 6. What we send is Latin-1 text, apart from bodies.
import { uint32Text } from "../text/bytes.ts";

export const PREFACE = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
export const FRAME = {
  data: 0,
  headers: 1,
  priority: 2,
  reset: 3,
  settings: 4,
  push: 5,
  ping: 6,
  goaway: 7,
  window: 8,
  continuation: 9,
} as const;
export const FLAG = { endStream: 1, ack: 1, endHeaders: 4, padded: 8, priority: 32 } as const;
export const SETTING = {
  tableSize: 1,
  enablePush: 2,
  streams: 3,
  window: 4,
  frameSize: 5,
  headerListSize: 6,
  connectProtocol: 8,
} as const;
export const HEADER_BYTES = 9;
/** The default, which we keep in both directions: larger frames would only delay other streams. */
export const MAX_PAYLOAD_BYTES = 16384;
export const FIRST_WINDOW = 65535;
/** The receive window that each stream starts with, and so the most that is buffered of a body that nobody reads. */
export const STREAM_WINDOW = 256 * 1024;
/** The streams' own windows bound memory, so this one is replenished as data arrives, read or not. */
export const CONNECTION_WINDOW = 32 << 20;
/** The largest window, and the largest stream id. */
export const MAX_NUMBER = 2 ** 31 - 1;

export function frameHeader(type: number, flags: number, id: number, length: number): string {
  return String.fromCharCode(
    0,
    length >> 8,
    length & 0xff,
    type,
    flags,
    id >>> 24,
    (id >> 16) & 0xff,
    (id >> 8) & 0xff,
    id & 0xff,
  );
}

export function frameText(type: number, flags: number, id: number, payload: string): string {
  return frameHeader(type, flags, id, payload.length) + payload;
}

export function resetFrame(id: number, code: number): string {
  return frameText(FRAME.reset, 0, id, uint32Text(code));
}

export function windowFrame(id: number, increment: number): string {
  return frameText(FRAME.window, 0, id, uint32Text(increment));
}

/** What we open a connection with: our SETTINGS, and the rest of the connection's window. */
export function openingFrames(isServer: boolean, streams: number, maxBlockBytes: number, webSockets: boolean): string {
  const setting = (id: number, value: number): string => `\0${String.fromCharCode(id)}${uint32Text(value)}`;
  const own = isServer
    ? setting(SETTING.streams, streams) + setting(SETTING.connectProtocol, Number(webSockets))
    : setting(SETTING.enablePush, 0);
  const all = own + setting(SETTING.window, STREAM_WINDOW) + setting(SETTING.headerListSize, maxBlockBytes);
  return (
    (isServer ? "" : PREFACE) + frameText(FRAME.settings, 0, 0, all) + windowFrame(0, CONNECTION_WINDOW - FIRST_WINDOW)
  );
}

/** HEADERS, and as many CONTINUATION frames as the block needs. */
export function headersFrames(id: number, block: string, endsStream: boolean): string {
  let text = "";
  for (let at = 0; at === 0 || at < block.length; at += MAX_PAYLOAD_BYTES) {
    const last = at + MAX_PAYLOAD_BYTES >= block.length;
    const flags = (at === 0 && endsStream ? FLAG.endStream : 0) | (last ? FLAG.endHeaders : 0);
    text += frameText(
      at === 0 ? FRAME.headers : FRAME.continuation,
      flags,
      id,
      at === 0 && last ? block : block.slice(at, at + MAX_PAYLOAD_BYTES),
    );
  }
  return text;
}

/** Four bytes without their first bit, which is reserved in stream ids and window sizes. */
export function numberAt(bytes: Uint8Array, at: number): number {
  const high = (((bytes[at] as number) & 0x7f) << 24) | ((bytes[at + 1] as number) << 16);
  return high | ((bytes[at + 2] as number) << 8) | (bytes[at + 3] as number);
}

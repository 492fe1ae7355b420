// The format of HTTP over WebSocket, shared by the server and the client. docs/reference/wire-format.md specifies it.
import { uint32Text } from "../text/bytes.ts";

export const SUBPROTOCOL = "portico.v1";
export const HEADER_BYTES = 9;
/** The body bytes that each side may send on a request before it has been granted more. */
export const INITIAL_WINDOW = 256 * 1024;
export const MAX_ID = 0xffff_ffff;

export const Type = { hello: 0, request: 1, response: 2, data: 3, end: 4, cancel: 5, credit: 6 } as const;

export type HeaderList = [name: string, value: string][];

export interface Hello {
  /** How many requests may be in flight. */
  readonly requests: number;
  /** The largest WebSocket message that the server takes. */
  readonly message: number;
}

export interface WireRequest {
  readonly method: string;
  readonly url: string;
  readonly headers: HeaderList;
  readonly body: boolean;
}

export interface WireResponse {
  readonly status: number;
  readonly reason: string;
  readonly headers: HeaderList;
}

export interface WireFrame {
  readonly type: number;
  readonly id: number;
  readonly payload: Uint8Array;
}

export class WireError extends Error {}

/** What goes before a payload, as Latin-1 text. */
export function wireHeader(type: number, id: number, length: number): string {
  return String.fromCharCode(type) + uint32Text(id) + uint32Text(length);
}

export function readUint32(bytes: Uint8Array, at: number): number {
  if (at + 4 > bytes.length) throw new WireError("a frame is cut short");
  let value = 0;
  for (let index = at; index < at + 4; index++) value = value * 256 + (bytes[index] as number);
  return value;
}

/** The frames of one WebSocket message. */
export function* wireFrames(message: Uint8Array): Generator<WireFrame, void, void> {
  for (let at = 0; at < message.length; ) {
    const end = at + HEADER_BYTES + readUint32(message, at + 5);
    if (end > message.length) throw new WireError("a frame is cut short");
    yield {
      type: message[at] as number,
      id: readUint32(message, at + 1),
      payload: message.subarray(at + HEADER_BYTES, end),
    };
    at = end;
  }
}

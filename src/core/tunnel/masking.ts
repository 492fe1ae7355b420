// A client masks what it sends (RFC 6455 section 5.3). It masks a copy, as the bytes that it is given may be shared.

import type { Socket } from "../platform/sockets.ts";
import { latin1Bytes } from "../text/bytes.ts";
import { applyMask, maskedFrameHeader } from "../websocket/frames.ts";

const SLAB_BYTES = 64 * 1024;
const SMALL_BYTES = 8 * 1024;
const PIECE_BYTES = 128 * 1024;

/** For large frames, which the socket copies at once. */
const scratch = new Uint8Array(PIECE_BYTES);
/** For small ones, which it may hold back to share a packet. No part of a slab is used twice. */
let slab = new Uint8Array(0);
let slabUsed = 0;
const masks = new Int32Array(1024);
let masksUsed = masks.length;

function nextMask(): number {
  if (masksUsed === masks.length) {
    crypto.getRandomValues(masks);
    masksUsed = 0;
  }
  return masks[masksUsed++] as number;
}

const encoder = new TextEncoder();

function copyText(text: string, to: Uint8Array, start: number): void {
  // ASCII is the same in UTF-8, and the runtime copies that many times faster.
  if (text === "" || encoder.encodeInto(text, to.subarray(start, start + text.length)).read === text.length) return;
  for (let at = 0; at < text.length; at++) to[start + at] = text.charCodeAt(at);
}

/** Only binary data is ever long, and it may go as several messages. */
export function sendMasked(socket: Socket, opcode: number, before: string, bytes: Uint8Array, after: string): void {
  const length = before.length + bytes.length + after.length;
  if (length > SMALL_BYTES) {
    for (const part of [latin1Bytes(before), bytes, latin1Bytes(after)]) sendLarge(socket, opcode, part);
    return;
  }
  if (slabUsed + length > slab.length) [slab, slabUsed] = [new Uint8Array(SLAB_BYTES), 0];
  const [copy, mask] = [slab.subarray(slabUsed, slabUsed + length), nextMask()];
  // Masking goes by words, so each copy starts on one.
  slabUsed += (length + 3) & ~3;
  copyText(before, copy, 0);
  copy.set(bytes, before.length);
  copyText(after, copy, length - after.length);
  applyMask(copy, 0, length, mask);
  socket.writeFramed(maskedFrameHeader(opcode, length, mask), copy);
}

function sendLarge(socket: Socket, opcode: number, bytes: Uint8Array): void {
  for (let at = 0; at < bytes.length; at += PIECE_BYTES) {
    const [piece, mask] = [bytes.subarray(at, at + PIECE_BYTES), nextMask()];
    const header = maskedFrameHeader(opcode, piece.length, mask);
    scratch.set(piece);
    applyMask(scratch, 0, piece.length, mask);
    socket.writeAll([header, scratch.subarray(0, piece.length)], header.length + piece.length);
  }
}

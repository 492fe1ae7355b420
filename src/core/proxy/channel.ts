// What carries one request to an app and its response back: an HTTP/1.1 connection, or a stream of an HTTP/2 one.

import type { Client } from "../http/exchange.ts";
import type { Fields } from "../http/fields.ts";
import type { ParsedResponse } from "../http1/response-parser.ts";
import type { Socket, StartTransfer } from "../platform/sockets.ts";
import type { Failure, Visitor } from "./dial.ts";

export const MAX_INTERIM_RESPONSES = 100;

/** A request's head, in whichever form the protocol wants. */
export interface OutgoingHead {
  readonly method: string;
  readonly target: string;
  /** A count of bytes or `UNKNOWN_LENGTH`. */
  readonly bodyLength: number;
  /** The protocols to offer in `Upgrade`. */
  readonly upgrade: string | undefined;
  /** Whether the client has said that it reads trailers, which gRPC servers insist on. */
  readonly wantsTrailers: boolean;
  /** With Host, and without the fields about a connection. */
  fields(): Fields;
  /** The same as HTTP/1.1 lines. */
  lines(): string;
}

/** Whoever sent a request on a channel. */
export interface ResponseReader {
  /** In place of the app's own `limits.upstream_seconds`. */
  readonly upstreamSeconds?: number | undefined;
  onInterim(response: ParsedResponse): void;
  /** The connection is the reader's from here on. */
  onSwitch(response: ParsedResponse, socket: Socket, early: Uint8Array): void;
  onResponse(response: ParsedResponse): void;
  onContent(bytes: Uint8Array): void;
  /** Offers the rest of a long body straight from the app's socket. */
  readonly transferContent?: StartTransfer;
  /** Everything received so far has been delivered, and more of the response is to come. */
  onCaughtUp(): void;
  onComplete(last: Uint8Array | undefined, trailers: Fields | undefined): void;
  /** `stale`: a reused connection closed before any response, so the app had probably closed it as idle. */
  onBroken(failure: Failure, stale: boolean): void;
  /** The app is ready for more of the request body. */
  onWritable(): void;
}

export interface Channel {
  /** Undefined without TLS. */
  readonly tlsName: string | undefined;
  /** The address that the app's name led to. */
  readonly address: string | undefined;
  /** The only client that may use it, once it has carried a sign-in that holds for a whole connection. */
  owner: Client | undefined;
  readonly requestSent: boolean;
  /** Reports failures to `reader` until `begin` sends the head. */
  reserve(reader: ResponseReader): void;
  /** Sends the head. `endBody` has to follow, even if there is no body. */
  begin(head: OutgoingHead, reader: ResponseReader): void;
  /** After a false, wait for `onWritable`. */
  sendBody(bytes: Uint8Array): boolean;
  /** Sends more of a body of known length. `onWritable` follows. */
  readonly transferBody?: StartTransfer;
  endBody(trailers: Fields | undefined): void;
  pause(): void;
  resume(): void;
  /** Gives up on the response. No event follows. */
  close(): void;
}

export interface OpenEvents {
  readonly visitor?: Visitor;
  /** Must begin a request, reserve or close the channel before it returns. */
  onOpen(channel: Channel): void;
  onFailure(failure: Failure): void;
}

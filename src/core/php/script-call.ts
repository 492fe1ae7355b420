import { ErrorLines } from "../commands/error-lines.ts";
import { errorText } from "../errors.ts";
import type { Exchange, Responder } from "../http/exchange.ts";
import { statusAllowsBody, UNKNOWN_LENGTH } from "../http/framing.ts";
import { sendAppDown } from "../http/pages.ts";
import { ProtocolError } from "../http/protocol-error.ts";
import type { ResponseHead } from "../http/response.ts";
import { reasonFor } from "../http/status.ts";
import { HeadReader } from "../http1/head-reader.ts";
import { parseResponse } from "../http1/response-parser.ts";
import type { Timed } from "../net/ticker.ts";
import type { Socket, SocketHandler } from "../platform/sockets.ts";
import type { App } from "../proxy/app.ts";
import { fileToSend, relayedHead } from "../proxy/forwarding.ts";
import { MAX_CONTENT_BYTES, RECORD, RecordReader, recordHeader } from "./fastcgi.ts";
import { ScriptOutput } from "./script-output.ts";
import type { ScriptBody, SpoolContext } from "./spool.ts";

/** One request on its way to php-fpm and back, on a connection of its own so that it holds no PHP process afterwards. */
export class ScriptCall implements Responder, SocketHandler, Timed {
  deadline = Number.POSITIVE_INFINITY;
  private readonly exchange: Exchange;
  private readonly app: App;
  private readonly body: ScriptBody | undefined;
  private readonly output: ScriptOutput;
  private readonly records = new RecordReader();
  private readonly heads = new HeadReader("lenient");
  private readonly errors: ErrorLines;
  private socket: Socket | undefined;
  private releaseApp: (() => void) | undefined;
  private bodySent = false;
  private reading = false;
  /** How much of the response's body is still owed; undefined before its head. */
  private owed: number | undefined;
  private over = false;

  constructor(context: SpoolContext, exchange: Exchange, app: App, body: ScriptBody | undefined) {
    this.exchange = exchange;
    this.app = app;
    this.body = body;
    this.output = new ScriptOutput(context, exchange, {
      pause: () => this.socket?.pause(),
      resume: () => this.socket?.resume(),
    });
    this.errors = new ErrorLines((line) => app.context.log.message("warn", `${app.place.domain}: ${line}`));
  }

  start(requestStart: string): void {
    const { exchange } = this;
    exchange.responder = this;
    this.app.dialRaw(
      { client: this.exchange.client, host: this.exchange.request.host },
      (socket, release) => {
        this.socket = socket;
        this.releaseApp = release;
        socket.handler = this;
        if (this.over) return this.close();
        this.app.ticker.watch(this);
        socket.writeFramed(requestStart);
        if (this.body === undefined) this.endBody();
        else this.onDrain();
      },
      ({ note, timedOut }) => this.fail(note, timedOut),
    );
  }

  private sendPiece(bytes: Uint8Array): boolean {
    const socket = this.socket as Socket;
    for (let at = 0; at < bytes.length; at += MAX_CONTENT_BYTES) {
      const piece = bytes.subarray(at, at + MAX_CONTENT_BYTES);
      socket.writeFramed(recordHeader(RECORD.stdin, piece.length), piece);
    }
    this.awaitApp(socket.congested);
    return !socket.congested;
  }

  private endBody(): void {
    this.bodySent = true;
    this.socket?.writeFramed(recordHeader(RECORD.stdin, 0));
    this.awaitApp(true);
  }

  /** Called when either the client or PHP's socket drains, so both directions are resumed. */
  onDrain(): void {
    const { socket, body } = this;
    this.output.onDrain();
    if (this.over || this.bodySent || this.reading || body === undefined || socket === undefined || socket.congested)
      return;
    this.awaitApp(false);
    this.sendBody(body).catch((error: unknown) => this.fail(errorText(error)));
  }

  onData(bytes: Uint8Array): void {
    try {
      for (const { type, piece, last } of this.records.read(bytes)) {
        if (this.over) return;
        if (type === RECORD.stdout && piece.length > 0) this.onOutput(piece);
        else if (type === RECORD.stderr) this.errors.add(piece);
        else if (type === RECORD.end && last) return this.complete();
      }
      if (!this.over) this.exchange.flush();
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.fail(error.message);
    }
  }

  onEnd(): void {
    this.fail("it closed the connection before its answer was complete");
  }

  onClose(): void {
    this.onEnd();
  }

  onDeadline(): void {
    this.fail("no answer in time (limits.upstream_seconds)", true);
  }

  onCancel(): void {
    this.output.close();
    this.close();
  }

  private async sendBody(body: ScriptBody): Promise<void> {
    this.reading = true;
    for (let flowing = true; flowing && !this.over; ) {
      const piece = await body.read();
      if (piece.length === 0) return this.endBody();
      flowing = this.sendPiece(piece);
    }
    this.reading = false;
  }

  private awaitApp(waiting: boolean): void {
    const { ticker } = this.app;
    const { limits } = this.exchange;
    this.deadline =
      waiting && this.owed === undefined ? ticker.deadlineIn(limits.upstreamSeconds) : Number.POSITIVE_INFINITY;
  }

  private onOutput(piece: Uint8Array): void {
    let content = piece;
    if (this.owed === undefined) {
      const text = this.heads.read(piece, 0, this.app.limits.headBytes);
      if (text === undefined) return;
      const head = scriptHead(text);
      const isSized = head.length !== UNKNOWN_LENGTH;
      const isEmpty = this.exchange.request.method === "HEAD" || !statusAllowsBody(head.status);
      this.owed = isEmpty ? 0 : isSized ? head.length : Number.POSITIVE_INFINITY;
      this.awaitApp(false);
      this.exchange.respond(head);
      content = piece.subarray(this.heads.offset);
    }
    // A script may print more than the length that it gave, which the client would take for the next response.
    if (content.length > this.owed) content = content.subarray(0, this.owed);
    this.owed -= content.length;
    if (content.length > 0) this.output.write(content);
  }

  private complete(): void {
    const { owed } = this;
    if (owed === undefined || (owed > 0 && Number.isFinite(owed))) return this.onEnd();
    this.close();
    this.output.end();
  }

  private fail(cause: string, timedOut = false): void {
    if (this.over) return;
    this.onCancel();
    const detail = "Portico is working, but PHP gave no answer. Portico's log has the details.";
    sendAppDown(this.exchange, timedOut ? 504 : 502, detail, `php: ${cause}`);
  }

  private close(): void {
    if (!this.over) this.body?.close();
    this.over = true;
    this.errors.end();
    this.app.ticker.forget(this);
    this.socket?.destroy();
    this.releaseApp?.();
    this.releaseApp = undefined;
  }
}

/** FastCGI frames the body, so a script's Transfer-Encoding means nothing. Nor does a length that is no number. */
const MEANINGLESS_LINE = /^(?:transfer-encoding[ \t]*:|content-length[ \t]*:(?![ \t]*\d+[ \t]*\r?\n)).*\r?\n/gim;

/** A CGI response's head (RFC 3875 section 6). */
function scriptHead(text: string): ResponseHead {
  const parsed = parseResponse(`HTTP/1.1 200 OK\r\n${text.replace(MEANINGLESS_LINE, "")}`, true);
  const { fields } = parsed;
  const line = fields.get("status") ?? (fields.has("location") ? "302" : "200");
  const [, status, reason] = /^(?:HTTP\/[\d.]+ +)?([2-5]\d\d)(?!\d)[ \t]*(.+)?$/s.exec(line) ?? [];
  if (status === undefined) throw new ProtocolError("its Status header is malformed");
  const unsent = fileToSend(fields);
  if (unsent !== undefined) throw new ProtocolError(unsent);
  fields.remove((key) => key === "status");
  return relayedHead({ ...parsed, status: Number(status), reason: reason ?? reasonFor(Number(status)) });
}

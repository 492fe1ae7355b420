import { Buffer } from "node:buffer";
import { createHash, randomBytes } from "node:crypto";
import http from "node:http";
import https from "node:https";
import type { Duplex } from "node:stream";
import type { SocketEvent, SocketLike } from "../../browser/client/socket-calls.ts";
import { CloseCode, frameHeader, Opcode } from "../../core/websocket/frames.ts";

// RFC 6455 section 4.2.
const GUID = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11";
const CLOSING_MS = 1000;

/** As much of a WebSocket client as a link needs: binary messages, and no extensions. */
export class ClientSocket implements SocketLike {
  binaryType = "arraybuffer";
  private readonly listeners = new Map<string, (event: SocketEvent) => void>();
  private readonly request: http.ClientRequest;
  private socket: Duplex | undefined;
  private input: Buffer = Buffer.alloc(0);
  private readonly fragments: Buffer[] = [];

  constructor(url: string, protocol: string) {
    const key = randomBytes(16).toString("base64");
    const headers = {
      Connection: "Upgrade",
      Upgrade: "websocket",
      "Sec-WebSocket-Version": "13",
      "Sec-WebSocket-Key": key,
      "Sec-WebSocket-Protocol": protocol,
    };
    this.request = (url.startsWith("wss:") ? https : http)
      .get(url.replace(/^ws/, "http"), { headers, agent: false })
      .on("error", ({ message }) => this.emit("error", { message }))
      .on("response", ({ statusCode }) => this.emit("error", { message: `the server answered ${statusCode}` }))
      .on("upgrade", (response, socket, early) => {
        this.socket = socket.setNoDelay();
        socket.on("error", ({ message }) => this.emit("error", { message }));
        socket.on("close", () => this.emit("close", { code: CloseCode.abnormal }));
        socket.on("end", () => socket.destroy());
        const accepted =
          response.headers["sec-websocket-accept"] ===
          createHash("sha1")
            .update(key + GUID)
            .digest("base64");
        if (!accepted || response.headers["sec-websocket-protocol"] !== protocol) {
          return this.emit("error", { message: `the server does not speak ${protocol}` });
        }
        socket.on("data", (bytes: Buffer) => this.receive(bytes));
        this.receive(early);
      });
  }

  /** One listener for each type. */
  addEventListener(type: string, listener: (event: SocketEvent) => void): void {
    this.listeners.set(type, listener);
  }

  send(data: Uint8Array): void {
    this.write(Opcode.binary, data);
  }

  close(): void {
    const { socket } = this;
    if (socket === undefined) return void this.request.destroy();
    this.write(Opcode.close, Uint8Array.of(CloseCode.normal >> 8, CloseCode.normal & 0xff));
    socket.end();
    setTimeout(() => socket.destroy(), CLOSING_MS).unref();
  }

  private emit(type: string, event: SocketEvent): void {
    this.listeners.get(type)?.(event);
  }

  private write(opcode: number, payload: Uint8Array): void {
    if (!this.socket?.writable) return;
    const header = Buffer.from(frameHeader(opcode, payload.length), "latin1");
    const mask = randomBytes(4);
    const frame = Buffer.concat([header, mask, payload]);
    const start = header.length + mask.length;
    frame[1] = frame.readUInt8(1) | 0x80;
    for (let at = 0; at < payload.length; at++) frame[start + at] = (payload[at] as number) ^ (mask[at & 3] as number);
    this.socket.write(frame);
  }

  private receive(bytes: Buffer): void {
    let input = this.input.length === 0 ? bytes : Buffer.concat([this.input, bytes]);
    while (input.length >= 2) {
      const short = input.readUInt8(1) & 0x7f;
      const start = short < 126 ? 2 : short === 126 ? 4 : 10;
      if (input.length < start) break;
      const end =
        start + (short < 126 ? short : short === 126 ? input.readUInt16BE(2) : Number(input.readBigUInt64BE(2)));
      if (input.length < end) break;
      this.onFrame(input.readUInt8(0), input.subarray(start, end));
      input = input.subarray(end);
    }
    this.input = input;
  }

  private onFrame(first: number, payload: Buffer): void {
    const opcode = first & 0x0f;
    if (opcode === Opcode.ping) this.write(Opcode.pong, payload);
    else if (opcode === Opcode.close) {
      const code = payload.length < 2 ? CloseCode.none : payload.readUInt16BE(0);
      this.emit("close", { code, reason: payload.toString("utf8", 2) });
    } else if (opcode < Opcode.close) {
      this.fragments.push(payload);
      if ((first & 0x80) !== 0) this.emit("message", { data: Buffer.concat(this.fragments.splice(0)) });
    }
  }
}

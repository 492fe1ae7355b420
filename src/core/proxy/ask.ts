import type { ParsedResponse } from "../http/response-parser.ts";
import { ByteCollector, NO_BYTES } from "../text/bytes.ts";
import type { Upstream } from "./upstream.ts";
import type { ResponseReader, UpstreamConnection } from "./upstream-connection.ts";

export interface Question {
  readonly tlsName: string | undefined;
  /** A whole HTTP/1.1 request, in ASCII. Without one, connecting is the answer. */
  readonly request: string | undefined;
  readonly seconds: number;
  /** With 0, the head is the answer. */
  readonly maxBodyBytes: number;
  readonly signal?: AbortSignal;
}

export interface Answer extends Pick<ParsedResponse, "status" | "fields"> {
  readonly body: Uint8Array;
}

/** A request of our own, on a connection of its own. Rejects with a message that names the address. */
export function ask(upstream: Upstream, question: Question): Promise<Answer | undefined> {
  const { tlsName, request, seconds, maxBodyBytes, signal } = question;
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const body = new ByteCollector();
    let connection: UpstreamConnection | undefined;
    let head: ParsedResponse | undefined;
    const finish = (problem?: string): void => {
      stopTimer();
      stopOpening();
      connection?.close();
      signal?.removeEventListener("abort", abort);
      if (problem === undefined) resolve(head && { ...head, body: body.take() });
      else reject(new Error(problem));
    };
    const fail = (cause: string): void => finish(`${upstream.label}: ${cause}`);
    const abort = (): void => fail("the request was called off");
    const reader: ResponseReader = {
      method: request?.slice(0, request.indexOf(" ")) ?? "",
      onInterim() {},
      onLull() {},
      onWritable() {},
      onResponse(response) {
        head = response;
        if (maxBodyBytes === 0) finish();
      },
      onContent(bytes) {
        body.add(bytes);
        if (body.length > maxBodyBytes) fail(`its answer is larger than ${maxBodyBytes} bytes`);
      },
      onComplete(last) {
        body.add(last ?? NO_BYTES);
        finish();
      },
      onSwitch: () => fail("it switched protocols unasked"),
      onBroken: ({ note }) => finish(note),
    };
    const stopTimer = upstream.app.services.platform.clock.after(seconds * 1000, () =>
      fail(`no answer in ${seconds} s`),
    );
    const stopOpening = upstream.open(tlsName, {
      onFailure: ({ note }) => finish(note),
      onOpen(opened) {
        connection = opened;
        if (request === undefined) return finish();
        opened.lend(reader);
        opened.socket.writeFramed(request);
      },
    });
    signal?.addEventListener("abort", abort);
  });
}

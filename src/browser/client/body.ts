/** How much of a `Request`'s body is read, and for how long, to learn whether it has a length. */
const PEEK_BYTES = 8 << 20;
const PEEK_MS = 100;

/** A blob has a length and can be resent after a redirect, unlike a stream. */
export type Body = Blob | ReadableStream<Uint8Array> | undefined;

/** A `Request` does not tell whether it was made from a stream, which may be endless. */
async function peek(stream: ReadableStream<Uint8Array>): Promise<Body> {
  const reader = stream.getReader();
  const pieces: Uint8Array<ArrayBuffer>[] = [];
  let timer: ReturnType<typeof setTimeout> | undefined;
  const late = new Promise<undefined>((resolve) => {
    timer = setTimeout(() => resolve(undefined), PEEK_MS);
  });
  let reading = reader.read();
  try {
    for (let size = 0; size <= PEEK_BYTES; reading = reader.read()) {
      const next = await Promise.race([reading, late]);
      if (next === undefined) break;
      if (next.done) return new Blob(pieces);
      if (!ArrayBuffer.isView(next.value)) throw new TypeError("A request's body must be a stream of bytes");
      pieces.push(next.value as Uint8Array<ArrayBuffer>);
      size += next.value.byteLength;
    }
  } finally {
    clearTimeout(timer);
  }
  // `pull` reports a failure later; this prevents an unhandled rejection until then.
  reading.catch(() => {});
  return new ReadableStream<Uint8Array>({
    start(controller) {
      for (const piece of pieces.splice(0)) controller.enqueue(piece);
    },
    async pull(controller) {
      const next = await reading;
      if (next.done) return controller.close();
      reading = reader.read();
      reading.catch(() => {});
      controller.enqueue(next.value);
    },
    cancel: (reason) => reader.cancel(reason),
  });
}

/** `given` is the `body` option that `request` was made with. */
export async function bodyOf(request: Request, given: unknown): Promise<Body> {
  const { method } = request;
  if (method === "GET" || method === "HEAD") return undefined;
  if (given instanceof Blob) return given;
  if (given === undefined || given === null) {
    if (request.body) return peek(request.body);
    // Where requests have no `body` property, it is undefined and not null.
    if (request.body === null && method !== "POST" && method !== "PUT") return undefined;
  } else if (given instanceof ReadableStream || (typeof given === "object" && Symbol.asyncIterator in given)) {
    if (request.body) return request.body;
  }
  return request.blob();
}

import { BodyReader } from "../http/body-reader.ts";
import type { Exchange } from "../http/exchange.ts";
import { UNKNOWN_LENGTH } from "../http/framing.ts";
import { NO_BYTES } from "../text/bytes.ts";
import { MAX_SPOOLED_BYTES, Spool, type SpoolContext } from "./spool.ts";

/** A request's body, received before PHP is given the request. */
export interface ScriptBody {
  readonly length: number;
  /** The next piece; empty at the end. */
  read(): Promise<Uint8Array>;
  close(): void;
}

/** What does not fit in the spool follows as it arrives. PHP must be told the length first, so without one that is undefined. */
export async function receiveBody(context: SpoolContext, exchange: Exchange): Promise<ScriptBody | undefined> {
  const { bodyLength } = exchange.request;
  const [reader, spool] = [new BodyReader(exchange), new Spool(context)];
  let length = 0;
  let state: "spooling" | "full" | "ended" = bodyLength > MAX_SPOOLED_BYTES ? "full" : "spooling";
  try {
    while (state === "spooling") {
      const piece = await reader.read();
      length += piece?.length ?? 0;
      if (piece === undefined) state = "ended";
      else if (!(await spool.add(piece))) state = "full";
    }
  } catch (error) {
    spool.close();
    throw error;
  }
  if (state === "full" && bodyLength === UNKNOWN_LENGTH) return void spool.close();
  const read = async (): Promise<Uint8Array> => {
    const piece = await spool.take();
    if (piece.length > 0 || state === "ended") return piece;
    // The reader takes the exchange's events at its first call, but they belong to the script's call by now.
    const { responder } = exchange;
    const next = reader.read();
    exchange.responder = responder;
    return (await next) ?? NO_BYTES;
  };
  const close = (): void => {
    spool.close();
    reader.onCancel();
  };
  return { length: state === "ended" ? length : bodyLength, read, close };
}

import type { Gateway } from "./exchange.ts";
import { type BodySink, Exchange } from "./exchange.ts";
import type { RequestHead } from "./request.ts";
import type { ResponseHead } from "./response.ts";

/** For an exchange that is not logged or counted. */
export function silentGateway({ limits, ticker }: Gateway): Gateway {
  return { limits, ticker, handle() {}, finished() {}, refused() {} };
}

/** A request with no body that we make for a client's sake. It is not logged, and its response does not go to the client. */
export abstract class SideRequest extends Exchange {
  constructor(request: RequestHead, { gateway, client }: Pick<Exchange, "gateway" | "client">) {
    super(silentGateway(gateway), request, client);
  }

  protected receiveBody(sink: BodySink): void {
    sink.onBodyEnd(undefined);
  }

  resumeBody(): void {}

  inform(): void {}
}

/** A side request of whose response only the head counts. */
export class HeadRequest extends SideRequest {
  readonly congested = false;
  /** Undefined if there was no response. */
  readonly head: Promise<ResponseHead | undefined>;
  private settle: (head: ResponseHead | undefined) => void = () => {};

  constructor(request: RequestHead, original: Pick<Exchange, "gateway" | "client">) {
    super(request, original);
    this.head = new Promise((resolve) => {
      this.settle = resolve;
    });
  }

  protected transmit(head: ResponseHead | undefined, _bytes: Uint8Array | undefined, last: boolean): boolean {
    if (head !== undefined) this.settle(head);
    if (!last) queueMicrotask(() => this.cancel("only its head was wanted"));
    return true;
  }

  protected cut(): void {}

  protected release(): void {
    this.settle(undefined);
  }
}

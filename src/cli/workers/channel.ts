import { type ErrorCode, errorText, PorticoError } from "../../core/errors.ts";

type Calls<Side> = { [Name in keyof Side]: (argument: never) => Promise<unknown> };

type Message =
  | { readonly id: number; readonly call: string; readonly argument: unknown }
  | { readonly id: number; readonly result?: unknown; readonly failure?: { code: ErrorCode; message: string } };

// JSON with maps and big integers. The runtimes' own structured messages don't all carry them.
function encode(message: Message): string {
  return JSON.stringify(message, (_key, value: unknown) => {
    if (value instanceof Map) return { $map: [...value] };
    return typeof value === "bigint" ? { $bigint: String(value) } : value;
  });
}

function decode(text: unknown): Message {
  return JSON.parse(String(text), (_key, value: { $map?: [unknown, unknown][]; $bigint?: string } | null) => {
    if (value?.$map !== undefined) return new Map(value.$map);
    return value?.$bigint === undefined ? value : BigInt(value.$bigint);
  });
}

/** Calls in both directions between two processes. */
export class Channel<Ours extends Calls<Ours>, Theirs extends Calls<Theirs>> {
  private readonly send: (text: string) => void;
  private readonly ours: Ours;
  private readonly waiting = new Map<number, { resolve(result: never): void; reject(error: Error): void }>();
  private lastId = 0;
  private ended: Error | undefined;

  constructor(send: (text: string) => void, ours: Ours) {
    this.send = send;
    this.ours = ours;
  }

  call<Name extends keyof Theirs & string>(
    name: Name,
    ...[argument]: Parameters<Theirs[Name]>
  ): ReturnType<Theirs[Name]> {
    return new Promise((resolve, reject) => {
      if (this.ended !== undefined) return reject(this.ended);
      this.waiting.set(++this.lastId, { resolve, reject });
      this.send(encode({ id: this.lastId, call: name, argument }));
    }) as ReturnType<Theirs[Name]>;
  }

  receive(text: unknown): void {
    const message = decode(text);
    const { id } = message;
    if ("call" in message) {
      const failureOf = (error: unknown) => ({
        code: error instanceof PorticoError ? error.code : "LISTEN",
        message: errorText(error),
      });
      this.ours[message.call as keyof Ours](message.argument as never).then(
        (result) => this.send(encode({ id, result })),
        (error: unknown) => this.send(encode({ id, failure: failureOf(error) })),
      );
      return;
    }
    const { result, failure } = message;
    if (failure === undefined) this.waiting.get(id)?.resolve(result as never);
    else this.waiting.get(id)?.reject(new PorticoError(failure.code, failure.message));
    this.waiting.delete(id);
  }

  /** The other process is gone. */
  end(error: Error): void {
    this.ended = error;
    for (const { reject } of this.waiting.values()) reject(error);
    this.waiting.clear();
  }
}

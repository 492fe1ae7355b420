/** A message that breaks the protocol. `status` is the answer if a client sent it. */
export class ProtocolError extends Error {
  readonly status: number;

  constructor(message: string, status = 400) {
    super(message);
    this.status = status;
  }
}

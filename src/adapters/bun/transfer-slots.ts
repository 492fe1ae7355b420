// The memory that the event loop shares with the transfer thread.

/**
 * Who may touch a slot and its descriptors. The thread takes a `waiting` slot by making it `busy`, and the event loop by
 * making it `free`. It asks for a busy one with `stopping`. The thread gives a slot up with `over` and a message.
 */
export const STATE = { free: 0, waiting: 1, busy: 2, stopping: 3, over: 4 } as const;
/** The most that a stalled transfer between sockets leaves to be queued in memory. */
export const PIPE_BYTES = 512 * 1024;
const SLOT_BYTES = 64;

/** The places in `Slot.numbers`. The descriptors are the transfer's own duplicates; a file has no pipe. */
export const FIELD = { to: 0, from: 1, pipeOut: 2, pipeIn: 3, position: 4, left: 5, piped: 6 } as const;

export interface ThreadData {
  readonly memory: SharedArrayBuffer;
  readonly epoll: number;
}

export class Slot {
  readonly index: number;
  private readonly state: Int32Array;
  private readonly numbers: Float64Array;

  constructor(memory: SharedArrayBuffer, index: number) {
    this.index = index;
    this.state = new Int32Array(memory, index * SLOT_BYTES, 1);
    this.numbers = new Float64Array(memory, index * SLOT_BYTES + 8, 7);
  }

  static memoryFor(count: number): SharedArrayBuffer {
    return new SharedArrayBuffer(count * SLOT_BYTES);
  }

  static allIn(memory: SharedArrayBuffer): Slot[] {
    return Array.from({ length: memory.byteLength / SLOT_BYTES }, (_, index) => new Slot(memory, index));
  }

  get(field: number): number {
    return this.numbers[field] as number;
  }

  set(field: number, value: number): void {
    this.numbers[field] = value;
  }

  add(field: number, amount: number): void {
    this.set(field, this.get(field) + amount);
  }

  is(state: number): boolean {
    return Atomics.load(this.state, 0) === state;
  }

  enter(state: number): void {
    Atomics.store(this.state, 0, state);
  }

  /** False if the slot was not in the state `from`. */
  change(from: number, to: number): boolean {
    return Atomics.compareExchange(this.state, 0, from, to) === from;
  }
}

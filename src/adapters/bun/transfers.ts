import fs from "node:fs";
import type { Worker } from "node:worker_threads";
import type { Transfer } from "../../core/platform/sockets.ts";
import type { OnFault } from "../node/shared-network.ts";
import { EPOLL, type Libc } from "./libc.ts";
import { FIELD, PIPE_BYTES, Slot, STATE, type ThreadData } from "./transfer-slots.ts";

const MAX_TRANSFERS = 256;
/** A user's pipes may hold 64 MiB in all before Linux makes new ones tiny. */
const MAX_PIPES = 32;
const CHECK_MS = 250;
/** After this many checks without progress, a transfer goes back to the event loop, which enforces timeouts. */
const MAX_IDLE_CHECKS = 3;
const O_CLOEXEC = 0o2000000;
const O_NONBLOCK = 0o4000;
const F_DUPFD_CLOEXEC = 1030;
const F_SETPIPE_SZ = 1031;
const DESCRIPTORS = [FIELD.to, FIELD.from, FIELD.pipeOut, FIELD.pipeIn];

export interface TransferOrder {
  readonly to: number;
  readonly from: number;
  /** Where to start in a file. Undefined if `from` is a socket. */
  readonly position: number | undefined;
  readonly length: number;
  /** Comes once, and never from inside a call. `unsent` was read from the socket, and is to be written next. */
  onOver(sent: number, unsent: Uint8Array | undefined): void;
}

class Job implements Transfer {
  readonly order: TransferOrder;
  readonly slot: Slot;
  lastSent = -1;
  idleChecks = 0;
  /** Set once the slot is no longer this job's. */
  total: number | undefined = undefined;
  private readonly onTaken: (job: Job) => void;

  constructor(order: TransferOrder, slot: Slot, onTaken: (job: Job) => void) {
    this.order = order;
    this.slot = slot;
    this.onTaken = onTaken;
  }

  get sent(): number {
    return this.total ?? this.slot.get(FIELD.position) - (this.order.position ?? 0);
  }

  stop(): void {
    const { slot } = this;
    // The thread may move between the two states while we ask.
    while (this.total === undefined && !slot.is(STATE.stopping) && !slot.is(STATE.over)) {
      if (slot.change(STATE.waiting, STATE.free)) this.onTaken(this);
      else slot.change(STATE.busy, STATE.stopping);
    }
  }
}

/** Hands long transfers to one thread, which waits by itself and moves their bytes inside the kernel. */
export class Transfers {
  private readonly libc: Libc;
  private readonly onFault: OnFault;
  private readonly data: ThreadData;
  private readonly freeSlots: Slot[];
  private readonly jobs = new Map<number, Job>();
  private pipes = 0;
  private checkTimer: NodeJS.Timeout | undefined;
  /** The job whose disk the thread is waiting for. */
  private stuck: Job | undefined;
  private broken = false;

  /** A transfer has up to four descriptors, so together they take at most a sixteenth of `descriptorLimit`. */
  constructor(libc: Libc, descriptorLimit: number, onFault: OnFault) {
    const memory = Slot.memoryFor(Math.min(MAX_TRANSFERS, Math.floor(descriptorLimit / 64)));
    this.libc = libc;
    this.onFault = onFault;
    this.data = { memory, epoll: libc.calls.epoll_create1(O_CLOEXEC) };
    this.freeSlots = Slot.allIn(memory);
    this.broken = this.data.epoll < 0;
    if (!this.broken) this.startThread().catch((error: unknown) => this.giveUp(error));
  }

  /** Undefined if it can't be done now. The caller's descriptors stay its own, and may be closed at any time. */
  start(order: TransferOrder): Transfer | undefined {
    const isPiped = order.position === undefined;
    const slot = this.broken || this.stuck || (isPiped && this.pipes >= MAX_PIPES) ? undefined : this.freeSlots.pop();
    if (slot === undefined) return undefined;
    if (!this.prepare(slot, order)) {
      this.release(slot);
      return undefined;
    }
    const job = new Job(order, slot, this.finish);
    this.jobs.set(slot.index, job);
    this.checkTimer ??= setInterval(() => this.checkProgress(), CHECK_MS);
    slot.enter(STATE.waiting);
    this.libc.watch(this.data.epoll, EPOLL.change, slot.get(FIELD.to), EPOLL.writable, slot.index);
    return job;
  }

  private async startThread(): Promise<void> {
    const { default: source } = await import("embed:adapters/bun/transfer-thread.ts");
    const { Worker } = process.getBuiltinModule("node:worker_threads");
    const thread: Worker = new Worker(source, { eval: true, execArgv: [], workerData: this.data });
    thread.on("message", (index: number) => this.finish(this.jobs.get(index) as Job));
    thread.on("error", (error) => this.giveUp(error)).unref();
  }

  private giveUp(error: unknown): void {
    this.broken = true;
    this.onFault(error);
    for (const job of this.jobs.values()) this.finish(job);
  }

  private prepare(slot: Slot, { to, from, position, length }: TransferOrder): boolean {
    const { libc } = this;
    const { fcntl, pipe2 } = libc.calls;
    const pipe = new Int32Array([-1, -1]);
    if (position === undefined && pipe2(pipe, O_CLOEXEC | O_NONBLOCK) === 0) this.pipes++;
    slot.set(FIELD.to, fcntl(to, F_DUPFD_CLOEXEC, 0));
    slot.set(FIELD.from, fcntl(from, F_DUPFD_CLOEXEC, 0));
    slot.set(FIELD.pipeOut, pipe[0] as number);
    slot.set(FIELD.pipeIn, pipe[1] as number);
    slot.set(FIELD.position, position ?? 0);
    slot.set(FIELD.left, length);
    slot.set(FIELD.piped, 0);
    const register = (field: number): boolean => libc.watch(this.data.epoll, EPOLL.add, slot.get(field), 0, slot.index);
    if (!register(FIELD.to)) return false;
    if (position !== undefined) return slot.get(FIELD.from) >= 0;
    return fcntl(slot.get(FIELD.pipeIn), F_SETPIPE_SZ, PIPE_BYTES) >= 0 && register(FIELD.from);
  }

  /** The thread no longer touches the job's slot. */
  private readonly finish = (job: Job): void => {
    const { slot, sent } = job;
    const piped = slot.get(FIELD.piped);
    const rest = piped === 0 ? undefined : new Uint8Array(piped);
    const unsent = rest?.subarray(0, Math.max(0, this.libc.calls.read(slot.get(FIELD.pipeOut), rest, piped)));
    job.total = sent;
    if (this.stuck === job) this.stuck = undefined;
    this.jobs.delete(slot.index);
    this.release(slot);
    queueMicrotask(() => job.order.onOver(sent, unsent));
  };

  private release(slot: Slot): void {
    if (slot.get(FIELD.pipeIn) >= 0) this.pipes--;
    for (const field of DESCRIPTORS) {
      const descriptor = slot.get(field);
      if (descriptor < 0) continue;
      // Closing a duplicate does not end its registration while the original is open.
      if (field === FIELD.to || field === FIELD.from) this.libc.watch(this.data.epoll, EPOLL.remove, descriptor, 0, 0);
      // Closing a file can wait for a network or FUSE file system.
      if (field === FIELD.from && slot.get(FIELD.pipeIn) < 0) fs.close(descriptor, () => {});
      else this.libc.calls.close(descriptor);
    }
    slot.enter(STATE.free);
    this.freeSlots.push(slot);
  }

  private checkProgress(): void {
    for (const job of this.jobs.values()) {
      job.idleChecks = job.sent === job.lastSent ? job.idleChecks + 1 : 0;
      job.lastSent = job.sent;
      if (job.idleChecks > 0 && (job.slot.is(STATE.busy) || job.slot.is(STATE.stopping))) this.stuck = job;
    }
    for (const job of this.jobs.values()) if (this.stuck !== undefined || job.idleChecks >= MAX_IDLE_CHECKS) job.stop();
    if (this.jobs.size > 0) return;
    clearInterval(this.checkTimer);
    this.checkTimer = undefined;
  }
}

// The whole program of the thread that `transfers.ts` starts. On an error or end of file it hands the transfer back,
// and the event loop's next read or write gets the same result.

import { parentPort, workerData } from "node:worker_threads";
import { EPOLL, Libc } from "./libc.ts";
import { FIELD, PIPE_BYTES, Slot, STATE, type ThreadData } from "./transfer-slots.ts";

/** What one transfer moves before the others get a turn. */
const TURN_BYTES = 4 << 20;
/** A file that takes this long for one turn goes back to the thread pool, where it holds up no other. */
const SLOW_DISK_MS = 100;
const SPLICE_NONBLOCK = 2;

type Next = "read" | "write" | "give up";

const libc = new Libc();
const { memory, epoll } = workerData as ThreadData;
const slots = Slot.allIn(memory);

function count(slot: Slot, sent: number): void {
  slot.add(FIELD.position, sent);
  slot.add(FIELD.left, -sent);
}

function afterFailure(result: number, wait: Next): Next {
  return result < 0 && libc.wouldBlock ? wait : "give up";
}

function sendFromFile(slot: Slot): Next {
  const began = performance.now();
  const length = Math.min(slot.get(FIELD.left), TURN_BYTES);
  const sent = libc.sendFile(slot.get(FIELD.to), slot.get(FIELD.from), slot.get(FIELD.position), length);
  if (sent <= 0) return afterFailure(sent, "write");
  count(slot, sent);
  return slot.get(FIELD.left) === 0 || performance.now() - began > SLOW_DISK_MS ? "give up" : "write";
}

function sendFromSocket(slot: Slot): Next {
  const { splice } = libc.calls;
  const from = slot.get(FIELD.from);
  const to = slot.get(FIELD.to);
  for (let turn = 0; turn < TURN_BYTES; ) {
    if (slot.get(FIELD.piped) === 0) {
      const length = Math.min(slot.get(FIELD.left), PIPE_BYTES);
      const read = splice(from, null, slot.get(FIELD.pipeIn), null, length, SPLICE_NONBLOCK);
      if (read <= 0) return afterFailure(read, "read");
      slot.set(FIELD.piped, read);
      // Bun reads a socket that was reset, even a paused one, so what we read after that may have a gap before it.
      if (libc.hasHungUp(from)) return "give up";
    }
    const sent = splice(slot.get(FIELD.pipeOut), null, to, null, slot.get(FIELD.piped), SPLICE_NONBLOCK);
    if (sent <= 0) return afterFailure(sent, "write");
    slot.add(FIELD.piped, -sent);
    count(slot, sent);
    if (slot.get(FIELD.left) === 0) return "give up";
    if (slot.get(FIELD.piped) > 0) break;
    turn += sent;
  }
  return "write";
}

function waitFor(slot: Slot, next: Next): boolean {
  if (next === "give up") return false;
  const [field, events] = next === "read" ? [FIELD.from, EPOLL.readable] : [FIELD.to, EPOLL.writable];
  return libc.watch(epoll, EPOLL.change, slot.get(field), events, slot.index) && slot.change(STATE.busy, STATE.waiting);
}

for (;;) {
  const slot = slots[libc.nextEvent(epoll)];
  if (slot === undefined || !slot.change(STATE.waiting, STATE.busy)) continue;
  const isFile = slot.get(FIELD.pipeIn) < 0;
  if (waitFor(slot, isFile ? sendFromFile(slot) : sendFromSocket(slot))) continue;
  if (isFile) {
    // Closing a file can wait for its disk, and here it needs no trip through the thread pool.
    libc.calls.close(slot.get(FIELD.from));
    slot.set(FIELD.from, -1);
  }
  slot.enter(STATE.over);
  parentPort?.postMessage(slot.index);
}

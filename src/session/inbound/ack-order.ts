// A client must send PUBACK and PUBREC in the order in which the messages arrived [MQTT-4.6.0-2]
// [MQTT-4.6.0-3], but a program may finish its work in any order. So every ack that cannot leave at once
// joins one queue before the next message is read, and leaves only from the front.
import { Queue } from "../../util/queue.ts";
import { writeAck } from "../../wire/ack.ts";
import { PUBACK, PUBREC } from "../../wire/protocol.ts";
import type { Outlet } from "../liveness/upload-progress.ts";
import { PacketIdSet } from "../packet-ids.ts";
import type { AckPacer } from "./ack-pacer.ts";
import type { PendingAck, Qos2Exchange } from "./pending-ack.ts";

/** Twice what a broker can have in flight without using a Packet Identifier again. */
const MAX_PENDING_ACKS = 2 ** 17;
/** The higher bound for when the oldest ack waits for a packet, which only reading can bring. */
const MAX_PENDING_ACKS_BEHIND_BROKER = 2 ** 21;

/** Says whether the PUBREC of a message with a reused Packet Identifier may leave yet. */
export interface ReusedIds {
  takeOverId(exchange: Qos2Exchange): boolean;
}

/** The acks that the client owes on one connection, in order of arrival. */
export class AckOrder {
  readonly #outlet: Outlet;
  readonly #pacer: AckPacer;
  readonly #queue = new Queue<PendingAck>();
  readonly #ids = new PacketIdSet();
  /** Whether any ack has left. */
  hasSent = false;

  constructor(outlet: Outlet, pacer: AckPacer) {
    this.#outlet = outlet;
    this.#pacer = pacer;
  }

  get size(): number {
    return this.#queue.size;
  }

  /** The ack that all others wait for. */
  get oldest(): PendingAck | undefined {
    return this.#queue.peek();
  }

  /** Whether so many acks are owed that reading must stop. */
  get isFull(): boolean {
    const { size } = this.#queue;
    if (size < MAX_PENDING_ACKS) return false;
    return size >= MAX_PENDING_ACKS_BEHIND_BROKER || !this.oldest!.isDue;
  }

  all(): PendingAck[] {
    return this.#queue.toArray();
  }

  has(packetId: number): boolean {
    return this.#ids.has(packetId);
  }

  add(pendingAck: PendingAck): void {
    this.#queue.push(pendingAck);
    this.#ids.add(pendingAck.packetId);
  }

  /** Sends a PUBACK without queueing it, and returns `true`, if nothing makes it wait. */
  sendIfFirst(packetId: number): boolean {
    if (this.#queue.size > 0 || !this.#pacer.admits()) return false;
    writeAck(this.#outlet, PUBACK, packetId);
    this.hasSent = true;
    this.#pacer.caughtUp();
    return true;
  }

  /** Sends acks from the front until one is still held. `unpaced` bypasses the `AckPacer`. */
  sendDue(reusedIds: ReusedIds, unpaced: boolean): void {
    const queue = this.#queue;
    for (let next = queue.peek(); next?.isDue; next = queue.peek()) {
      const exchange = next.qos === 2 ? next as Qos2Exchange : undefined;
      if (next.isValid) {
        if (exchange?.waitsForId && !reusedIds.takeOverId(exchange)) return;
        const mustLeave = unpaced || queue.size >= MAX_PENDING_ACKS_BEHIND_BROKER / 2;
        if (!mustLeave && !this.#pacer.admits()) return;
        writeAck(this.#outlet, exchange ? PUBREC : PUBACK, next.packetId);
        this.hasSent = true;
      }
      queue.shift();
      this.#ids.delete(next.packetId);
      if (exchange === undefined) continue;
      exchange.isQueued = false;
      exchange.wasAnswered = true;
      exchange.position = this.#outlet.accepted;
    }
    this.#pacer.caughtUp();
  }
}

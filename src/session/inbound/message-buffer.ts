import { Queue } from "../../util/queue.ts";
import {
  Backpressure,
  type BufferLimits,
  DEFAULT_BUFFER_LIMITS,
  Occupancy,
} from "./backpressure.ts";
import { byArrival, type Delivery } from "./delivery.ts";
import { PayloadBlocks } from "./payload-blocks.ts";

/** Stands in for a queue until its first message, to keep idle subscriptions small. Never push to it. */
export const NO_DELIVERIES: Queue<Delivery> = new Queue();

/** Adds a message to a queue, which is made now if need be, and returns that queue. */
export function pushed(queue: Queue<Delivery>, delivery: Delivery): Queue<Delivery> {
  const own = queue === NO_DELIVERIES ? new Queue<Delivery>() : queue;
  own.push(delivery);
  return own;
}

/** Messages in order of arrival. Those at QoS 0 are queued apart, so that dropping one is O(1). */
export class MessageBuffer {
  readonly blocks: PayloadBlocks = new PayloadBlocks();
  /** Whether it has been reported as full, and has not been half empty since. */
  isReportedFull = false;
  /** The `AckOwner`'s count of resumptions when the latest message came. */
  resumptions = 0;
  readonly #occupancy: Occupancy;
  #droppable = NO_DELIVERIES;
  #reliable = NO_DELIVERIES;

  constructor(limits: BufferLimits, backpressure: Backpressure) {
    this.#occupancy = new Occupancy(limits, backpressure);
  }

  get size(): number {
    return this.#occupancy.size;
  }

  get bytes(): number {
    return this.#occupancy.bytes;
  }

  get isOverfull(): boolean {
    return this.#occupancy.isOverfull;
  }

  get isAtLastBound(): boolean {
    return this.#occupancy.isAtLastBound;
  }

  hasRoomFor(delivery: Delivery): boolean {
    return this.#occupancy.hasRoomFor(delivery);
  }

  push(delivery: Delivery): void {
    if (delivery.qos === 0) this.#droppable = pushed(this.#droppable, delivery);
    else this.#reliable = pushed(this.#reliable, delivery);
    this.#occupancy.add(delivery);
  }

  /** Takes the oldest message, unless it is larger than `maxSize`. */
  shift(maxSize?: number): Delivery | undefined {
    const droppable = this.#droppable.peek();
    const reliable = this.#reliable.peek();
    const takeReliable = droppable === undefined ||
      (reliable !== undefined && reliable.sequence < droppable.sequence);
    const queue = takeReliable ? this.#reliable : this.#droppable;
    if (maxSize !== undefined && (queue.peek()?.size ?? 0) > maxSize) return undefined;
    return this.#uncount(queue.shift());
  }

  /** Drops the oldest QoS 0 messages until this one fits, or none is left. Returns how many. */
  dropToFit(delivery: Delivery): number {
    let dropped = 0;
    while (!this.hasRoomFor(delivery) && this.#uncount(this.#droppable.shift())) dropped++;
    return dropped;
  }

  /** Takes out the messages that pass the test, in order of arrival. */
  takeWhere(test: (delivery: Delivery) => boolean): Delivery[] {
    const taken = this.#droppable.takeWhere(test).concat(this.#reliable.takeWhere(test));
    for (const delivery of taken) this.#occupancy.remove(delivery);
    return taken.sort(byArrival);
  }

  #uncount(delivery: Delivery | undefined): Delivery | undefined {
    if (delivery !== undefined) this.#occupancy.remove(delivery);
    return delivery;
  }
}

/** Stands in for a buffer until its first message, as `NO_DELIVERIES` does for a queue. */
export const NO_MESSAGES: MessageBuffer = new MessageBuffer(
  DEFAULT_BUFFER_LIMITS,
  new Backpressure({ backpressureEased(): void {} }),
);

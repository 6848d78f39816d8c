// QoS 1 and 2 messages are never dropped, so a full buffer has to slow the broker down instead. First
// it withholds acks. A broker may send on regardless, and then the client stops reading the socket.
import type { QoS } from "../../types/message.ts";
import { MAX_UINT16 } from "../../wire/protocol.ts";

interface Counted {
  readonly qos: QoS;
  readonly size: number;
}

export interface BufferLimits {
  readonly maxMessages: number;
  readonly maxBytes: number;
  /** With `"pause"`, QoS 0 messages stop the reading too. */
  readonly overflow?: string;
}

export const DEFAULT_BUFFER_LIMITS: BufferLimits = { maxMessages: 65_536, maxBytes: 64 * 2 ** 20 };

/** A buffer is "behind" when it holds `BEHIND`, and "crowded" at `CROWDED` over its limit. */
const BEHIND: BufferLimits = { maxMessages: 2048, maxBytes: 2 * 2 ** 20 };
const CROWDED: BufferLimits = { maxMessages: 32_768, maxBytes: 32 * 2 ** 20 };

/**
 * How many QoS 0 messages a pausing buffer takes over its limit, to reach an answer behind them. No
 * window limits these, so it is more than at QoS 1 and 2.
 */
const MAX_EXCESS_WHILE_PAUSING = 2 ** 19;

const [IS_BEHIND, IS_CROWDED, IS_OVERFULL, IS_AT_LAST_BOUND] = [1, 2, 4, 8];

/** Counts the buffers that messages which cannot be dropped have filled to each of four marks. */
export class Backpressure {
  /** The buffers whose loop has fallen behind. The `AckPacer` may slow the acks down. */
  behind = 0;
  /** The buffers that are well over their limit. The `AckPacer` lets no ack leave. */
  crowded = 0;
  /** At twice their limit, or full and pausing. Reading stops, unless the client awaits an answer. */
  overfull = 0;
  /** So far beyond that, that reading stops whatever the client awaits. */
  atLastBound = 0;
  /** Is told when acks or reading may go on again. */
  readonly listener: { backpressureEased(): void };

  constructor(listener: Backpressure["listener"]) {
    this.listener = listener;
  }
}

/** How full one buffer is. It keeps the client's `Backpressure` up to date. */
export class Occupancy {
  size = 0;
  bytes = 0;
  readonly #limits: BufferLimits;
  readonly #backpressure: Backpressure;
  /** How many of the messages are at QoS 1 or 2. */
  #reliable = 0;
  /** The marks that it has reached, as a sum of the `IS_` flags. */
  #marks = 0;

  constructor(limits: BufferLimits, backpressure: Backpressure) {
    this.#limits = limits;
    this.#backpressure = backpressure;
  }

  get hasReliable(): boolean {
    return this.#reliable > 0;
  }

  get isOverfull(): boolean {
    return (this.#marks & IS_OVERFULL) !== 0;
  }

  get isAtLastBound(): boolean {
    return (this.#marks & IS_AT_LAST_BOUND) !== 0;
  }

  /** An empty buffer takes a message of any size. */
  hasRoomFor(delivery: Counted): boolean {
    return this.size < this.#limits.maxMessages &&
      (this.size === 0 || this.bytes + delivery.size <= this.#limits.maxBytes);
  }

  add(delivery: Counted): void {
    this.size++;
    this.bytes += delivery.size;
    if (delivery.qos !== 0) this.#reliable++;
    else if (this.#limits.overflow !== "pause") return;
    if (this.#marks !== 0 || this.#mayReachMark()) this.#measure();
  }

  remove(delivery: Counted): void {
    this.size--;
    this.bytes -= delivery.size;
    if (delivery.qos !== 0) this.#reliable--;
    if (this.#marks !== 0) this.#measure();
  }

  /** Every mark is at the buffer's limit, at `BEHIND`, or beyond one of them. */
  #mayReachMark(): boolean {
    const { maxMessages, maxBytes } = this.#limits;
    return this.size >= Math.min(maxMessages, BEHIND.maxMessages) ||
      this.bytes >= Math.min(maxBytes, BEHIND.maxBytes);
  }

  #measure(): void {
    const { maxMessages, maxBytes, overflow } = this.#limits;
    const before = this.#marks;
    const pauses = overflow === "pause" && this.size > this.#reliable;
    const lastBytes = 2 * maxBytes + DEFAULT_BUFFER_LIMITS.maxBytes;
    let marks = 0;
    if (this.#reliable > 0) {
      marks = this.#mark(IS_BEHIND, BEHIND.maxMessages, BEHIND.maxBytes) |
        this.#mark(IS_CROWDED, maxMessages + CROWDED.maxMessages, maxBytes + CROWDED.maxBytes) |
        this.#mark(IS_OVERFULL, 2 * maxMessages, 2 * maxBytes) |
        this.#mark(IS_AT_LAST_BOUND, 2 * maxMessages + MAX_UINT16, lastBytes);
    }
    if (pauses) {
      // Reading resumes at half the limit, so that it does not stop and start for each message.
      const share = before & IS_OVERFULL ? 0.5 : 1;
      marks = marks & ~IS_AT_LAST_BOUND |
        this.#mark(IS_OVERFULL, share * maxMessages, share * maxBytes) |
        this.#mark(IS_AT_LAST_BOUND, maxMessages + MAX_EXCESS_WHILE_PAUSING, lastBytes);
    }
    if (marks === before) return;
    this.#marks = marks;
    const change = (flag: number): number => ((marks & flag) - (before & flag)) / flag;
    this.#backpressure.behind += change(IS_BEHIND);
    this.#backpressure.crowded += change(IS_CROWDED);
    this.#backpressure.overfull += change(IS_OVERFULL);
    this.#backpressure.atLastBound += change(IS_AT_LAST_BOUND);
    if ((before & ~marks) > IS_BEHIND) this.#backpressure.listener.backpressureEased();
  }

  /** Returns `flag` if the buffer holds this many messages or bytes, and otherwise 0. */
  #mark(flag: number, messages: number, bytes: number): number {
    return this.size >= messages || this.bytes >= bytes ? flag : 0;
  }
}

// MQTT lets a receiver choose when to acknowledge, and a broker sends only a window of
// unacknowledged messages (section 4.9). An inbox uses that as flow control: when it is full it
// keeps QoS 1 and 2 messages and withholds their acks. QoS 0 has no acks, so there `overflow`
// decides.
import type { Slab } from "../../util/slab.ts";
import type { Backpressure, BufferLimits } from "./backpressure.ts";
import { byArrival, type Delivery, type Origin } from "./delivery.ts";
import { MessageBuffer, NO_DELIVERIES, NO_MESSAGES, pushed } from "./message-buffer.ts";

/** A message is acknowledged on arrival, when it is handed to the loop, or by `ack()`. */
export type AckPolicy = "arrival" | "handover" | "manual";

export interface InboxSettings extends BufferLimits {
  readonly policy: AckPolicy;
  readonly overflow: "drop-oldest" | "drop-newest" | "error" | "pause";
}

export interface InboxListener {
  readable(): void;
  /** Once for each time that the buffer fills up. */
  filled(): void;
  dropped(count: number): void;
  /** Whether a filter was removed, so that what the broker sends for it no longer comes here. */
  hasRemoved?(origin: Origin, topic: string): boolean;
}

/** One subscription's unread messages, and the acks that it holds. */
export class Inbox {
  readonly settings: InboxSettings;
  readonly #listener: InboxListener;
  readonly #backpressure: Backpressure;
  #unread = NO_MESSAGES;
  /**
   * The messages, read or not, whose ack was withheld, in order of arrival. One that has since been
   * acknowledged stays until it reaches the front.
   */
  #withheld = NO_DELIVERIES;
  #withheldBytes = 0;

  constructor(settings: InboxSettings, backpressure: Backpressure, listener: InboxListener) {
    this.settings = settings;
    this.#listener = listener;
    this.#backpressure = backpressure;
  }

  get size(): number {
    return this.#unread.size;
  }

  get bytes(): number {
    return this.#unread.bytes;
  }

  get holdsAcks(): boolean {
    return this.#withheld.size > 0;
  }

  /** Where the next payload should be copied to. */
  get slab(): Slab {
    return this.#buffer.blocks.slab;
  }

  /** The same as `#unread`, but never the stand-in that idle inboxes share. */
  get #buffer(): MessageBuffer {
    if (this.#unread !== NO_MESSAGES) return this.#unread;
    return this.#unread = new MessageBuffer(this.settings, this.#backpressure);
  }

  accept(delivery: Delivery): void {
    const seen = this.#buffer.resumptions;
    const resumptions = delivery.pendingAck?.owner.resumptions ?? seen;
    if (resumptions !== seen) this.#dropSuperseded(resumptions);
    const hasRoom = this.#unread.hasRoomFor(delivery);
    if (!hasRoom && !this.#overflow(delivery)) return;
    this.#unread.push(delivery);
    if (delivery.qos !== 0) {
      if (this.settings.policy === "arrival" && hasRoom && this.#withheld.size === 0) {
        delivery.acknowledge();
      } else {
        this.#withheld = pushed(this.#withheld, delivery);
        this.#withheldBytes += delivery.size;
      }
    }
    if (this.#unread.isOverfull) this.#reportFull();
    this.#listener.readable();
  }

  /** The next unread message, if it is within `maxSize`. Call `handOver` or `acknowledge` with it. */
  take(maxSize?: number): Delivery | undefined {
    const unread = this.#unread;
    const delivery = unread.shift(maxSize);
    if (unread.isReportedFull && unread.size <= this.settings.maxMessages / 2) {
      unread.isReportedFull = unread.bytes > this.settings.maxBytes / 2;
    }
    return delivery;
  }

  /** Takes as many messages as fit these limits. The first is taken whatever its size. */
  takeMany(maxMessages: number, maxBytes: number): Delivery[] {
    const taken: Delivery[] = [];
    for (let next = this.take(); next !== undefined; next = this.take(maxBytes -= next.size)) {
      if (taken.push(next) === maxMessages) break;
    }
    return taken;
  }

  /** The loop is about to see this message. */
  handOver(delivery: Delivery): void {
    if (this.#withheld.size === 0) return;
    if (this.settings.policy !== "manual") delivery.acknowledge();
    this.#sweepWithheld();
  }

  /** Acknowledges a message that was taken, and returns whether that counted. */
  acknowledge(delivery: Delivery): boolean {
    const counted = delivery.acknowledge();
    this.#sweepWithheld();
    return counted;
  }

  /** Nothing is left to read. */
  idle(): void {
    this.#unread.blocks.caughtUp();
  }

  /** Takes out the unread messages that have not been acknowledged, and leaves the rest. */
  keepOnlyAcknowledged(): void {
    this.#unread.takeWhere((delivery) => delivery.qos !== 0 && !delivery.isAcknowledged);
  }

  /** Empties the inbox. Returns what is not acknowledged yet, read or not, in order of arrival. */
  evict(): Delivery[] {
    const unread = new Set(this.#unread.takeWhere(() => true));
    const read = this.#withheld.takeAll().filter((held) => held.isOwed && !unread.has(held));
    for (const delivery of read) delivery.dup = true;
    this.#withheldBytes = 0;
    this.idle();
    return [...read, ...unread].filter((held) => held.qos !== 0 && !held.isAcknowledged).sort(
      byArrival,
    );
  }

  /**
   * Drops the unread QoS 1 messages that the broker is sending again after a reconnect. The old
   * copies cannot be acknowledged, so a slow loop on a bad link would otherwise repeat ever more
   * work. Those of a removed filter stay, since their new copies are discarded.
   */
  #dropSuperseded(resumptions: number): void {
    this.#unread.resumptions = resumptions;
    const isStale = ({ isAcknowledged, pendingAck, origin, topic }: Delivery): boolean =>
      !isAcknowledged && !!pendingAck?.superseded &&
      !(origin && this.#listener.hasRemoved?.(origin, topic));
    this.#unread.takeWhere(isStale);
    for (const stale of this.#withheld.takeWhere(isStale)) this.#withheldBytes -= stale.size;
  }

  #reportFull(): void {
    if (this.#unread.isReportedFull) return;
    this.#unread.isReportedFull = true;
    this.#listener.filled();
  }

  /** Returns whether the message is kept although the buffer is full. */
  #overflow(delivery: Delivery): boolean {
    this.#reportFull();
    if (delivery.qos !== 0) return true;
    // Reading goes past the last bound only on a connection that skips messages to reach an answer.
    if (this.settings.overflow === "pause" && !this.#unread.isAtLastBound) return true;
    const dropped = this.settings.overflow === "drop-oldest" ? this.#unread.dropToFit(delivery) : 0;
    const fits = this.#unread.hasRoomFor(delivery);
    this.#listener.dropped(fits ? dropped : dropped + 1);
    return fits;
  }

  /** Forgets acknowledged messages. Under the "arrival" policy, acknowledges those that now fit. */
  #sweepWithheld(): void {
    const { policy, maxMessages, maxBytes } = this.settings;
    for (let oldest = this.#withheld.peek(); oldest !== undefined; oldest = this.#withheld.peek()) {
      if (oldest.isOwed) {
        const hasRoom = this.#unread.size - this.#withheld.size < maxMessages &&
          this.#unread.bytes - this.#withheldBytes + oldest.size <= maxBytes;
        if (policy !== "arrival" || !hasRoom) return;
        oldest.acknowledge();
      }
      this.#withheld.shift();
      this.#withheldBytes -= oldest.size;
    }
  }
}

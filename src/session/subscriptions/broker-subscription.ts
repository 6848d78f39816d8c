// A session has one subscription for each Topic Filter, and a second SUBSCRIBE with that filter
// replaces it [MQTT-3.8.4-3]. A program may subscribe to one filter many times, so there are three
// parts. A `Subscriber` is one call of `subscribe`. A `BrokerSubscription` is what the broker has
// for one filter. A `Binding` connects one of each.
import type { QoS, UserProperties } from "../../types/message.ts";
import type { Publish } from "../../wire/read-publish.ts";
import { Reason } from "../../wire/reasons.ts";
import { isShared, patternOf } from "../../wire/topic.ts";
import type { Delivery } from "../inbound/delivery.ts";
import type { Inbox } from "../inbound/inbox.ts";

/** What one subscription asks of the broker, for each of its filters. */
export interface FilterRequest {
  readonly qos: QoS;
  readonly noLocal: boolean;
  readonly retainAsPublished: boolean;
  readonly retainHandling: number;
  readonly userProperties: UserProperties | undefined;
}

/** How a SUBSCRIBE or UNSUBSCRIBE ended for one filter. */
export interface FilterAnswer {
  readonly reasonCode: number;
  readonly reasonString?: string;
  /** Set when the refusal is the client's own. */
  readonly error?: Error;
}

/** The answer where the broker need not be asked. */
export const NOTHING_TO_DO: FilterAnswer = { reasonCode: Reason.success };

/** One filter's part in a SUBSCRIBE or an UNSUBSCRIBE. */
export type SyncStep =
  | {
    readonly brokerSub: BrokerSubscription;
    readonly request: FilterRequest;
    readonly bindings: Binding[];
  }
  | {
    readonly brokerSub: BrokerSubscription;
    readonly request?: undefined;
    readonly waiting: number;
  };

/** Tells which of a broker's copies of one message a subscription does not need. */
export interface OverlapCheck {
  /** Whether the subscription gets this packet's message through another of its filters. */
  isExtra(binding: Binding, packet: Publish): boolean;
  /** For a copy that names a filter which was removed: the binding that needs it instead, if any. */
  heirOf(removed: Binding, packet: Publish): Binding | undefined;
  /** The same as `isExtra`, for a message that had to wait. It takes them in order of arrival. */
  isExtraAmongHeld(delivery: Delivery): boolean;
}

/** A subscription, as the session sees it. */
export interface Subscriber {
  readonly inbox: Inbox;
  readonly request: FilterRequest;
  readonly durable: boolean;
  /** Its bindings, without those that were removed. Needed only if it can remove any. */
  readonly bindings?: readonly Binding[];
  /** Set if one topic may match several of its filters. */
  readonly overlap: OverlapCheck | undefined;
  /** Whether the broker has yet to answer one of its filters for the first time. */
  readonly isOpening: boolean;
  /** Whether it has left its filters. Needed only along with `overlap`. */
  readonly hasLeft?: boolean;
  /** Whether it has left its filters, but takes what the broker sent before it heard of that. */
  readonly isDraining: boolean;
  /** Set for `client.retained`, which reads retained messages and owns no others. */
  readonly isSnapshot?: boolean;
  /** The latest message that it was given, so that it is given each once. */
  lastSequence: number;
  /** Called for each SUBACK, also after a reconnect. */
  answered(binding: Binding, answer: FilterAnswer): void;
  /** A connection has ended before the SUBACK for a binding. */
  missedAnswer?(binding: Binding): void;
  /** `client.unsubscribe` has removed this binding's filter. */
  evicted(binding: Binding): void;
}

/** Connects one `Subscriber` to one `BrokerSubscription`. */
export class Binding {
  readonly subscriber: Subscriber;
  readonly brokerSub: BrokerSubscription;
  /** The sequence number of the last message that arrived before this binding was made. */
  readonly since: number;
  /** Grows with each `subscribe` and `add`. A suspended filter keeps the one that it had. */
  readonly generation: number;
  /** The serial number of the SUBSCRIBE that was sent for it, or 0 while one is due. */
  serial = 0;
  /** The QoS of its latest SUBACK. */
  granted: QoS | undefined;
  /** The topics whose retained message it has had, or "over" once its replay has surely ended. */
  replayed: Set<string> | "over" | undefined;
  /** Whether the broker already had this filter for another subscriber when it was made. */
  joinedLate: boolean;
  hasLeft = false;
  /** Whether its filter was taken from the subscriber, as by `client.unsubscribe`. */
  wasEvicted = false;

  constructor(
    subscriber: Subscriber,
    brokerSub: BrokerSubscription,
    since: number,
    generation: number,
  ) {
    this.subscriber = subscriber;
    this.brokerSub = brokerSub;
    this.since = since;
    this.generation = generation;
    this.joinedLate = brokerSub.confirmed && brokerSub.size > 0;
  }
}

/** One subscription at the broker, shared by all subscribers that use the same Topic Filter. */
export class BrokerSubscription {
  readonly text: string;
  /** Its Subscription Identifier. */
  readonly id: number;
  /** How many bindings it has. */
  size = 0;
  /** The binding that left last, and so caused the UNSUBSCRIBE. */
  lastToLeave: Binding | undefined;
  /** The serial number of its latest SUBSCRIBE. */
  serial = 0;
  /** What the broker was last asked for. */
  request: FilterRequest | undefined;
  /**
   * Whether a durable subscription to it has closed. It then stays at the broker, and its messages
   * wait for the next durable subscription.
   */
  isSuspended = false;
  /** Whether the broker may have it, and whether a SUBACK in this session has confirmed that. */
  requested = false;
  confirmed = false;
  /** Whether the broker may have had it before its latest SUBSCRIBE. A refusal does not remove it. */
  wasRequested = false;
  /** Whether its latest SUBSCRIBE was refused. A suspended one is then not asked for again. */
  isRefused = false;
  /**
   * The callers that wait for an UNSUBSCRIBE, which is sent ahead of any SUBSCRIBE. A caller may be
   * answered twice, and ignores the second.
   */
  removals: Array<(answer: FilterAnswer) => void> | undefined;
  /** Whether it is in the queue to be sent, or awaits an answer. */
  isSyncing = false;
  /** The highest QoS that the broker has granted in this run, or -1 before the first SUBACK. */
  grantedQos = -1;
  /** Where its unanswered packet ends in the connection's stream, and how often one timed out. */
  position = 0;
  timeouts = 0;
  /**
   * For `EarlierRun`: whether a message has carried its identifier. Bit 0 is QoS 0, bit 1 the rest.
   */
  ownCopies = 0;
  /** Bindings that have left are removed lazily, so that leaving is O(1) and safe during a loop. */
  #bindings: Binding[] = [];

  constructor(text: string, id: number) {
    this.text = text;
    this.id = id;
  }

  get bindings(): readonly Binding[] {
    if (this.#bindings.length > this.size) {
      this.#bindings = this.#bindings.filter((binding) => !binding.hasLeft);
    }
    return this.#bindings;
  }

  /** The filter without any `$share/group/`. */
  get pattern(): string {
    return patternOf(this.text);
  }

  get isShared(): boolean {
    return isShared(this.text);
  }

  /** The bindings that get its messages. One that is draining still does until UNSUBACK. */
  get recipients(): readonly Binding[] {
    const { bindings, lastToLeave } = this;
    return bindings.length === 0 && lastToLeave?.subscriber.isDraining ? [lastToLeave] : bindings;
  }

  /** Whether it exists only for `client.retained`. */
  get isForSnapshots(): boolean {
    const { recipients } = this;
    return !this.isSuspended && recipients.length > 0 &&
      recipients.every(({ subscriber }) => subscriber.isSnapshot);
  }

  get hasDurableBinding(): boolean {
    return this.bindings.some((binding) => binding.subscriber.durable);
  }

  /** Whether this run has asked for messages at QoS 1 or 2, or is about to. */
  get isReliable(): boolean {
    return this.grantedQos > 0 ||
      this.bindings.some(({ subscriber }) => subscriber.request.qos > 0);
  }

  add(binding: Binding): void {
    if (this.size++ === 0) this.#bindings = [binding];
    else this.#bindings.push(binding);
    if (this.#bindings.length > 2 * this.size) this.#bindings = [...this.bindings];
  }

  /** Returns `false` if it had left already. */
  remove(binding: Binding): boolean {
    if (binding.hasLeft) return false;
    binding.hasLeft = true;
    this.size--;
    return true;
  }
}

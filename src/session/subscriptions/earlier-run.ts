// How the messages that an earlier run left in the session find their subscriptions in this run.
//
// A worker subscribed durably to `orders/#`, and stopped. The broker queued 100 orders. Now:
//
// 1. The worker connects, CONNACK says Session Present, and the first orders arrive. The program has
//    not called `subscribe` yet, so they are held, unacknowledged.
// 2. It subscribes to `#` at QoS 0, for logging. The orders match, but a subscription that is not
//    durable is only an observer, and never lets go of them. On MQTT 5 their Subscription Identifier
//    shows that they are another filter's, so it does not see them. On 3.1.1 it gets copies.
// 3. It subscribes to `orders/#`. An identifier is a hash of its filter, and so the same in every
//    run. The subscription claims the held orders, and the rest follow as those are acknowledged.
// 4. Had it changed its filter to `orders/+`, no identifier would fit. A durable subscription then
//    adopts what matches, until a message with its own identifier shows that it gets its own copies.
// 5. Had it dropped the filter, the orders would block all later acks. They are given up once they
//    have been in somebody's way for `unclaimedTimeout`. Until then nothing is lost by waiting.
import type { QoS } from "../../types/message.ts";
import type { Publish } from "../../wire/read-publish.ts";
import { matches, withoutDots } from "../../wire/topic.ts";
import type { Delivery } from "../inbound/delivery.ts";
import type { Binding, BrokerSubscription, Subscriber } from "./broker-subscription.ts";
import { isOwnIdentifier, type SubscriptionIndex } from "./subscription-index.ts";
import type { UnclaimedMessage, UnclaimedMessages } from "./unclaimed-messages.ts";

type Arrival = Pick<Publish, "topic" | "qos" | "retain" | "properties">;

export interface EarlierRunSettings {
  readonly unclaimedTimeout: number;
  readonly uptime: () => number;
  /** Whether a message that is given up would reach the program as an event. */
  hasEventReader(): boolean;
  /** Asks for a call of `pump` after this many milliseconds. */
  pumpAfter(delay: number): void;
  /** No subscription took this message. It is acknowledged after this returns. */
  unclaimed(delivery: Delivery): void;
  /** A subscription that is not durable has taken over a filter that an earlier run left. */
  filterTakenOver(filter: string): void;
}

/** Decides who owns the messages of a session that was there before this run, and how long they wait. */
export class EarlierRun {
  /** Whether the session comes from an earlier run, and so may have filters that are unknown here. */
  isInherited = false;
  readonly #settings: EarlierRunSettings;
  readonly #index: SubscriptionIndex;
  readonly #unclaimed: UnclaimedMessages;
  /** Whether QoS 1 or 2 messages are held, or were until a reconnect and will come again. */
  #awaitsOwner = false;
  /** What is left of `unclaimedTimeout`. It runs only while connected and `#isInTheWay`. */
  #timeLeft: number;
  #deadline: number | undefined;
  #isConnected = false;
  /** Whether the deadline has passed and the held messages were given up. */
  #isOverdue = false;
  /**
   * The filters that adopted a QoS 1 message, by its Packet Identifier, so 65,535 at most. Its resend
   * replaces the unread copy, and must go the same way although the filter has had its own since.
   */
  #adopters: Map<number, BrokerSubscription[]> | undefined;

  constructor(
    settings: EarlierRunSettings,
    index: SubscriptionIndex,
    unclaimed: UnclaimedMessages,
  ) {
    this.#settings = settings;
    this.#index = index;
    this.#unclaimed = unclaimed;
    this.#timeLeft = settings.unclaimedTimeout;
  }

  attach(sessionPresent: boolean): void {
    this.#isConnected = true;
    if (!sessionPresent) this.isInherited = this.#awaitsOwner = false;
    this.#startTimeout();
  }

  detach(): void {
    this.#isConnected = false;
    if (this.#deadline === undefined) return;
    this.#timeLeft = Math.max(0, this.#deadline - this.#settings.uptime());
    this.#deadline = undefined;
  }

  /** The filters that a message with Subscription Identifiers goes to, in an inherited session. */
  filtersFor(packet: Publish, ids: readonly number[]): BrokerSubscription[] {
    if (!packet.dup) this.#adopters?.delete(packet.packetId);
    const own = this.#identifiedFilters(packet);
    if (own.length > 0 || ids.every((id) => this.#index.isRetired(id))) return own;
    const adopters = this.#adopters?.get(packet.packetId);
    return this.#index.matching(packet.topic).filter((brokerSub) =>
      (brokerSub.isSuspended && adopters?.includes(brokerSub)) ||
      brokerSub.bindings.some(({ subscriber }) =>
        this.#adopts(subscriber, brokerSub, packet, packet.packetId)
      )
    );
  }

  /**
   * Whether the broker surely sends a copy of a matching message with this subscription's
   * identifier. A message that was queued for an earlier run may be older than the subscription,
   * and have none.
   */
  surelyGetsOwnCopy(brokerSub: BrokerSubscription, qos: QoS): boolean {
    return !this.isInherited || hasHadOwnCopy(brokerSub, qos);
  }

  /**
   * Whether these filters are known here only because `client.unsubscribe` is removing them. A message
   * that matches no others may belong to another filter of the earlier run.
   */
  areOnlyBeingRemoved(brokerSubs: readonly BrokerSubscription[]): boolean {
    return this.isInherited &&
      brokerSubs.every(({ size, isSuspended, confirmed }) =>
        size === 0 && !isSuspended && !confirmed
      );
  }

  /**
   * Whether a durable filter stays at the broker although its `subscribe` has failed, since an earlier
   * run may have made it. After a refusal nothing stays, unless messages show that it was there.
   */
  outlivesFailedSubscribe({ brokerSub, granted }: Binding, wasRefused: boolean): boolean {
    return this.isInherited &&
      (!wasRefused || (granted !== undefined && hasHadOwnCopy(brokerSub, 1)));
  }

  /**
   * Whether a QoS 1 or 2 message that goes to these subscriptions must also be held, because it may
   * belong to a durable subscription that this run has not made yet.
   */
  lacksOwner(message: Arrival, brokerSubs: readonly BrokerSubscription[]): boolean {
    if (message.retain) return false;
    if (brokerSubs.some((brokerSub) => brokerSub.isSuspended || brokerSub.hasDurableBinding)) {
      return false;
    }
    const ids = message.properties.subscriptionIds;
    if (ids === undefined) {
      // While earlier messages wait for their owner, this one cannot be told from them.
      return this.#awaitsOwner ||
        !brokerSubs.some((brokerSub) => brokerSub.grantedQos >= message.qos);
    }
    const own = brokerSubs.filter((brokerSub) => ids.includes(brokerSub.id));
    for (const { size, grantedQos, text } of own) {
      if (size > 0 && grantedQos < 0) this.#settings.filterTakenOver(text);
    }
    return this.#hasUnknownFilter(message) ||
      !own.some((brokerSub) => brokerSub.isReliable || brokerSub.size === 0);
  }

  /** Keeps a message for its owner. `observers` have been given copies. */
  hold(delivery: Delivery, observers: Subscriber[] = []): void {
    const waiting = { delivery, suspendedAt: undefined, observers };
    if (this.#isOverdue && this.#isConnected && this.#isInTheWay()) return this.#giveUp(waiting);
    if (this.#isOverdue) this.#resetTimeout();
    delivery.origin = undefined;
    delivery.wasHeld = true;
    this.#awaitsOwner ||= delivery.qos !== 0;
    this.#unclaimed.add(waiting);
    if (this.#unclaimed.occupancy.isOverfull) this.#startTimeout();
  }

  /**
   * Returns what a subscription gets of the waiting messages, in order of arrival and each marked with
   * its filter. It is called when the subscription joins its filters, and again on SUBACK.
   */
  claim(subscriber: Subscriber, brokerSubs: readonly BrokerSubscription[]): Delivery[] {
    const related = this.#unclaimed.relatedTo(brokerSubs);
    const mine = new Set(brokerSubs);
    const identified = related.map(({ delivery, suspendedAt }) =>
      suspendedAt ?? this.#identifiedFilters(delivery).find((brokerSub) => mine.has(brokerSub))
    );
    const claimed: Delivery[] = [];
    for (const [position, waiting] of related.entries()) {
      const { delivery, suspendedAt, observers } = waiting;
      const own = identified[position];
      const brokerSub = own ??
        this.#index.matching(delivery.topic).find((each) =>
          mine.has(each) && this.#adopts(subscriber, each, delivery, delivery.pendingAck?.packetId)
        );
      if (brokerSub === undefined || !mine.has(brokerSub)) continue;
      if (suspendedAt !== undefined && !subscriber.durable) continue;

      const isReliable = delivery.qos !== 0;
      if (own && isReliable && !subscriber.durable) this.#settings.filterTakenOver(own.text);
      const isOnlyOwner = own?.isReliable && !this.#hasUnknownFilter(delivery);
      if (subscriber.durable || !isReliable || isOnlyOwner) {
        this.#unclaimed.remove(waiting);
        delivery.origin = brokerSub;
        // A message that was read before it was parked may have been acknowledged since.
        if (!delivery.isAcknowledged) claimed.push(delivery);
      } else if (!observers.includes(subscriber)) {
        observers.push(subscriber);
        claimed.push(delivery.copyFor(brokerSub));
      }
    }
    if (related.length > 0 && !this.#unclaimed.occupancy.hasReliable) this.#awaitsOwner = false;
    return claimed;
  }

  /** Acknowledges and drops the waiting messages of a subscription that is being unsubscribed. */
  discardMessagesOf(brokerSub: BrokerSubscription): void {
    for (const waiting of this.#unclaimed.relatedTo([brokerSub])) {
      // A message that only matches the filter may belong to another of the earlier run's.
      const { delivery, suspendedAt } = waiting;
      const owners = suspendedAt === undefined ? this.#identifiedFilters(delivery) : [suspendedAt];
      if (!owners.includes(brokerSub)) continue;
      if (suspendedAt === undefined && this.#hasUnknownFilter(delivery)) continue;
      this.#unclaimed.remove(waiting);
      delivery.acknowledge();
    }
  }

  /**
   * Warns if an observer is about to unsubscribe what may be an earlier run's durable filter.
   * Without identifiers, the only sign of that is that it was given copies of held messages.
   */
  observerLeft(subscriber: Subscriber, brokerSub: BrokerSubscription): void {
    const hasSeen = this.#unclaimed.relatedTo([brokerSub]).some(({ delivery, observers }) =>
      delivery.properties.subscriptionIds === undefined && observers.includes(subscriber)
    );
    if (hasSeen) this.#settings.filterTakenOver(brokerSub.text);
  }

  /** Starts the timeout if a new SUBACK, or a new reader of `events()`, calls for that. */
  noteInterest(granted?: BrokerSubscription): void {
    if (granted === undefined || granted.grantedQos > 0) this.#startTimeout();
  }

  /** Gives up the held messages if their time is up. */
  expire(): void {
    if (this.#deadline === undefined || this.#isOverdue) return;
    const delay = this.#deadline - this.#settings.uptime();
    if (delay > 0) return this.#settings.pumpAfter(delay);
    if (!this.#isInTheWay()) return this.#resetTimeout();
    this.#isOverdue = true;
    this.#awaitsOwner = false;
    for (const waiting of this.#unclaimed.all()) {
      if (waiting.suspendedAt === undefined && this.#unclaimed.remove(waiting)) {
        this.#giveUp(waiting);
      }
    }
  }

  /** Whether a subscriber takes a message that matches its filter but lacks its identifier. */
  #adopts(
    subscriber: Subscriber,
    brokerSub: BrokerSubscription,
    message: Arrival,
    packetId: number = 0,
  ): boolean {
    const adopters = this.#adopters?.get(packetId) ?? [];
    if (subscriber.durable && adopters.includes(brokerSub)) return true;
    if (!mayAdopt(subscriber, brokerSub, message)) return false;
    if (message.qos === 1 && subscriber.durable && message.properties.subscriptionIds) {
      (this.#adopters ??= new Map()).set(packetId, [...adopters, brokerSub]);
    }
    return true;
  }

  /** The known filters whose identifier the message carries. Notes that they get their own copies. */
  #identifiedFilters({ topic, qos, retain, properties }: Arrival): BrokerSubscription[] {
    const brokerSubs: BrokerSubscription[] = [];
    for (const id of properties.subscriptionIds ?? []) {
      const brokerSub = this.#index.withId(id);
      // An earlier run may have used the identifier for another filter.
      if (brokerSub === undefined || !couldDeliver(brokerSub, topic)) continue;
      if (!retain) brokerSub.ownCopies |= bitFor(qos);
      brokerSubs.push(brokerSub);
    }
    return brokerSubs;
  }

  /** One copy may stand for several filters [MQTT-3.3.4-4], and a durable one may be among them. */
  #hasUnknownFilter({ properties }: Arrival): boolean {
    const isUnknown = (id: number): boolean =>
      !this.#index.withId(id) && !this.#index.isRetired(id);
    return properties.subscriptionIds?.some(isUnknown) ?? false;
  }

  /**
   * Whether to give held messages up. Unacknowledged, they fill the broker's window and so block
   * other QoS 1 and 2 subscriptions, and too many stop all reading. A reader of `events()` would
   * get them, so that they are not lost.
   */
  #isInTheWay(): boolean {
    if (this.#settings.hasEventReader()) return true;
    const lowestBlockedQos = this.#unclaimed.occupancy.isOverfull ? 0 : 1;
    return this.#index.some((brokerSub) =>
      brokerSub.size > 0 && brokerSub.grantedQos >= lowestBlockedQos
    );
  }

  #startTimeout(): void {
    if (this.#deadline !== undefined || !this.#isConnected) return;
    if ((!this.isInherited && this.#unclaimed.size === 0) || !this.#isInTheWay()) return;
    this.#deadline = this.#settings.uptime() + this.#timeLeft;
    this.#isOverdue = false;
    this.#settings.pumpAfter(this.#timeLeft);
  }

  #resetTimeout(): void {
    this.#timeLeft = this.#settings.unclaimedTimeout;
    this.#deadline = undefined;
    this.#isOverdue = false;
  }

  #giveUp({ delivery, observers }: UnclaimedMessage): void {
    if (observers.length === 0) this.#settings.unclaimed(delivery);
    delivery.acknowledge();
  }
}

/** Whether a subscriber may take a message that lacks its identifier, and that it has not had before. */
function mayAdopt(
  subscriber: Subscriber,
  brokerSub: BrokerSubscription,
  { properties, qos }: Arrival,
): boolean {
  const ids = properties.subscriptionIds;
  if (ids === undefined) return true;
  // Do not claim a message tagged with another Subscription Identifier if the broker also sends one
  // tagged with ours. Before SUBACK that is unknown, and the very next packet may be that copy.
  if (subscriber.isOpening || subscriber.isSnapshot || hasHadOwnCopy(brokerSub, qos)) return false;
  // Another library's identifier says nothing of its filter, which may be this very one.
  return subscriber.durable || qos === 0 || !ids.some(isOwnIdentifier);
}

function bitFor(qos: QoS): number {
  return qos === 0 ? 1 : 2;
}

/** Once one message has carried a subscription's identifier, every later match will too. */
function hasHadOwnCopy(brokerSub: BrokerSubscription, qos: QoS): boolean {
  return (brokerSub.ownCopies & bitFor(qos)) !== 0;
}

/** A broker may strip a prefix of its own, such as `$queue/`, so any topic can be such a filter's. */
function couldDeliver({ pattern }: BrokerSubscription, topic: string): boolean {
  return pattern[0] === "$" || matches(pattern, topic) || matches(withoutDots(pattern), topic);
}

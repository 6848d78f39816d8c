import { UnsupportedError } from "../../errors.ts";
import type { QoS } from "../../types/message.ts";
import { quote } from "../../util/quote.ts";
import { hasWildcard, isShared } from "../../wire/topic.ts";
import type { ConnectionState } from "../connection-state.ts";
import type { Backpressure } from "../inbound/backpressure.ts";
import type { Delivery, Origin } from "../inbound/delivery.ts";
import type { Receiver } from "../inbound/receiver.ts";
import type { PoisonDetector } from "../outbound/poison-detection.ts";
import type { PacketIds } from "../packet-ids.ts";
import {
  Binding,
  type BrokerSubscription,
  type FilterAnswer,
  NOTHING_TO_DO,
  type OverlapCheck,
  type Subscriber,
} from "./broker-subscription.ts";
import { Dispatcher } from "./dispatcher.ts";
import { EarlierRun, type EarlierRunSettings } from "./earlier-run.ts";
import { mayShareTopic, Overlap } from "./overlap.ts";
import { RemovedFilters } from "./removed-filters.ts";
import { SubscriptionIndex } from "./subscription-index.ts";
import { SubscriptionSync } from "./subscription-sync.ts";
import { UnclaimedMessages } from "./unclaimed-messages.ts";

type Answered = (answer: FilterAnswer) => void;

export interface SubscriptionSettings extends EarlierRunSettings {
  /** Whether to subscribe again on every connection, whatever Session Present says. */
  readonly alwaysResubscribe: boolean;
  droppedUnclaimed(count: number): void;
}

/** Binds subscribers to the broker's subscriptions, and unbinds them. */
export class Subscriptions {
  readonly #index = new SubscriptionIndex();
  readonly sync: SubscriptionSync;
  readonly unclaimed: UnclaimedMessages;
  readonly earlierRun: EarlierRun;
  readonly removed: RemovedFilters = new RemovedFilters(this.#index);
  readonly dispatcher: Dispatcher;
  readonly #receiver: Receiver;
  #generation = 0;
  readonly #suspendedGenerations = new WeakMap<BrokerSubscription, number>();

  constructor(
    settings: SubscriptionSettings,
    ids: PacketIds,
    session: { receiver: Receiver; backpressure: Backpressure; poison: PoisonDetector },
  ) {
    this.#receiver = session.receiver;
    this.unclaimed = new UnclaimedMessages(
      session.backpressure,
      (count) => settings.droppedUnclaimed(count),
    );
    this.earlierRun = new EarlierRun(settings, this.#index, this.unclaimed);
    this.sync = new SubscriptionSync(this.#index, ids, session.poison, {
      alwaysResubscribe: settings.alwaysResubscribe,
      granted: (brokerSub) => this.earlierRun.noteInterest(brokerSub),
      suspendedIsGone: (brokerSub) => this.#holdForAnySubscriber(brokerSub),
    });
    this.dispatcher = new Dispatcher(
      this.#index,
      this.unclaimed,
      this.earlierRun,
      this.removed,
      (delivery) => settings.unclaimed(delivery),
    );
  }

  attach(connection: ConnectionState): void {
    const sessionPresent = connection.sessionPresent !== "no";
    // A resumed session sends unacknowledged QoS 1 messages again, so drop the waiting copies. If
    // the session was lost, they are the only copies and stay.
    if (sessionPresent) {
      this.unclaimed.removeWhere(({ pendingAck }) =>
        pendingAck !== undefined && this.#receiver.expectsResend(pendingAck)
      );
    }
    this.earlierRun.attach(sessionPresent);
    this.sync.attach(connection);
  }

  detach(connection: ConnectionState): void {
    this.earlierRun.detach();
    this.sync.detach(connection);
  }

  /** The broker's subscription to exactly this filter, if this run knows of one. */
  find(text: string): BrokerSubscription | undefined {
    return this.#index.withText(text);
  }

  /** Whether a QoS 1 resend for a removed filter still reaches this subscriber. */
  hasHeir(subscriber: Subscriber, topic: string): boolean {
    return this.#index.matching(topic).some(({ isShared, bindings }) =>
      !isShared && bindings.some((each) => each.subscriber === subscriber && each.granted !== 0)
    );
  }

  /** The highest QoS that the subscriptions which share a topic with this filter have asked for. */
  highestQosOverlapping(text: string): QoS {
    let highest: QoS = 0;
    for (const { pattern, request } of this.#index.all()) {
      if (request && request.qos > highest && mayShareTopic(pattern, text)) highest = request.qos;
    }
    return highest;
  }

  /** What a subscription needs if one topic may match several of its filters. */
  overlapCheckFor(texts: readonly string[]): OverlapCheck | undefined {
    const mayOverlap = texts.length > 1 &&
      texts.some((text) => hasWildcard(text) || isShared(text));
    return mayOverlap ? new Overlap(this.#index, this.earlierRun, this.removed) : undefined;
  }

  /** Adds a subscriber to distinct filters, or throws and adds it to none. */
  join(subscriber: Subscriber, texts: readonly string[]): Binding[] {
    for (const text of texts) this.#checkCompatible(subscriber, text);
    this.#generation++;
    // Listing the bindings can mean a pass over all of them, so it is done only if needed, and once.
    let isFirst: boolean | undefined;
    return texts.map((text) => {
      const brokerSub = this.#index.ensure(text);
      // A filter that is added gives way to those that the subscriber has, however old it is.
      const generation = brokerSub.isSuspended && (isFirst ??= !subscriber.bindings?.length)
        ? this.#suspendedGenerations.get(brokerSub)!
        : this.#generation;
      const binding = new Binding(subscriber, brokerSub, this.dispatcher.sequence, generation);
      brokerSub.add(binding);
      this.sync.review(brokerSub);
      return binding;
    });
  }

  /**
   * Gives a new subscriber the unclaimed messages of its filters. Those of a suspended subscription
   * go only to a durable subscriber.
   */
  claimWaiting(subscriber: Subscriber, bindings: readonly Binding[]): void {
    if (this.unclaimed.size === 0) return;
    const { inbox, overlap } = subscriber;
    const brokerSubs = bindings.map(({ brokerSub }) => brokerSub);
    let previous: Delivery | undefined;
    for (const delivery of this.earlierRun.claim(subscriber, brokerSubs)) {
      const isExtra = delivery.sequence === previous?.sequence ||
        overlap?.isExtraAmongHeld(delivery);
      if (isExtra) delivery.acknowledge();
      else inbox.accept(delivery);
      previous = delivery;
    }
  }

  /** Sends SUBSCRIBE again for a binding that the broker has refused. */
  askAgain(binding: Binding): void {
    binding.serial = 0;
    if (!binding.hasLeft) this.sync.review(binding.brokerSub);
  }

  /** Ends a binding, but leaves its subscription at the broker for a later durable subscriber. */
  suspend(binding: Binding): void {
    const { brokerSub } = binding;
    if (!brokerSub.remove(binding)) return;
    brokerSub.request ??= binding.subscriber.request;
    if (!brokerSub.isSuspended) this.#suspendedGenerations.set(brokerSub, binding.generation);
    brokerSub.isSuspended = true;
    this.removed.noteSuspended(binding);
    this.sync.review(brokerSub);
  }

  /** Ends a binding, and sends UNSUBSCRIBE if nobody else needs its subscription. */
  leave(binding: Binding, done: Answered): void {
    const { brokerSub } = binding;
    const isLast = brokerSub.remove(binding) && brokerSub.size === 0 && !brokerSub.isSuspended;
    if (!isLast) return done(NOTHING_TO_DO);
    brokerSub.lastToLeave = binding;
    this.earlierRun.observerLeft(binding.subscriber, brokerSub);
    this.sync.remove(brokerSub, done);
  }

  /** Undoes `suspend`, and sends UNSUBSCRIBE if the subscription has no binding. */
  endSuspension(text: string, done: Answered): void {
    const brokerSub = this.#index.withText(text);
    if (!brokerSub?.isSuspended) return done(NOTHING_TO_DO);
    brokerSub.isSuspended = false;
    this.earlierRun.discardMessagesOf(brokerSub);
    if (brokerSub.size === 0) this.sync.remove(brokerSub, done);
    else done(NOTHING_TO_DO);
  }

  /** Removes a filter at the broker, whoever uses it, and also if it is an earlier run's. */
  unsubscribe(text: string, done: Answered): void {
    const brokerSub = this.#index.ensure(text);
    const { bindings } = brokerSub;
    for (const binding of bindings) brokerSub.remove(binding);
    brokerSub.requested = true;
    this.earlierRun.discardMessagesOf(brokerSub);
    this.sync.remove(brokerSub, done);
    for (const binding of bindings) binding.subscriber.evicted(binding);
  }

  /**
   * Empties the inbox of a subscriber that has left. A durable one's messages stay unacknowledged
   * while their subscription is suspended. `neverOpened` says that its `subscribe` call failed.
   */
  returnUnacknowledged(subscriber: Subscriber, neverOpened: boolean): void {
    const { durable, inbox, bindings } = subscriber;
    const own = new Set<Origin>(bindings?.map(({ brokerSub }) => brokerSub));
    for (const delivery of inbox.evict()) {
      // What came through a filter that was removed waits for another of its filters that matches.
      if (durable && !own.has(delivery.origin!)) {
        const heir = this.#index.matching(delivery.topic).find((each) => own.has(each));
        delivery.origin = heir ?? delivery.origin;
      }
      const brokerSub = this.#index.withId(delivery.origin!.id);
      const successor = brokerSub?.bindings.find((binding) => binding.subscriber.durable);
      if (!durable || brokerSub !== delivery.origin || !brokerSub?.isSuspended) {
        if (neverOpened && delivery.wasHeld) this.earlierRun.hold(delivery);
        else delivery.acknowledge();
      } else if (successor === undefined) {
        this.unclaimed.add({ delivery, suspendedAt: brokerSub, observers: [] });
      } else if (successor.since < delivery.sequence) delivery.acknowledge();
      else successor.subscriber.inbox.accept(delivery);
    }
  }

  /** The client is over. Whoever waits for an UNSUBSCRIBE gets this answer. */
  close(answer: FilterAnswer): void {
    this.unclaimed.removeWhere(() => true);
    this.sync.close(answer);
  }

  /** The broker lacks a suspended subscription, so any matching one may now claim its messages. */
  #holdForAnySubscriber(brokerSub: BrokerSubscription): void {
    for (const waiting of this.unclaimed.relatedTo([brokerSub])) {
      if (waiting.suspendedAt !== brokerSub) continue;
      this.unclaimed.remove(waiting);
      if (!waiting.delivery.isAcknowledged) this.earlierRun.hold(waiting.delivery);
    }
    this.earlierRun.noteInterest();
  }

  #checkCompatible({ request }: Subscriber, text: string): void {
    const other = this.find(text)?.bindings.find((each) => !each.subscriber.isSnapshot)?.subscriber
      .request;
    if (other === undefined) return;
    for (const name of ["noLocal", "retainAsPublished"] as const) {
      if (request[name] === other[name]) continue;
      throw new UnsupportedError(
        `The filter ${quote(text)} is already in use with ${name}: ${other[name]}, and a broker ` +
          "keeps one setting for each filter. Use the same, or another client.",
      );
    }
  }
}

// A PUBLISH does not name its Topic Filter. On MQTT 5 it carries the Subscription Identifiers of
// the subscriptions that it is for (section 3.3.4), and those are looked up. Without them, its
// topic is matched against every filter. Each subscriber then gets a copy, which holds the ack.
import type { Slab } from "../../util/slab.ts";
import type { Publish } from "../../wire/read-publish.ts";
import { Delivery } from "../inbound/delivery.ts";
import { sharedSlab } from "../inbound/payload-blocks.ts";
import type { PendingAck } from "../inbound/pending-ack.ts";
import { Binding, type BrokerSubscription } from "./broker-subscription.ts";
import type { EarlierRun } from "./earlier-run.ts";
import type { RemovedFilters } from "./removed-filters.ts";
import { noteLiveMessage, recipientsOfRetained, remember } from "./retained.ts";
import type { SubscriptionIndex } from "./subscription-index.ts";
import type { UnclaimedMessages } from "./unclaimed-messages.ts";

/** Gives each received message to every matching subscription, once. */
export class Dispatcher {
  readonly #index: SubscriptionIndex;
  readonly #unclaimed: UnclaimedMessages;
  readonly #earlierRun: EarlierRun;
  readonly #removed: RemovedFilters;
  readonly #onUnclaimed: (delivery: Delivery) => void;
  /** How many messages have arrived. */
  sequence = 0;
  /** Whether the current packet's payload is in a buffer of its own that nobody has taken yet. */
  #mayTakePayload = false;

  constructor(
    index: SubscriptionIndex,
    unclaimed: UnclaimedMessages,
    earlierRun: EarlierRun,
    removed: RemovedFilters,
    onUnclaimed: (delivery: Delivery) => void,
  ) {
    this.#index = index;
    this.#unclaimed = unclaimed;
    this.#earlierRun = earlierRun;
    this.#removed = removed;
    this.#onUnclaimed = onUnclaimed;
  }

  dispatch(packet: Publish, owned: boolean, pendingAck: PendingAck | undefined): void {
    this.sequence++;
    this.#mayTakePayload = owned;
    const ids = packet.properties.subscriptionIds;
    if (!this.#removed.isEmpty && ids && !packet.retain) this.#giveToHeirs(packet, ids, pendingAck);
    const only = ids?.length === 1 && !packet.retain ? this.#index.withId(ids[0]) : undefined;
    // Most messages are live, and name one filter whose messages wait for nobody.
    if (only !== undefined && !only.isSuspended && !this.#earlierRun.isInherited) {
      return this.#giveToEach(only.recipients, packet, pendingAck);
    }
    const brokerSubs = ids === undefined ? this.#match(packet) : this.#find(packet, ids);
    if (brokerSubs.length === 0) this.#onUnmatched(packet, pendingAck);
    else this.#dispatchAmong(brokerSubs, packet, pendingAck);
  }

  #dispatchAmong(
    brokerSubs: readonly BrokerSubscription[],
    packet: Publish,
    pendingAck: PendingAck | undefined,
  ): void {
    const { isInherited } = this.#earlierRun;
    let bindings = brokerSubs.length === 1
      ? brokerSubs[0].recipients
      : brokerSubs.flatMap((brokerSub) => brokerSub.recipients);
    if (packet.retain) bindings = recipientsOfRetained(bindings, packet);
    this.#giveToEach(bindings, packet, pendingAck);
    if (pendingAck === undefined) return;
    // The replay for a snapshot is not for a durable subscription that is closed or yet to be made.
    if (packet.retain && !packet.dup && bindings.some(({ subscriber }) => subscriber.isSnapshot)) {
      return;
    }
    for (const brokerSub of brokerSubs) {
      const isWaitedFor = brokerSub.isSuspended && !brokerSub.hasDurableBinding;
      if (isWaitedFor) this.#keepFor(brokerSub, packet, pendingAck);
    }
    if (isInherited && this.#earlierRun.lacksOwner(packet, brokerSubs)) {
      const observers = bindings.map(({ subscriber }) => subscriber).filter((each) =>
        !each.isSnapshot
      );
      this.#earlierRun.hold(this.#copy(packet, sharedSlab, pendingAck), observers);
    }
  }

  #giveToEach(
    bindings: readonly Binding[],
    packet: Publish,
    pendingAck: PendingAck | undefined,
  ): void {
    for (const binding of bindings) {
      const { subscriber } = binding;
      const isExtra = subscriber.lastSequence === this.sequence ||
        (subscriber.overlap && packet.properties.subscriptionIds &&
          subscriber.overlap.isExtra(binding, packet));
      if (packet.retain) remember(binding, packet);
      else noteLiveMessage(binding);
      if (!isExtra) this.#give(binding, packet, pendingAck);
    }
  }

  #giveToHeirs(packet: Publish, ids: readonly number[], pendingAck: PendingAck | undefined): void {
    for (const heir of this.#removed.heirsOf(packet, ids)) {
      if (heir instanceof Binding) {
        if (heir.subscriber.lastSequence !== this.sequence) this.#give(heir, packet, pendingAck);
      } else if (pendingAck !== undefined) this.#keepFor(heir, packet, pendingAck);
    }
  }

  #give(
    { subscriber, brokerSub }: Binding,
    packet: Publish,
    pendingAck: PendingAck | undefined,
  ): void {
    subscriber.lastSequence = this.sequence;
    subscriber.inbox.accept(this.#copy(packet, subscriber.inbox.slab, pendingAck, brokerSub));
  }

  /** Keeps a copy for the next durable subscription to a suspended filter. */
  #keepFor(
    brokerSub: BrokerSubscription,
    packet: Publish,
    pendingAck: PendingAck | undefined,
  ): void {
    const delivery = this.#copy(packet, sharedSlab, pendingAck, brokerSub);
    this.#unclaimed.add({ delivery, suspendedAt: brokerSub, observers: [] });
  }

  #match({ topic, retain, qos }: Publish): BrokerSubscription[] {
    let brokerSubs = this.#index.matching(topic);
    if (this.#earlierRun.isInherited) {
      // Anything but a snapshot's own replay may belong to a filter of the earlier run.
      brokerSubs = brokerSubs.filter((each) =>
        !each.isForSnapshots || (retain && qos <= Math.max(0, each.grantedQos))
      );
    }
    if (brokerSubs.length === 0) return this.#index.matchingWithDots(topic);
    return this.#earlierRun.areOnlyBeingRemoved(brokerSubs) ? [] : brokerSubs;
  }

  #find(packet: Publish, ids: readonly number[]): BrokerSubscription[] {
    if (this.#earlierRun.isInherited) return this.#earlierRun.filtersFor(packet, ids);
    const only = ids.length === 1 ? this.#index.withId(ids[0]) : undefined;
    if (only !== undefined) return [only];
    return ids.flatMap((id) => this.#index.withId(id) ?? []);
  }

  #onUnmatched(packet: Publish, pendingAck: PendingAck | undefined): void {
    const { isInherited } = this.#earlierRun;
    // A message that was on its way when its filter was unsubscribed is acknowledged and dropped.
    const wasRemoved =
      packet.properties.subscriptionIds?.every((id) => this.#index.isRetired(id)) ??
        (!isInherited && this.#index.matchesRetired(packet.topic));
    if (wasRemoved) return;
    const delivery = this.#copy(packet, sharedSlab, pendingAck);
    if (isInherited) return this.#earlierRun.hold(delivery);
    this.#onUnclaimed(delivery);
    delivery.acknowledge();
  }

  #copy(
    packet: Publish,
    slab: Slab,
    pendingAck: PendingAck | undefined,
    brokerSub?: BrokerSubscription,
  ): Delivery {
    const takeAsItIs = this.#mayTakePayload && !slab.takes(packet.payloadSize);
    this.#mayTakePayload = false;
    if (takeAsItIs) packet.keepProperties(slab);
    const payload = takeAsItIs ? packet.payload : packet.keep(slab);
    return new Delivery(packet, payload, this.sequence, pendingAck, brokerSub);
  }
}

import type { Publish } from "../../wire/read-publish.ts";
import { matches } from "../../wire/topic.ts";
import type { Delivery, Origin } from "../inbound/delivery.ts";
import { sharedSlab } from "../inbound/payload-blocks.ts";
import type {
  Binding,
  BrokerSubscription,
  OverlapCheck,
  Subscriber,
} from "./broker-subscription.ts";
import type { EarlierRun } from "./earlier-run.ts";
import { type Content, type Copy, LatestMessage } from "./latest-message.ts";
import type { RemovedFilters } from "./removed-filters.ts";
import { expectsReplay, remembers } from "./retained.ts";
import type { SubscriptionIndex } from "./subscription-index.ts";

type Through = Pick<Origin, "id" | "isShared">;

interface Compared extends Content {
  brokerSubs: Through[];
  /** That of the copy that was taken. Its resend replaces it, whichever filter adopts it then. */
  readonly packetId: number | undefined;
}

/** The copies of one message that have come so far. */
interface Copies extends Content {
  readonly through: Binding[];
  takenBy: Binding | undefined;
}

/**
 * A broker may send a copy for each of a subscription's filters that matches [MQTT-3.3.4-5]. Of
 * those filters, the unshared one with the lowest identifier takes the message. A newer unshared filter
 * gives way to all older ones, since a message that is already on its way has no copy for it.
 *
 * What an earlier run left may have come through only some of them. Until a filter is known to get
 * copies, they are told by their content: the same again, straight after, through another filter.
 *
 * Content also decides when a filter is removed, since its copies may be on their way or just taken.
 */
export class Overlap implements OverlapCheck {
  readonly #index: SubscriptionIndex;
  readonly #earlierRun: EarlierRun;
  readonly #removed: RemovedFilters;
  /** The latest message that is compared by content, and the subscriptions it has come through. */
  readonly #latest = new LatestMessage<Compared>();
  /** The latest message that may have several copies, in case a filter is removed between them. */
  readonly #copies = new LatestMessage<Copies>();
  /** The bindings that have had a copy at QoS 1 or 2, and so get one of every later message. */
  #caughtUp: WeakSet<Binding> | undefined;
  /** The same, counting copies that may have been queued before the filter was removed and added again. */
  #hadCopy: WeakSet<Binding> | undefined;

  constructor(index: SubscriptionIndex, earlierRun: EarlierRun, removed: RemovedFilters) {
    this.#index = index;
    this.#earlierRun = earlierRun;
    this.#removed = removed;
  }

  isExtra(binding: Binding, packet: Publish): boolean {
    const matching = this.#index.matching(packet.topic);
    let copies = this.#earlierCopies(binding, packet);
    const isOutranked = this.#isOutranked(binding, packet, matching, copies);
    if (packet.retain) return isOutranked;
    const isTaken = isOutranked || this.#wasTakenByRemoved(binding, packet, copies?.takenBy);
    const isOwnCopy = packet.qos !== 0 && this.#noteCopy(binding, packet);
    // A copy through a removed filter may follow, and `heirOf` must then know of this one.
    const mayNeedHeir = packet.qos !== 0 && !this.#removed.isEmpty &&
      (!isOwnCopy || this.#earlierRun.isInherited);
    if (matching.length > 1 || mayNeedHeir) copies ??= copiesOf(packet);
    this.#copies.set(packet, copies);
    copies?.through.push(binding);
    if (copies !== undefined && !isTaken) copies.takenBy = binding;
    return isTaken;
  }

  /**
   * The copy is needed if the others were passed over for it, or if there may be no others because
   * the message is older than the filters that are left. A resend may come without the others too.
   */
  heirOf(removed: Binding, packet: Publish): Binding | undefined {
    const heirs = this.#matchingBindings(removed.subscriber, packet.topic);
    const ids = packet.properties.subscriptionIds!;
    if (heirs.some(({ brokerSub }) => ids.includes(brokerSub.id))) return undefined;
    const qos = qosFor(removed, packet);
    const heir = heirs.find(({ brokerSub, granted = qos }) =>
      !brokerSub.isShared && granted >= qos
    );
    if (heir === undefined) return undefined;
    const earlier = this.#earlierCopies(removed, packet);
    earlier?.through.push(removed);
    // A copy that was held for the subscriber is known only to `#latest`.
    const held = earlier === undefined && packet.qos === 2 && this.#latest.sameAs(packet);
    if (held && isSecondCopy(held, removed.brokerSub)) return undefined;
    const isNeeded = earlier === undefined
      ? packet.qos !== 0 && (isResentQos1(packet) || this.#mayBeOlder(removed, heirs))
      : earlier.takenBy === undefined;
    if (!isNeeded) return undefined;
    const copies = earlier ?? { ...copiesOf(packet), through: [removed] };
    copies.takenBy = removed;
    this.#copies.set(packet, copies);
    return heir;
  }

  /** Returns whether the packet was surely queued for this very binding. */
  #noteCopy(binding: Binding, { properties }: Publish): boolean {
    if (!properties.subscriptionIds!.includes(binding.brokerSub.id)) return false;
    (this.#hadCopy ??= new WeakSet()).add(binding);
    // A filter that was added again shares its identifier with what was queued before its removal.
    if (this.#removed.has(binding.brokerSub.id)) return false;
    (this.#caughtUp ??= new WeakSet()).add(binding);
    return true;
  }

  /** Whether a removed filter's copy may be from a time when the heirs got none. */
  #mayBeOlder(removed: Binding, heirs: readonly Binding[]): boolean {
    const { size, isSuspended } = this.#index.withId(removed.brokerSub.id) ?? {};
    // New messages come through a filter that somebody else uses, so there the doubt must end.
    if (size || isSuspended) return !heirs.some((each) => this.#hadCopy?.has(each));
    // An earlier run may have had an heir and removed it, so that its copies stop for a while.
    return this.#earlierRun.isInherited || !heirs.some((each) => this.#caughtUp?.has(each));
  }

  /** Those of a durable subscriber that has closed count too, since the next takes them over. */
  #matchingBindings(subscriber: Subscriber, topic: string): Binding[] {
    const open = bindingsOf(subscriber, this.#index.matching(topic));
    if (open.length > 0 || !subscriber.durable || !subscriber.hasLeft) return open;
    return subscriber.bindings!.filter(({ brokerSub }) => matches(brokerSub.pattern, topic));
  }

  /**
   * Whether a filter that is gone has just taken this message. QoS 1 allows a repeat, so there a
   * doubt counts against that: the packet may be a resend, or the first message of a newer filter.
   */
  #wasTakenByRemoved(binding: Binding, packet: Publish, takenBy: Binding | undefined): boolean {
    if (!takenBy?.wasEvicted) return false;
    if (takenBy.brokerSub.isShared && binding.brokerSub.isShared) return false;
    if (packet.qos !== 1) return true;
    const hadCopy = binding.generation <= takenBy.generation || !!this.#hadCopy?.has(binding);
    return hadCopy && !packet.dup;
  }

  /** The copies that came just before this packet, unless it begins a new message. */
  #earlierCopies({ brokerSub: { id } }: Binding, packet: Publish): Copies | undefined {
    const copies = this.#copies.sameAs(packet);
    return copies?.through.some(({ brokerSub }) => brokerSub.id === id) ? undefined : copies;
  }

  /** Whether another of the subscription's filters takes this message, or has taken it. */
  #isOutranked(
    binding: Binding,
    packet: Publish,
    matching: readonly BrokerSubscription[],
    copies: Copies | undefined,
  ): boolean {
    const { brokerSub: own } = binding;
    const latest = packet.retain ? undefined : this.#latest.sameAs(packet);
    const isResend = isResentQos1(packet) && latest?.packetId === packet.packetId;
    if (latest !== undefined && !isResend) return isSecondCopy(latest, own);
    this.#latest.set(packet, undefined);
    if (isReplay(binding, packet)) return hadRetained(binding, packet.topic, this.#index);
    const qos = qosFor(binding, packet);
    const preferred = bindingsOf(binding.subscriber, matching).filter(
      ({ brokerSub: other, serial, generation, granted = qos }) =>
        other !== own && !other.isShared && serial !== 0 && granted >= qos &&
        (own.isShared ||
          (generation === binding.generation
            ? other.id < own.id
            : generation < binding.generation)),
    );
    if (preferred.length === 0) return false;
    if (packet.retain || preferred.some((other) => other === copies?.takenBy)) return true;
    const isSure = preferred.some((other) =>
      !copies?.through.includes(other) && this.#surelyGetsCopy(other, binding, packet)
    );
    if (!isSure) this.#remember(packet, own, packet.packetId);
    return isSure;
  }

  /**
   * A message may be older than the `other` filter if an earlier run left it, or if it was queued before
   * its own filter was removed and added again. So may a resend, whatever has come since.
   */
  #surelyGetsCopy(other: Binding, binding: Binding, packet: Publish): boolean {
    if (other.generation > binding.generation && !this.#caughtUp?.has(other)) return false;
    const isReadded = packet.qos !== 0 && this.#removed.wasAddedAgain(binding);
    if (isReadded && !this.#caughtUp?.has(other)) return false;
    if (isReadded && isResentQos1(packet)) return false;
    // An earlier run may have removed `other` for a while. At QoS 1 a repeat is the lesser risk.
    if (this.#earlierRun.isInherited && packet.qos === 1) return false;
    return this.#earlierRun.surelyGetsOwnCopy(other.brokerSub, packet.qos);
  }

  isExtraAmongHeld(delivery: Delivery): boolean {
    const ids = delivery.properties.subscriptionIds;
    if (ids === undefined) return false;
    const origin = delivery.origin!;
    // An heir's copy came through the removed filter, and so will its resend.
    const isInherited = !delivery.wasHeld && !ids.includes(origin.id);
    const through = isInherited ? { id: ids[0], isShared: false } : origin;
    const latest = this.#latest.sameAs(delivery);
    if (latest !== undefined) return isSecondCopy(latest, through);
    this.#remember(delivery, through, delivery.pendingAck?.packetId);
    return false;
  }

  #remember(copy: Copy, brokerSub: Through, packetId: number | undefined): void {
    const { topic, payload } = copy;
    this.#latest.set(copy, {
      topic,
      payload: new Uint8Array(payload),
      brokerSubs: [brokerSub],
      packetId,
    });
  }
}

/**
 * Whether a packet with the latest message's content is a copy of it. It is a new message if it
 * comes through the same subscription again, or through a second Shared Subscription.
 */
function isSecondCopy(latest: Compared, brokerSub: Through): boolean {
  const isNew = latest.brokerSubs.some(({ id }) => id === brokerSub.id) ||
    (brokerSub.isShared && latest.brokerSubs.every((other) => other.isShared));
  latest.brokerSubs = isNew ? [brokerSub] : [...latest.brokerSubs, brokerSub];
  return !isNew;
}

/** A filter that another subscription has too may bring a higher QoS than this one asked for. */
function qosFor({ subscriber }: Binding, packet: Publish): number {
  return Math.min(packet.qos, subscriber.request.qos);
}

/** Such a packet replaces the unread copy from before the reconnect, and so must reach its owner. */
function isResentQos1({ dup, qos }: Publish): boolean {
  return dup && qos === 1;
}

function bindingsOf(subscriber: Subscriber, brokerSubs: readonly BrokerSubscription[]): Binding[] {
  return brokerSubs.flatMap(({ recipients }) =>
    recipients.filter((each) => each.subscriber === subscriber)
  );
}

function copiesOf({ topic, payload }: Copy): Copies {
  return { topic, payload: sharedSlab.copy(payload), through: [], takenBy: undefined };
}

/**
 * Whether a packet is a retained message sent for the binding's SUBSCRIBE. With Retain As
 * Published, live messages may have the flag too.
 */
function isReplay(binding: Binding, { retain, dup, topic }: Publish): boolean {
  if (!retain || dup || binding.replayed === "over" || remembers(binding, topic)) return false;
  return expectsReplay(binding);
}

/**
 * Whether the subscriber has had this retained message through any filter. The broker may replay it
 * for only some of them, so the first copy is taken.
 */
function hadRetained({ subscriber }: Binding, topic: string, index: SubscriptionIndex): boolean {
  return index.matching(topic).some(({ recipients }) =>
    recipients.some((other) => other.subscriber === subscriber && remembers(other, topic))
  );
}

/** Whether some topic may match both patterns. */
export function mayShareTopic(a: string, b: string): boolean {
  const [left, right] = [a.split("/"), b.split("/")];
  for (let at = 0; at < Math.max(left.length, right.length); at++) {
    if (left[at] === "#" || right[at] === "#") return true;
    if (left[at] !== right[at] && left[at] !== "+" && right[at] !== "+") return false;
  }
  return left.length === right.length;
}

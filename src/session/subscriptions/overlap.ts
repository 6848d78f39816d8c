import type { Publish } from "../../wire/read-publish.ts";
import type { Delivery, Origin } from "../inbound/delivery.ts";
import { sharedSlab } from "../inbound/payload-blocks.ts";
import type { Binding, BrokerSubscription, OverlapCheck } from "./broker-subscription.ts";
import type { EarlierRun } from "./earlier-run.ts";
import { expectsReplay, remembers } from "./retained.ts";
import type { SubscriptionIndex } from "./subscription-index.ts";

type Copy = Pick<Publish, "topic" | "payload">;

/** The copies of one message that have come so far. */
interface Copies extends Copy {
  readonly through: Binding[];
  takenBy: Binding | undefined;
}

/**
 * A broker may send a copy for each of a subscription's filters that matches [MQTT-3.3.4-5]. Of
 * those filters, the unshared one with the lowest identifier takes the message. A filter from `add`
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
  /** The latest message that is compared by content, and the subscriptions it has come through. */
  #latest: (Copy & { brokerSubs: Origin[] }) | undefined;
  /** The latest message that may have several copies, in case a filter is removed between them. */
  #copies: Copies | undefined;
  /** The bindings that have had a copy at QoS 1 or 2, and so get one of every later message. */
  #caughtUp: WeakSet<Binding> | undefined;

  constructor(index: SubscriptionIndex, earlierRun: EarlierRun) {
    this.#index = index;
    this.#earlierRun = earlierRun;
  }

  isExtra(binding: Binding, packet: Publish): boolean {
    const matching = this.#index.matching(packet.topic);
    const isOutranked = this.#isOutranked(binding, packet, matching);
    if (packet.retain) return isOutranked;
    let copies = this.#earlierCopies(binding, packet);
    const isTaken = isOutranked || this.#wasTakenByRemoved(binding, packet, copies?.takenBy);
    if (packet.qos !== 0) (this.#caughtUp ??= new WeakSet()).add(binding);
    if (copies === undefined && matching.length > 1) copies = copiesOf(packet);
    this.#copies = copies;
    copies?.through.push(binding);
    if (copies !== undefined && !isTaken) copies.takenBy = binding;
    return isTaken;
  }

  /**
   * The copy is needed if the others were passed over for it, or if there may be no others because
   * the message is older than the filters that are left.
   */
  heirOf(removed: Binding, packet: Publish): Binding | undefined {
    const heirs = this.#index.matching(packet.topic).flatMap(({ recipients }) =>
      recipients.filter(({ subscriber }) => subscriber === removed.subscriber)
    );
    const ids = packet.properties.subscriptionIds!;
    if (heirs.some(({ brokerSub }) => ids.includes(brokerSub.id))) return undefined;
    const heir = heirs.find(({ brokerSub, granted = packet.qos }) =>
      !brokerSub.isShared && granted >= packet.qos
    );
    if (heir === undefined) return undefined;
    const earlier = this.#earlierCopies(removed, packet);
    earlier?.through.push(removed);
    const isNeeded = earlier === undefined
      ? packet.qos !== 0 && !heirs.some((each) => this.#caughtUp?.has(each))
      : earlier.takenBy === undefined;
    if (!isNeeded) return undefined;
    this.#copies = earlier ?? { ...copiesOf(packet), through: [removed] };
    this.#copies.takenBy = removed;
    return heir;
  }

  /**
   * Whether a filter that is gone has just taken this message. QoS 1 allows a repeat, so there a
   * doubt counts against that: the packet may be a resend, or the first message of a newer filter.
   */
  #wasTakenByRemoved(binding: Binding, packet: Publish, takenBy: Binding | undefined): boolean {
    if (!takenBy?.wasEvicted) return false;
    if (takenBy.brokerSub.isShared && binding.brokerSub.isShared) return false;
    if (packet.qos !== 1) return true;
    const hadCopy = binding.generation <= takenBy.generation || !!this.#caughtUp?.has(binding);
    return hadCopy && !packet.dup;
  }

  /** The copies that came just before this packet, unless it begins a new message. */
  #earlierCopies(binding: Binding, packet: Publish): Copies | undefined {
    const copies = this.#copies;
    return copies && !copies.through.includes(binding) && isSame(copies, packet)
      ? copies
      : undefined;
  }

  /** Whether another of the subscription's filters takes this message, or has taken it. */
  #isOutranked(
    binding: Binding,
    packet: Publish,
    matching: readonly BrokerSubscription[],
  ): boolean {
    const { brokerSub: own } = binding;
    if (!packet.retain && this.#isLatest(packet)) return this.#isSecondCopy(own);
    this.#latest = undefined;
    if (isReplay(binding, packet)) return hadRetained(binding, packet.topic, this.#index);
    const preferred = matching.filter((other) =>
      other !== own && !other.isShared &&
      other.recipients.some(({ subscriber, serial, generation, granted = packet.qos }) =>
        subscriber === binding.subscriber && serial !== 0 && granted >= packet.qos &&
        (generation === binding.generation
          ? own.isShared || other.id < own.id
          : generation < binding.generation)
      )
    );
    if (preferred.length === 0) return false;
    if (packet.retain) return true;
    if (preferred.some((other) => this.#earlierRun.surelyGetsOwnCopy(other, packet.qos))) {
      return true;
    }
    this.#remember(packet, own);
    return false;
  }

  isExtraAmongHeld(delivery: Delivery): boolean {
    if (delivery.properties.subscriptionIds === undefined) return false;
    if (this.#isLatest(delivery)) return this.#isSecondCopy(delivery.origin!);
    this.#remember(delivery, delivery.origin!);
    return false;
  }

  #isLatest(copy: Copy): boolean {
    return this.#latest !== undefined && isSame(this.#latest, copy);
  }

  /**
   * Whether a packet with the latest message's content is a copy of it. It is a new message if it
   * comes through the same subscription again, or through a second Shared Subscription.
   */
  #isSecondCopy(brokerSub: Origin): boolean {
    const latest = this.#latest!;
    const isNew = latest.brokerSubs.includes(brokerSub) ||
      (brokerSub.isShared && latest.brokerSubs.every((other) => other.isShared));
    latest.brokerSubs = isNew ? [brokerSub] : [...latest.brokerSubs, brokerSub];
    return !isNew;
  }

  #remember({ topic, payload }: Copy, brokerSub: Origin): void {
    this.#latest = { topic, payload: new Uint8Array(payload), brokerSubs: [brokerSub] };
  }
}

function copiesOf({ topic, payload }: Copy): Copies {
  return { topic, payload: sharedSlab.copy(payload), through: [], takenBy: undefined };
}

function isSame(kept: Copy, { topic, payload }: Copy): boolean {
  if (kept.topic !== topic || kept.payload.length !== payload.length) return false;
  for (let at = 0; at < payload.length; at++) if (kept.payload[at] !== payload[at]) return false;
  return true;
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

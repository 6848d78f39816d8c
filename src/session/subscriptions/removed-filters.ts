// A broker goes on sending what it had queued for a filter after that filter is removed, under the old
// Subscription Identifier. If another of the subscription's filters matches, that one is the message's
// heir. A durable subscription may close meanwhile, and the next one to its filters then takes its place.
import type { Publish } from "../../wire/read-publish.ts";
import { Binding, type BrokerSubscription, type Subscriber } from "./broker-subscription.ts";
import type { SubscriptionIndex } from "./subscription-index.ts";

const MAX_FILTERS = 1024;
/** How many subscribers are remembered for each filter. */
const MAX_BINDINGS = 16;

/** A binding, or a suspended filter whose next durable subscriber is meant. */
export type Heir = Binding | BrokerSubscription;

const NO_HEIRS: readonly Heir[] = [];

/** Remembers the latest filters that subscriptions have removed, and finds their messages an heir. */
export class RemovedFilters {
  readonly #index: SubscriptionIndex;
  /** By identifier: the bindings that were removed, and those that their subscribers left suspended. */
  readonly #bindings = new Map<number, Binding[]>();
  // The identifiers of each kind, oldest first.
  readonly #removedIds = new Set<number>();
  readonly #suspendedIds = new Set<number>();
  readonly #subscribers = new WeakSet<Subscriber>();

  constructor(index: SubscriptionIndex) {
    this.#index = index;
  }

  /** Notes a binding that has left while its subscriber goes on. */
  noteRemoved(binding: Binding): void {
    if (binding.subscriber.overlap === undefined) return;
    this.#subscribers.add(binding.subscriber);
    this.#note(binding);
  }

  /** Notes a binding that a durable subscriber has left for the next. */
  noteSuspended(binding: Binding): void {
    if (this.#subscribers.has(binding.subscriber)) this.#note(binding);
  }

  get isEmpty(): boolean {
    return this.#bindings.size === 0;
  }

  /** Whether any subscriber has removed the filter with this identifier, though it may be in use again. */
  has(id: number): boolean {
    return this.#bindings.get(id)?.some(({ wasEvicted }) => wasEvicted) ?? false;
  }

  /** Whether this filter was once removed by its subscriber, or by one whose place that may have taken. */
  wasAddedAgain({ brokerSub: { id }, subscriber: own }: Binding): boolean {
    return this.#bindings.get(id)?.some(({ wasEvicted, subscriber }) =>
      wasEvicted &&
      (subscriber === own || (own.durable && subscriber.durable && subscriber.hasLeft))
    ) ?? false;
  }

  /** Call it for every live message that has identifiers, since heirs go by what came before. */
  heirsOf(packet: Publish, ids: readonly number[]): readonly Heir[] {
    // Most messages name one filter, which nobody has removed.
    if (ids.length === 1 && !this.#bindings.has(ids[0])) return NO_HEIRS;
    const heirs = new Map<Subscriber, Heir | undefined>();
    for (const binding of ids.flatMap((id) => this.#bindings.get(id) ?? [])) {
      if (binding.wasEvicted) this.#findHeir(binding, packet, heirs);
      // A closed subscriber goes on learning which of its filters get copies of their own.
      else binding.subscriber.overlap!.isExtra(binding, packet);
    }
    return [...new Set(heirs.values())].filter((heir) => heir !== undefined);
  }

  #findHeir(removed: Binding, packet: Publish, heirs: Map<Subscriber, Heir | undefined>): void {
    const { subscriber } = removed;
    const heir = heirs.has(subscriber) ? undefined : subscriber.overlap!.heirOf(removed, packet);
    if (heir === undefined) return;
    if (!heir.hasLeft || subscriber.isDraining) return void heirs.set(subscriber, heir);
    const noted = this.#bindings.get(heir.brokerSub.id) ?? [];
    // A subscriber that has unsubscribed leaves nothing to the next.
    if (!noted.includes(heir)) return;
    const successor = this.#successorTo(heir);
    heirs.set(subscriber, this.#getsOwnCopy(successor, packet) ? undefined : successor);
    if (successor !== undefined) return;
    // The next durable subscriber has removed that filter too.
    for (const next of noted) {
      if (next.wasEvicted && next.subscriber.durable) this.#findHeir(next, packet, heirs);
    }
  }

  #successorTo({ brokerSub: { text } }: Binding): Heir | undefined {
    const brokerSub = this.#index.withText(text);
    return brokerSub?.bindings.find(({ subscriber }) => subscriber.durable) ??
      (brokerSub?.isSuspended ? brokerSub : undefined);
  }

  /** Whether the successor's subscriber has the removed filter again. */
  #getsOwnCopy(successor: Heir | undefined, { properties }: Publish): boolean {
    return successor instanceof Binding &&
      properties.subscriptionIds!.some((id) =>
        this.#index.withId(id)?.recipients.some(({ subscriber }) =>
          subscriber === successor.subscriber
        )
      );
  }

  #note(binding: Binding): void {
    const { subscriber, wasEvicted, brokerSub: { id } } = binding;
    const all = this.#bindings;
    const others =
      all.get(id)?.filter((each) =>
        each.subscriber !== subscriber || each.wasEvicted !== wasEvicted
      ) ?? [];
    all.set(id, [...others.slice(1 - MAX_BINDINGS), binding]);
    // Suspended filters have a budget of their own, so that they push out no removed one.
    const ids = wasEvicted ? this.#removedIds : this.#suspendedIds;
    ids.delete(id);
    if (ids.add(id).size <= MAX_FILTERS) return;
    const [oldest] = ids;
    ids.delete(oldest);
    const rest = all.get(oldest)?.filter((each) => each.wasEvicted !== wasEvicted) ?? [];
    if (rest.length > 0) all.set(oldest, rest);
    else all.delete(oldest);
  }
}

import { ClosedError } from "../../errors.ts";
import type { Inbox } from "../../session/inbound/inbox.ts";
import type { Outgoing } from "../../session/outbound/outgoing.ts";
import type { Session } from "../../session/session.ts";
import {
  Binding,
  type FilterAnswer,
  type FilterRequest,
  NOTHING_TO_DO,
  type OverlapCheck,
  type Subscriber,
} from "../../session/subscriptions/broker-subscription.ts";
import type { QoS } from "../../types/message.ts";
import type { Grant } from "../../types/subscription.ts";
import { untilAborted } from "../../util/async/abort.ts";
import { type Deferred, deferred } from "../../util/async/deferred.ts";
import { Reason } from "../../wire/reasons.ts";
import type { RetryPolicy } from "../connection/retry-policy.ts";
import { refusalAmong, removeEach } from "./filter-answers.ts";
import { RefusalRetry } from "./refusal-retry.ts";
import type { SubscriptionPlan } from "./subscribe-options.ts";

/** One lost SUBACK is an ordinary cut, and the next connection will bring the answer. */
const MISSED_SUBACKS_TO_OPEN = 2;

export interface FiltersListener {
  /** The broker has granted every filter, for the first time. */
  granted(): void;
  /** The broker has refused a filter: at first, or after a reconnect and for good. */
  refused(error: Error): void;
  /** The policy for asking again, when the broker refuses a filter after a reconnect. */
  retryPolicy(): RetryPolicy;
  retrying(refusal: Error): void;
  /** `client.unsubscribe` has removed the last filter. */
  emptied(): void;
}

/** A filter that `add` has asked for, until that call has ended. */
interface Addition {
  readonly answer: Deferred<FilterAnswer>;
  /** How the whole call ends. It fails if any of its filters is refused. */
  readonly call: Deferred<Error | undefined>;
}

interface Opening {
  readonly answers: Map<Binding, FilterAnswer>;
  /** How many connections have ended before the answers were in. */
  missed: number;
}

/** One subscription's filters: it joins them, gathers the broker's answers, and leaves them. */
export class SubscriptionFilters implements Subscriber {
  readonly inbox: Inbox;
  readonly request: FilterRequest;
  readonly durable: boolean;
  overlap: OverlapCheck | undefined;
  isDraining = false;
  lastSequence = 0;

  readonly #session: Session<Outgoing>;
  readonly #listener: FiltersListener;
  /** Most subscriptions have one filter, and an array would add 56 bytes to each. */
  #oneOrMany: Binding | Binding[] = [];
  /** How many of the bindings are evicted, and no longer count. */
  #evicted = 0;
  /** Set until every filter has had its first answer. */
  #opening: Opening | undefined = { answers: new Map(), missed: 0 };
  #additions: Map<Binding, Addition> | undefined;
  #refusalRetry: RefusalRetry | undefined;
  #left: Promise<Error | undefined> | undefined;

  constructor(
    session: Session<Outgoing>,
    { request, durable }: SubscriptionPlan,
    inbox: Inbox,
    listener: FiltersListener,
  ) {
    this.inbox = inbox;
    this.request = request;
    this.durable = durable;
    this.#session = session;
    this.#listener = listener;
  }

  get isOpening(): boolean {
    return this.#opening !== undefined || !!this.#additions?.size;
  }

  get hasLeft(): boolean {
    return this.#left !== undefined;
  }

  /** These include the evicted bindings, until they are swept out. */
  get #all(): Binding[] {
    return this.#oneOrMany instanceof Binding ? [this.#oneOrMany] : this.#oneOrMany;
  }

  set #all(bindings: Binding[]) {
    this.#oneOrMany = bindings.length === 1 ? bindings[0] : bindings;
  }

  get bindings(): Binding[] {
    return this.#evicted === 0 ? this.#all : this.#all.filter((each) => !each.wasEvicted);
  }

  get texts(): string[] {
    return this.bindings.map(({ brokerSub }) => brokerSub.text);
  }

  get grants(): Grant[] {
    const answered = this.bindings.filter((binding) => !this.#additions?.has(binding));
    // A filter shared with another subscription may have been granted more than this one asked for.
    return answered.map(({ brokerSub, granted = this.request.qos }) => ({
      filter: brokerSub.text,
      qos: Math.min(granted, this.request.qos) as QoS,
    }));
  }

  /** Whether this filter's messages on a topic no longer come here. While it drains, they still do. */
  lacks(text: string, topic: string): boolean {
    return !this.isDraining && this.#bindingTo(text) === undefined &&
      !this.#session.subscriptions.hasHeir(this, topic);
  }

  join(filters: readonly string[]): void {
    const { subscriptions } = this.#session;
    this.overlap = subscriptions.overlapCheckFor(filters);
    this.#all = subscriptions.join(this, filters);
    subscriptions.claimWaiting(this, this.#all);
    this.#session.pump();
  }

  /** Joins more filters. If one is refused or the signal aborts, it leaves them all again. */
  async add(filters: readonly string[], signal: AbortSignal | undefined): Promise<void> {
    const { subscriptions } = this.#session;
    const additions = this.#additions ??= new Map<Binding, Addition>();
    const earlierCalls = filters.map((text) => additions.get(this.#bindingTo(text)!)?.call.promise);
    const texts = filters.filter((text) => this.#bindingTo(text) === undefined);
    const added = subscriptions.join(this, texts);
    const latest = this.#all.at(-1);
    // With no overlap check so far, there is one filter or none has a wildcard. One stands for all.
    this.overlap ??= subscriptions.overlapCheckFor(
      this.#evicted > 0 || !latest ? [...this.texts, ...texts] : [latest.brokerSub.text, ...texts],
    );
    const call = deferred<Error | undefined>();
    const bindings = this.#oneOrMany = this.#all;
    const answers = added.map(async (binding) => {
      const answer = deferred<FilterAnswer>();
      bindings.push(binding);
      additions.set(binding, { answer, call });
      return [binding.brokerSub.text, await answer.promise] as const;
    });
    subscriptions.claimWaiting(this, added);
    this.#session.pump();

    let wasRefused = false;
    try {
      const all = Promise.all([Promise.all(answers), Promise.all(earlierCalls)]);
      const [own, others] = await untilAborted(all, signal);
      const error = refusalAmong("subscribe to", own) ?? others.find(Boolean);
      wasRefused = error !== undefined;
      if (wasRefused) throw error;
    } catch (error) {
      const remaining = added.filter((binding) => !binding.hasLeft);
      void this.#leaveEach(remaining, (binding) => this.#outlivesFailure(binding, wasRefused));
      for (const binding of remaining) this.#forget(binding);
      call.resolve(error as Error);
      throw error;
    } finally {
      call.resolve(undefined);
      for (const binding of added) additions.delete(binding);
      if (this.#left === undefined) subscriptions.claimWaiting(this, this.bindings);
    }
  }

  /** Leaves those of these filters that it has, durable or not. Resolves to any refusal. */
  remove(filters: readonly string[]): Promise<Error | undefined> {
    const bindings = filters.flatMap((text) => this.#bindingTo(text) ?? []);
    const left = this.#leaveEach(bindings, () => false);
    for (const binding of bindings) this.#forget(binding);
    // The messages that wait for a closed durable subscription are not an observer's to discard.
    return this.durable ? this.#endSuspensions(bindings, left) : left;
  }

  answered(binding: Binding, answer: FilterAnswer): void {
    const addition = this.#additions?.get(binding);
    if (addition !== undefined) return addition.answer.resolve(answer);
    if (this.#opening !== undefined) {
      this.#opening.answers.set(binding, answer);
      return this.#checkFirstAnswers();
    }
    const error = refusalAmong("subscribe to", [[binding.brokerSub.text, answer]]);
    if (error !== undefined) {
      (this.#refusalRetry ??= this.#makeRefusalRetry()).refused(binding, error);
    } else if (this.#refusalRetry?.forget(binding)) this.#refusalRetry = undefined;
  }

  /**
   * A resumed session's resends come ahead of SUBACK. If they outlast every connection, only their acks
   * can clear the way, and those wait for the loop. So a durable subscription that is getting its
   * messages opens without SUBACK. A refusal is then treated as one after a reconnect.
   */
  missedAnswer(binding: Binding): void {
    if (this.#opening === undefined || !this.durable || !this.inbox.holdsAcks) return;
    const { answers } = this.#opening;
    if (binding !== this.bindings.find((each) => !answers.has(each))) return;
    if (++this.#opening.missed < MISSED_SUBACKS_TO_OPEN) return;
    for (const each of this.bindings) if (!answers.has(each)) answers.set(each, NOTHING_TO_DO);
    this.#checkFirstAnswers();
  }

  /** The subscription or the client is over, so no filter is asked for again or waited for. */
  stopAsking(cause?: Error): void {
    this.#refusalRetry?.stop();
    for (const { answer } of this.#additions?.values() ?? []) {
      const error = cause ?? new ClosedError("The subscription ended before SUBACK.");
      answer.resolve({ reasonCode: Reason.unspecifiedError, error });
    }
  }

  evicted(binding: Binding): void {
    this.#forget(binding);
    this.#opening?.answers.delete(binding);
    this.#checkFirstAnswers();
    if (this.#evicted === this.#all.length) this.#listener.emptied();
  }

  /** Takes no more messages. A durable subscription's filters stay. Resolves to any refusal. */
  leave(): Promise<Error | undefined> {
    return this.#left ??= this.#leave(() => this.durable);
  }

  /** Undoes a `subscribe` that failed. Filters of an earlier run's durable subscription stay. */
  undoSubscribe(refused: boolean): void {
    this.#left ??= this.#leave((binding) => this.#outlivesFailure(binding, refused));
  }

  /** Removes the filters, durable or not, unless another subscription is using them. */
  unsubscribe(): Promise<Error | undefined> {
    return this.#endSuspensions(this.bindings, this.#left ??= this.#leave(() => false));
  }

  #bindingTo(text: string): Binding | undefined {
    return this.#session.subscriptions.find(text)?.bindings.find((each) =>
      each.subscriber === this
    );
  }

  #outlivesFailure(binding: Binding, refused: boolean): boolean {
    const { earlierRun } = this.#session.subscriptions;
    return this.durable && earlierRun.outlivesFailedSubscribe(binding, refused);
  }

  /** Stops counting a binding that has left, while the subscription goes on. */
  #forget(binding: Binding): void {
    binding.wasEvicted = true;
    this.#session.subscriptions.removed.noteRemoved(binding);
    this.#additions?.get(binding)?.answer.resolve(NOTHING_TO_DO);
    if (this.#refusalRetry?.forget(binding)) this.#refusalRetry = undefined;
    if (++this.#evicted <= this.#all.length / 2) return;
    this.#all = this.bindings;
    this.#evicted = 0;
  }

  async #endSuspensions(
    bindings: readonly Binding[],
    left: Promise<Error | undefined>,
  ): Promise<Error | undefined> {
    const { subscriptions } = this.#session;
    const unsuspended = removeEach(
      bindings.map(({ brokerSub }) => brokerSub.text),
      (filter, done) => subscriptions.endSuspension(filter, done),
    );
    this.#session.pump();
    return await left ?? await unsuspended;
  }

  #leave(keeps: (binding: Binding) => boolean): Promise<Error | undefined> {
    this.stopAsking();
    return this.#leaveEach(this.bindings, keeps);
  }

  /** The filters that `keeps` picks are suspended, and so stay at the broker. */
  #leaveEach(
    bindings: readonly Binding[],
    keeps: (binding: Binding) => boolean,
  ): Promise<Error | undefined> {
    const { subscriptions } = this.#session;
    const left = removeEach(
      bindings.map(({ brokerSub }) => brokerSub.text),
      (_filter, done, index) => {
        if (!keeps(bindings[index])) return subscriptions.leave(bindings[index], done);
        subscriptions.suspend(bindings[index]);
        done(NOTHING_TO_DO);
      },
    );
    // Deferred, since this may be called while the session is sending or reading a packet.
    queueMicrotask(() => this.#session.pump());
    return left;
  }

  #makeRefusalRetry(): RefusalRetry {
    const { subscriptions } = this.#session;
    return new RefusalRetry(this.#listener.retryPolicy(), {
      askAgain: (bindings) => {
        for (const binding of bindings) subscriptions.askAgain(binding);
        this.#session.pump();
      },
      retrying: (refusal) => this.#listener.retrying(refusal),
      givenUp: (bindings, error) => {
        for (const binding of bindings) subscriptions.leave(binding, () => {});
        this.#listener.refused(error);
      },
    });
  }

  #checkFirstAnswers(): void {
    const answers = this.#opening?.answers;
    if (answers === undefined || answers.size < this.#all.length - this.#evicted) return;
    this.#opening = undefined;
    const all = this.bindings.map((binding) =>
      [binding.brokerSub.text, answers.get(binding)!] as const
    );
    const error = refusalAmong("subscribe to", all);
    if (error !== undefined) return this.#listener.refused(error);
    this.#session.subscriptions.claimWaiting(this, this.bindings);
    this.#listener.granted();
  }
}

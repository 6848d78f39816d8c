import { ClosedError, MqttError } from "../../errors.ts";
import { SchemaQueue } from "../../message/schema-queue.ts";
import type { Delivery, Origin } from "../../session/inbound/delivery.ts";
import { Inbox, type InboxListener } from "../../session/inbound/inbox.ts";
import type { Outgoing } from "../../session/outbound/outgoing.ts";
import type { Session } from "../../session/session.ts";
import type { Schema } from "../../types/codec.ts";
import type { Abortable, Message } from "../../types/message.ts";
import type {
  Batch,
  BatchOptions,
  Grant,
  ReceiveOptions,
  Subscription,
} from "../../types/subscription.ts";
import { noop, onAbort, untilAborted } from "../../util/async/abort.ts";
import { type Deferred, deferred } from "../../util/async/deferred.ts";
import { Source } from "../../util/async/source.ts";
import { abortable, options as checkOptions, signal, timeout } from "../../util/check.ts";
import { quote } from "../../util/quote.ts";
import { RetryPolicy } from "../connection/retry-policy.ts";
import type { EventHub } from "../event-hub.ts";
import type { Settings } from "../settings.ts";
import { Batches } from "./batches.ts";
import { type MessageContext, ReceivedMessage } from "./received-message.ts";
import {
  checkNoLocal,
  type Decoding,
  filterList,
  type SubscriptionPlan,
} from "./subscribe-options.ts";
import { type FiltersListener, SubscriptionFilters } from "./subscription-filters.ts";

const receiveOptions = checkOptions<ReceiveOptions>({ timeout, signal });

/** A subscription, as its client sees it. */
export interface OpenSubscription {
  clientEnded(fatal: Error | undefined, leaveFilters: boolean): void;
}

/** What a subscription needs of its client. */
export interface SubscriptionHost {
  readonly settings: Settings;
  readonly session: Session<Outgoing>;
  readonly events: EventHub;
  readonly publish: MessageContext["publish"];
  readonly openSubscriptions: Set<OpenSubscription>;
  /** Waits for a promise, but only while connected and for at most the close timeout. */
  waitWhileConnected(promise: Promise<unknown>): Promise<void>;
  /** The same, but it waits on for as long as bytes arrive that the answer may be behind. */
  waitWhileBytesMove(promise: Promise<unknown>): Promise<void>;
}

/** A message that has been taken from the inbox for its schema to check. */
interface Candidate {
  readonly delivery: Delivery;
  readonly message: Message;
}

interface WindDown {
  closing?: Promise<void>;
  draining?: Promise<void>;
  clientHasEnded?: boolean;
}

interface Drops {
  count: number;
  /** What events name as their source. It is made again after the filters have changed. */
  source?: { readonly source: "subscription"; readonly filters: readonly string[] };
}

/** The async iterator over one subscription's inbox. */
export class ClientSubscription<T> extends Source<Message<T>> implements Subscription<T> {
  readonly #host: SubscriptionHost;
  readonly #decoding: Decoding;
  readonly #inbox: Inbox;
  readonly #filters: SubscriptionFilters;
  readonly #listener: OpenSubscription;
  /** Made for the first message. */
  #context: MessageContext | undefined;
  /** Set until the first SUBACKs are in. */
  #opening: Deferred<void> | undefined = deferred();
  /** Made when it begins to end. */
  #windDown: WindDown | undefined;
  #unwatch = noop;
  /** Made for a schema only. It holds one message or batch, and the rest stay in the inbox. */
  #candidates: SchemaQueue<Candidate> | undefined;
  /** Made for the first message that is dropped. */
  #drops: Drops | undefined;

  private constructor(host: SubscriptionHost, plan: SubscriptionPlan) {
    super();
    this.#host = host;
    this.#decoding = plan.decoding;
    const listener = this.#listener = new ClientSubscription.#Listener(this);
    this.#inbox = new Inbox(plan.inbox, host.session.backpressure, listener);
    this.#filters = new SubscriptionFilters(host.session, plan, this.#inbox, listener);
  }

  /**
   * Passes on what the inbox, the filters and the client report. It is one small object in place of
   * a closure for each, since a client may have 100,000 subscriptions.
   */
  static readonly #Listener = class implements InboxListener, FiltersListener, OpenSubscription {
    readonly #owner: ClientSubscription<unknown>;

    constructor(owner: ClientSubscription<unknown>) {
      this.#owner = owner;
    }

    readable(): void {
      // A schema is the user's code, and so does not run while packets are being read.
      if (this.#owner.#decoding.schema) queueMicrotask(() => this.#owner.wake());
      else this.#owner.wake();
    }

    filled(): void {
      const owner = this.#owner;
      const filters = owner.#filters.texts;
      owner.#host.events.emit({ type: "slow-consumer", filters, pending: owner.pending });
    }

    dropped(count: number): void {
      this.#owner.#onDropped(count);
    }

    hasRemoved({ text }: Origin, topic: string): boolean {
      return this.#owner.#filters.lacks(text, topic);
    }

    granted(): void {
      this.#owner.#takeOpening()?.resolve();
    }

    refused(error: Error): void {
      if (this.#owner.#opening) this.#owner.#failToOpen(error, true);
      else this.#owner.#stop({ error });
    }

    retryPolicy(): RetryPolicy {
      return new RetryPolicy(this.#owner.#host.settings.retry, false, true);
    }

    retrying({ message }: Error): void {
      this.#owner.#host.events.log.warn("resubscribe", `${message} It is asked again for a while.`);
    }

    emptied(): void {
      this.#owner.#stop();
    }

    clientEnded(fatal: Error | undefined, leaveFilters: boolean): void {
      this.#owner.#onClientEnded(fatal, leaveFilters);
    }
  };

  /** Resolves when the broker has granted every filter. */
  static async open<T>(host: SubscriptionHost, plan: SubscriptionPlan): Promise<Subscription<T>> {
    plan.signal?.throwIfAborted();
    const subscription = new ClientSubscription<T>(host, plan);
    const opened = subscription.#opening!.promise;
    host.openSubscriptions.add(subscription.#listener);
    subscription.#unwatch = onAbort(plan.signal, (error) => subscription.#onAbort(error));
    try {
      subscription.#filters.join(plan.filters);
    } catch (error) {
      subscription.#failToOpen(error, true);
    }
    await opened;
    return subscription;
  }

  get granted(): readonly Grant[] {
    return this.#filters.grants;
  }

  get durable(): boolean {
    return this.#filters.durable;
  }

  get pending(): number {
    return this.#inbox.size;
  }

  get dropped(): number {
    return this.#drops?.count ?? 0;
  }

  async receive(options: ReceiveOptions = {}): Promise<Message<T> | undefined> {
    receiveOptions(options, "options");
    return (await this.read(() => this.poll(), options.signal, options.timeout)).value;
  }

  batches(options?: BatchOptions): AsyncIterableIterator<Batch<T>, undefined> {
    return new Batches<T>({
      inbox: this.#inbox,
      session: this.#host.session,
      read: (poll, signal) => this.read(poll, signal),
      wake: () => this.wake(),
      mustTake: () => this.isEnded || this.isPreparing,
      take: (maxMessages, maxBytes) => this.#takeBatch(maxMessages, maxBytes),
      close: () => this.close(),
    }, options);
  }

  async add(filters: string | readonly string[], options?: Abortable): Promise<void> {
    const list = this.#checkChange(filters, options);
    checkNoLocal(this.#filters.request.noLocal, list);
    await this.#filters.add(list, options?.signal);
  }

  async remove(filters: string | readonly string[], options?: Abortable): Promise<void> {
    const removed = this.#filters.remove(this.#checkChange(filters, options));
    const error = await untilAborted(removed, options?.signal);
    if (error !== undefined) throw error;
  }

  close(): Promise<void> {
    return this.#close(undefined);
  }

  async unsubscribe(options?: Abortable): Promise<void> {
    abortable(options, "options");
    options?.signal?.throwIfAborted();
    const removed = this.#filters.unsubscribe();
    (this.#windDown ??= {}).closing ??= this.#host.waitWhileConnected(removed);
    this.#dispose(undefined, false);
    const error = await untilAborted(removed, options?.signal);
    if (error !== undefined) throw error;
  }

  async drain(options?: Abortable): Promise<void> {
    abortable(options, "options");
    options?.signal?.throwIfAborted();
    const windDown = this.#windDown ??= {};
    await untilAborted(windDown.draining ??= this.#drain(), options?.signal);
  }

  protected poll(): Message<T> | undefined {
    const { schema } = this.#decoding;
    if (schema !== undefined) return this.#pollChecked(schema);
    const delivery = this.#inbox.take();
    return delivery === undefined ? this.#onEmpty() : this.#handOver(delivery);
  }

  protected override get isPreparing(): boolean {
    return this.#candidates !== undefined && this.#candidates.size > 0;
  }

  #checkChange(filters: unknown, options: Abortable | undefined): string[] {
    const list = filterList(filters);
    abortable(options, "options");
    options?.signal?.throwIfAborted();
    if (this.isEnded || this.#windDown?.draining !== undefined) {
      throw new ClosedError("The subscription has ended. Call subscribe for a new one.");
    }
    if (this.#drops !== undefined) this.#drops.source = undefined;
    return list;
  }

  /** No message is handed over, and so acknowledged, until the schema has checked the whole batch. */
  #takeBatch(maxMessages: number, maxBytes: number): Message<T>[] {
    const { schema } = this.#decoding;
    const batch: Message<T>[] = [];
    do {
      const deliveries = this.isPreparing ? [] : this.#inbox.takeMany(maxMessages, maxBytes);
      for (const delivery of deliveries) {
        if (schema === undefined) batch.push(this.#handOver(delivery));
        else this.#check(delivery, schema);
      }
      if (this.#candidates?.isChecking && this.isPreparing) return batch;
      for (let valid; batch.length < maxMessages && (valid = this.#candidates?.shift());) {
        batch.push(this.#handOver(valid.delivery, valid.message));
      }
    } while (batch.length === 0 && this.#inbox.size > 0);
    if (this.#inbox.size === 0) this.#onEmpty();
    return batch;
  }

  #toMessage(delivery: Delivery): Message {
    return new ReceivedMessage(delivery, this.#context ??= this.#makeContext());
  }

  #makeContext(): MessageContext {
    const { policy } = this.#inbox.settings;
    const ack = (delivery: Delivery): boolean =>
      policy === "manual" && this.#inbox.acknowledge(delivery);
    return { codec: this.#decoding.codec, publish: this.#host.publish, ack };
  }

  #handOver(
    delivery: Delivery,
    message: Message = this.#toMessage(delivery),
  ): Message<T> {
    this.#inbox.handOver(delivery);
    return message as Message<T>;
  }

  #check(delivery: Delivery, schema: Schema): void {
    this.#candidates ??= new SchemaQueue<Candidate>({
      checked: () => this.wake(),
      rejected: ({ delivery, message }: Candidate, error: Error) => {
        this.#host.events.report(error, message);
        this.#inbox.acknowledge(delivery);
      },
    });
    const message = this.#toMessage(delivery);
    this.#candidates.push({ delivery, message }, ReceivedMessage.check(message, schema));
  }

  #pollChecked(schema: Schema): Message<T> | undefined {
    for (;;) {
      const valid = this.#candidates?.shift();
      if (valid !== undefined) return this.#handOver(valid.delivery, valid.message);
      if (this.isPreparing) return undefined;
      const delivery = this.#inbox.take();
      if (delivery === undefined) return this.#onEmpty();
      this.#check(delivery, schema);
    }
  }

  #onEmpty(): undefined {
    this.#inbox.idle();
    if (this.isEnded && !this.#inbox.holdsAcks) this.#forget();
    return undefined;
  }

  /** Takes messages until UNSUBACK, since nobody else would get those that are on their way. */
  async #drain(): Promise<void> {
    this.#filters.isDraining = !this.isEnded;
    await this.#host.waitWhileBytesMove(this.#filters.leave());
    this.#stop();
  }

  protected override end(failure?: { readonly error: unknown }): void {
    this.#filters.isDraining = false;
    super.end(failure);
  }

  /** Takes no more messages. The loop reads what is buffered, then ends or throws. */
  #stop(failure?: { readonly error: unknown }): void {
    void this.#filters.leave();
    this.end(failure);
  }

  #close(failure: { readonly error: unknown } | undefined): Promise<void> {
    const windDown = this.#windDown ??= {};
    if (windDown.clientHasEnded) this.#discardUnread();
    if (windDown.closing !== undefined) return windDown.closing;
    windDown.closing = this.#host.waitWhileConnected(
      this.#filters.leave().then((error) => {
        if (error !== undefined && !(error instanceof ClosedError)) this.#host.events.report(error);
      }),
    );
    this.#dispose(failure, false);
    return windDown.closing;
  }

  /** Ends the loop now. Its unacknowledged messages are acknowledged, or wait if it is durable. */
  #dispose(failure: { readonly error: unknown } | undefined, neverOpened: boolean): void {
    this.#forget();
    this.#candidates?.clear();
    this.#host.session.subscriptions.returnUnacknowledged(this.#filters, neverOpened);
    this.end(failure);
  }

  #discardUnread(): void {
    this.#candidates?.clear();
    this.#inbox.evict();
    this.wake();
  }

  #forget(): void {
    this.#host.openSubscriptions.delete(this.#listener);
    this.#unwatch();
  }

  #takeOpening(): Deferred<void> | undefined {
    const opening = this.#opening;
    this.#opening = undefined;
    return opening;
  }

  #failToOpen(error: unknown, refused: boolean): void {
    this.#filters.undoSubscribe(refused);
    this.#dispose(undefined, true);
    this.#takeOpening()?.reject(error);
  }

  #onAbort(error: unknown): void {
    if (this.#opening !== undefined) this.#failToOpen(error, false);
    else void this.#close({ error });
  }

  #onDropped(count: number): void {
    const drops = this.#drops ??= { count: 0 };
    const { filters } = drops.source ??= { source: "subscription", filters: this.#filters.texts };
    drops.count += count;
    this.#host.events.countDrops(drops.source, count);
    if (this.#inbox.settings.overflow !== "error") return;
    const error = new MqttError(
      `The buffer of the subscription to ${quote(filters.join(", "))} overflowed. Read faster, ` +
        "raise buffer.maxMessages or maxBytes, or use QoS 1.",
    );
    this.#stop({ error });
  }

  /** Nothing is acknowledged here: what was not handled is the broker's to deliver again. */
  #onClientEnded(fatal: Error | undefined, leaveFilters: boolean): void {
    this.#forget();
    const windDown = this.#windDown ??= {};
    windDown.clientHasEnded = true;
    this.#filters.stopAsking(fatal);
    windDown.closing ??= Promise.resolve();
    this.#takeOpening()?.reject(fatal ?? new ClosedError("The client closed before SUBACK."));
    if (leaveFilters && !this.#filters.durable) void this.#filters.leave();
    // The broker will not resend an acknowledged message, so the loop still reads those, unless the
    // program itself closed the client.
    const readsOn = fatal !== undefined || this.isEnded || windDown.draining !== undefined;
    if (readsOn) this.#inbox.keepOnlyAcknowledged();
    else this.#discardUnread();
    this.end(fatal && { error: fatal });
  }
}

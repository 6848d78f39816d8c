import { ClosedError, ConnectionLostError, UnsupportedError } from "../../errors.ts";
import { observerOf } from "../../message/observer.ts";
import { Delivery } from "../../session/inbound/delivery.ts";
import { weightOf } from "../../session/outbound/outgoing.ts";
import { expired, outboxFull, OUTDATED_BIRTH } from "../../session/outbound/publish-errors.ts";
import { refusalOf } from "../../session/outbound/publish-packet.ts";
import { SUCCESS } from "../../session/outbound/sender.ts";
import type { Session } from "../../session/session.ts";
import type { Message, PublishOptions, PublishResult } from "../../types/message.ts";
import { noop } from "../../util/async/abort.ts";
import { failure } from "../../util/async/deferred.ts";
import { nextTurn, Pacer } from "../../util/async/turn.ts";
import { Slab } from "../../util/slab.ts";
import { NO_PROPERTIES } from "../../wire/properties.ts";
import { payloadOf } from "../../wire/write-publish.ts";
import { Alarm, now } from "../clock.ts";
import type { EventHub } from "../event-hub.ts";
import type { Settings } from "../settings.ts";
import { AbortGroup } from "./abort-group.ts";
import { Flushes } from "./flushes.ts";
import type { Journal } from "./journal.ts";
import { MessageMaker } from "./message-maker.ts";
import { Pager } from "./pager.ts";
import type { PendingPublish, Recipient } from "./pending-publish.ts";

const WRITTEN: Promise<PublishResult> = Promise.resolve(SUCCESS);
const pacer = new Pacer(10);
const SLAB_SIZE = 64 * 1024;
const MIN_WASTED_BYTES = 2 ** 20;
const STORED = " It stays in the store, and the next run will send it unless its ttl has ended.";
const PERHAPS_STORED = " The store was still committing it, so the next run may send it.";
const OUTBOX = { source: "outbox" } as const;

interface PublisherHost {
  toMessage(delivery: Delivery): Message;
}

/** Accepts messages, settles their promises, and enforces the outbox's limits and deadlines. */
export class Publisher {
  /** Messages published with success. */
  published = 0;

  readonly #limits: Settings["outbox"];
  readonly #session: Session<PendingPublish>;
  readonly #events: EventHub;
  readonly #journal: Journal | undefined;
  readonly #host: PublisherHost;
  readonly #maker: MessageMaker;
  readonly #slab = new Slab(SLAB_SIZE);
  /** Enqueued payloads soon leave memory, and must not share blocks with ones that stay. */
  #enqueueSlab: Slab | undefined;
  readonly #expiry = new Alarm(() => this.expire());
  #latestGroup: AbortGroup<PendingPublish> | undefined;
  readonly #flushes = new Flushes();
  /** The bytes that failed messages have left unused in the slab's blocks. */
  #wastedBytes = 0;
  /** The sequence number of the latest message. */
  #sequence = 0;
  /** Whether `drop-oldest` must still evict messages that have yet to be read from the store. */
  #owesEvictions = false;
  #nextTurn: Promise<PublishResult> | undefined;
  #makeClosedError: (() => Error) | undefined;

  constructor(
    settings: Settings,
    session: Session<PendingPublish>,
    events: EventHub,
    journal: Journal | undefined,
    host: PublisherHost,
  ) {
    this.#host = host;
    this.#limits = settings.outbox;
    this.#session = session;
    this.#events = events;
    this.#journal = journal;
    this.#maker = new MessageMaker(settings);
    if (journal?.canPage) journal.pager = this.#makePager(journal);
  }

  /** Whether a stream of messages should hold back, before the outbox overflows. */
  get isCrowded(): boolean {
    const { size, bytes } = this.#session.sender.outbox;
    return size >= this.#limits.maxMessages / 2 || bytes >= this.#limits.maxBytes / 8;
  }

  /** A message that outlives the call reports to any `recipient`, and `NO_PROMISE` is returned. */
  publish(
    topic: string,
    payload: unknown,
    options?: PublishOptions,
    recipient?: Recipient,
  ): Promise<PublishResult> {
    const watch = observerOf(options)?.publishing(topic, options!);
    try {
      if (this.#makeClosedError !== undefined) throw this.#makeClosedError();
      const message = this.#maker.make(++this.#sequence, topic, payload, options, watch);
      const session = this.#session;
      const refusal = session.connection && refusalOf(session.connection, message, false);
      if (refusal !== undefined) throw refusal;

      const connection = session.clearConnectionFor(message);
      if (connection === undefined) return this.#addToOutbox(message, recipient);
      session.sender.send(connection, message);
      if (message.qos !== 0) return this.#track(message, recipient);
      this.published++;
      watch?.end();
      return pacer.mustYield() ? this.#afterTurn() : WRITTEN;
    } catch (error) {
      watch?.end({ error });
      return this.#reject(error);
    }
  }

  enqueue(topic: string, payload: unknown, options?: PublishOptions): Promise<void> {
    const watch = observerOf(options)?.publishing(topic, options!);
    try {
      if (this.#makeClosedError !== undefined) throw this.#makeClosedError();
      if (this.#journal === undefined) {
        throw new UnsupportedError("enqueue() needs a client with the store option.");
      }
      const message = this.#maker.makeEnqueued(++this.#sequence, topic, payload, options, watch);
      const { connection } = this.#session;
      const refusal = connection && refusalOf(connection, message, false);
      if (refusal !== undefined) throw refusal;
      return this.#addToOutbox(message) as Promise<never>;
    } catch (error) {
      watch?.end({ error });
      return this.#reject(error);
    }
  }

  #reject(error: unknown): Promise<never> {
    // Yield to the event loop now and then, or a caller that retries in a loop would keep the
    // client from ever connecting.
    const rejected = pacer.mustYield()
      ? this.#afterTurn().then(() => failure(error))
      : Promise.resolve(failure(error));
    // A publish on a closing client, as from a timer, must not be an unhandled rejection.
    if (this.#makeClosedError !== undefined) rejected.catch(noop);
    return rejected;
  }

  /** Takes the birth message of the next connection. Every flush waits for it, since it goes first. */
  setBirth(message: PendingPublish): void {
    this.#flushes.openedBefore(1);
    this.#session.sender.setBirth(message);
  }

  /** Resolves when every message so far has ended, one way or the other. */
  settled(): Promise<void> {
    return this.#flushes.wait(this.#sequence);
  }

  succeeded(message: PendingPublish, result: PublishResult): void {
    this.published++;
    message.settle(result);
    this.#flushes.ended(message.sequence);
  }

  failed(message: PendingPublish, error: unknown): void {
    const isReported = !message.isAwaited && error !== OUTDATED_BIRTH;
    if (isReported) this.#events.reportGivenUp(error, this.#host.toMessage(copyOf(message)));
    message.fail(error);
    this.#compactIfWasteful(message.payloadSize);
    this.#flushes.ended(message.sequence);
  }

  /** Makes `flush` wait for the messages of an earlier run, and starts their deadlines. */
  restored(count: number): void {
    this.#flushes.openedBefore(count);
    // Messages that came while the store was opening were accepted without knowing how full it is.
    const { sender } = this.#session;
    const early: PendingPublish[] = [];
    sender.outbox.forEach((message) => early.push(message));
    if (this.#limits.overflow === "drop-oldest") this.#owesEvictions = early.length > 0;
    else {
      for (const message of early.reverse()) {
        if (message.isEnqueued && this.#isOverLimit(0, 0)) {
          sender.withdraw(message, outboxFull(message, false));
        }
      }
    }
    this.#evictOwed();
    this.expire();
  }

  /** Fails what has waited too long, and sets the alarm for the rest. */
  expire(): void {
    const { sender } = this.#session;
    const next = sender.expire(this.#session.connection);
    this.#expiry.restAfterSweeping(sender.outbox.sizeInMemory + sender.inFlight);
    this.#expiry.ringBy(next);
    this.#session.pump();
  }

  /** Takes no more messages. */
  refuse(fatal: Error | undefined): void {
    this.#makeClosedError = () =>
      new ClosedError("Cannot publish: the client is closed.", { cause: fatal, sent: false });
  }

  /** Rejects every message that is left. */
  close(fatal: Error | undefined): void {
    this.#expiry.stop();
    const { sent, unsent } = this.#session.sender.clear();
    const journal = this.#journal;
    for (const [messages, wasSent] of [[sent, true], [unsent, false]] as const) {
      const kept = cutShort(fatal, wasSent, STORED);
      const unsure = cutShort(fatal, wasSent, PERHAPS_STORED);
      const lost = cutShort(fatal, wasSent, undefined);
      for (const message of messages) {
        message.excuse();
        if (message.qos === 0 || !journal?.mayHold(message.sequence)) message.fail(lost);
        else message.fail(message.sequence <= journal.storedThrough ? kept : unsure);
      }
    }
    this.#flushes.rejectAll(cutShort(fatal, undefined, undefined));
  }

  #makePager(journal: Journal): Pager {
    return new Pager(this.#session.sender.outbox, {
      wantsRead: () => journal.wake(),
      loaded: (expiresAt) => {
        this.#expiry.ringBy(expiresAt);
        this.#evictOwed();
        this.#session.pump();
      },
      expired: (message) => {
        journal.messageDone(message.sequence);
        this.failed(message, expired(message, false));
      },
      missing: (count, error) => {
        this.#events.report(error);
        this.#flushes.lost(count, this.#sequence);
      },
    });
  }

  #addToOutbox(message: PendingPublish, recipient?: Recipient): Promise<PublishResult> {
    this.#makeRoomFor(message);
    const promise = this.#track(message, recipient);
    this.#session.sender.outbox.push(message);
    if (message.qos !== 0) this.#journal?.add(message);
    this.#expiry.ringBy(message.expiresAt);
    return promise;
  }

  /** Whether the outbox would be over a limit with this many more messages and bytes. */
  #isOverLimit(messages: number, bytes: number): boolean {
    const { outbox } = this.#session.sender;
    return outbox.size + messages > this.#limits.maxMessages ||
      outbox.bytes + bytes > this.#limits.maxBytes;
  }

  #makeRoomFor(message: PendingPublish): void {
    const weight = weightOf(message);
    if (!this.#isOverLimit(1, weight)) return;
    const { maxBytes, overflow } = this.#limits;
    if (overflow === "reject" || weight > maxBytes) throw outboxFull(message, false);
    this.#evict(1, weight);
  }

  #evictOwed(): void {
    if (this.#owesEvictions) this.#evict(0, 0);
  }

  /** Drops the oldest messages. One that is only in the store is dropped once it has been read. */
  #evict(messages: number, bytes: number): void {
    const { sender } = this.#session;
    const { outbox } = sender;
    const { maxMessages, maxBytes } = this.#limits;
    while ((this.#owesEvictions = this.#isOverLimit(messages, bytes))) {
      // Memory must not exceed the limits while it waits for that read.
      const isMemoryFull = outbox.sizeInMemory + messages > maxMessages ||
        outbox.bytesInMemory + bytes > maxBytes;
      const oldest = isMemoryFull ? outbox.oldestInMemory : outbox.peek();
      if (oldest === undefined) return;
      oldest.excuse();
      sender.withdraw(oldest, outboxFull(oldest, true));
      this.#events.countDrops(OUTBOX, 1);
    }
  }

  /** Gives a message that outlives the call its own payload, its deadline and its promise. */
  #track(message: PendingPublish, recipient: Recipient | undefined): Promise<PublishResult> {
    const signal = message.extras?.signal;
    message.keepPayload(
      message.isEnqueued ? this.#enqueueSlab ??= new Slab(SLAB_SIZE) : this.#slab,
    );
    message.expiresAt = now() + (message.extras?.ttl ?? this.#limits.ttl);
    this.#flushes.opened();
    if (signal !== undefined) (message.extras!.abortGroup ??= this.#groupFor(signal)).add(message);
    return message.makePromise(recipient);
  }

  #groupFor(signal: AbortSignal): AbortGroup<PendingPublish> {
    if (this.#latestGroup?.signal === signal) return this.#latestGroup;
    return this.#latestGroup = new AbortGroup(signal, this.#onAbort.bind(this));
  }

  #onAbort(message: PendingPublish, reason: unknown): void {
    if (!this.#session.sender.withdraw(message, reason)) message.fail(reason);
    // Pump in a microtask, since the same signal may be about to withdraw the next messages too.
    else if (this.#session.connection !== undefined) queueMicrotask(() => this.#session.pump());
  }

  /**
   * Compacts the queued payloads once failed messages have wasted more slab space than the queue
   * uses.
   */
  #compactIfWasteful(size: number): void {
    const { outbox } = this.#session.sender;
    if (
      !this.#slab.takes(size) ||
      (this.#wastedBytes += size) < outbox.bytesInMemory + MIN_WASTED_BYTES
    ) {
      return;
    }
    this.#wastedBytes = 0;
    outbox.forEach((message) => {
      if (this.#slab.takes(message.payloadSize)) message.keepPayload(this.#slab);
    });
  }

  #afterTurn(): Promise<PublishResult> {
    return this.#nextTurn ??= new Promise((resolve) => {
      nextTurn(() => {
        this.#nextTurn = undefined;
        resolve(SUCCESS);
      });
    });
  }
}

/** An outgoing message in the form of a received one, for an event. */
function copyOf(message: PendingPublish): Delivery {
  const { topic, qos, retain, payloadSize: size } = message;
  const properties = message.extras?.properties ?? NO_PROPERTIES;
  const fields = { topic, qos, retain, dup: false, properties, size };
  return new Delivery(fields, new Uint8Array(payloadOf(message)), 0, undefined, undefined);
}

/**
 * The error for a message that the client's end interrupts. `fate` is set if the store may hold it.
 */
function cutShort(fatal: Error | undefined, sent?: boolean, fate?: string): Error {
  const when = sent === false ? "it was sent" : "the broker had acknowledged it";
  const stored = fate !== undefined;
  if (fatal !== undefined && !stored) {
    const { reasonCode } = fatal as ConnectionLostError;
    const text = `A message was cut short before ${when}. ${fatal.message}`;
    return new ConnectionLostError(text, { cause: fatal, reasonCode, sent });
  }
  const text = `The client closed with a message pending, before ${when}.${fate ?? ""}`;
  return new ClosedError(text, { cause: fatal, sent, stored });
}

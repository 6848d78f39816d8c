import { overlay, PUBLISH_CHECKS, PUBLISH_HINTS } from "../../message/publish-options.ts";
import type { PublishOutcomes } from "../../types/client.ts";
import type {
  OutgoingMessage,
  PublishAllOptions,
  PublishOptions,
  PublishOutcome,
  PublishResult,
} from "../../types/message.ts";
import { noop, onAbort } from "../../util/async/abort.ts";
import { openIterator } from "../../util/async/iterator.ts";
import { Source } from "../../util/async/source.ts";
import { afterTurn, Pacer } from "../../util/async/turn.ts";
import { Waiter } from "../../util/async/waiter.ts";
import * as check from "../../util/check.ts";
import { Queue } from "../../util/queue.ts";
import { NO_PROMISE, type Recipient } from "./pending-publish.ts";
import type { Publisher } from "./publisher.ts";

type Messages = Iterable<OutgoingMessage> | AsyncIterable<OutgoingMessage>;

/** One message's place among the outcomes. */
class Slot implements Recipient {
  outcome: PublishOutcome | undefined = undefined;
  readonly #message: OutgoingMessage;
  readonly #onOutcome: () => void;

  constructor(message: OutgoingMessage, onOutcome: () => void) {
    this.#message = message;
    this.#onOutcome = onOutcome;
  }

  succeeded(result: PublishResult): void {
    this.outcome = { ok: true, message: this.#message, result };
    this.#onOutcome();
  }

  failed(error: unknown): void {
    this.outcome = { ok: false, message: this.#message, error: error as Error };
    // If the cause is the stream's own signal, the stream must hear of that first, and throw.
    queueMicrotask(this.#onOutcome);
  }
}

const REFILL_STEP = 32;
/** A wide window, or messages that fail at once, would never make the feed wait for I/O. */
const pacer = new Pacer(50);

const publishAllOptions = check.options<PublishAllOptions>(
  { ...PUBLISH_CHECKS, concurrency: check.integer(1) },
  { hints: PUBLISH_HINTS },
);

/**
 * Publishes the messages of an iterable, up to `concurrency` ahead of the loop that reads their
 * outcomes. The outcomes come in the order of the messages.
 */
export class PublishStream extends Source<PublishOutcome> implements PublishOutcomes {
  readonly #publisher: Publisher;
  readonly #closed: AbortSignal;
  readonly #window = new Queue<Slot>();
  readonly #waiter = new Waiter();
  readonly #onOutcome = (): void => this.wake();
  #start: (() => void) | undefined;
  #read = 0;
  #unwatch = noop;
  /** Ends the source, unless it has ended by itself. */
  #leaveSource = noop;
  /** Whether the reader wants no more outcomes. */
  #stopped = false;

  constructor(
    publisher: Publisher,
    closed: AbortSignal,
    messages: Messages,
    options: PublishAllOptions | undefined,
  ) {
    super();
    this.#publisher = publisher;
    this.#closed = closed;
    this.#start = () => {
      this.#feed(messages, options).then(() => this.end(), (error) => this.end({ error }));
    };
  }

  close(): Promise<void> {
    this.#stop(undefined);
    return Promise.resolve();
  }

  protected poll(): PublishOutcome | undefined {
    const start = this.#start;
    this.#start = undefined;
    start?.();
    const outcome = this.#window.peek()?.outcome;
    if (outcome !== undefined) {
      this.#window.shift();
      // Waking the feeder costs as much as a publish, so a large window is refilled in steps.
      const isStep = ++this.#read % REFILL_STEP === 0 || this.#window.size < 4 * REFILL_STEP;
      if (isStep || this.#window.peek()!.outcome === undefined) this.#waiter.wake();
    } else if (this.isEnded && this.#window.size === 0) this.#unwatch();
    return outcome;
  }

  protected override get isPreparing(): boolean {
    return this.#window.size > 0;
  }

  async #feed(messages: Messages, options: PublishAllOptions = {}): Promise<void> {
    publishAllOptions(options, "options");
    const { concurrency = 1000, ...shared } = options;
    shared.signal?.throwIfAborted();
    this.#closed.throwIfAborted();
    const source = openIterator(messages, "messages");
    const isAsync = Symbol.asyncIterator in messages || "getReader" in messages;
    const watches = [
      onAbort(shared.signal, (error) => this.#stop({ error })),
      // When the client closes, take no more messages, but still give the outcomes of those taken.
      onAbort(this.#closed, (error) => this.#stopFeeding({ error })),
    ];
    this.#unwatch = () => watches.forEach((unwatch) => unwatch());

    // `for await` will not do, since it cannot close a source that is waiting for its next message.
    this.#leaveSource = () => void Promise.resolve().then(() => source.return?.()).catch(noop);
    try {
      while (!this.isEnded) {
        // A synchronous source is not awaited, which would cost as much as the publish.
        const step = isAsync
          ? await source.next()
          : source.next() as IteratorResult<OutgoingMessage>;
        if (step.done) break;
        this.#submit(step.value, shared);
        if (pacer.mustYield()) await afterTurn();
        while (this.#isFull(concurrency) && !this.isEnded) await this.#waiter.woken();
      }
    } finally {
      this.#leaveSource = noop;
    }
    // The source has ended, so the client's end no longer fails the loop. The caller's signal still
    // does, until the last outcome has been read.
    watches.pop()?.();
    await this.#waiter.until(() => this.#window.size === 0 || this.isEnded);
  }

  #isFull(concurrency: number): boolean {
    return this.#window.size >= (this.#publisher.isCrowded ? 1 : concurrency);
  }

  #submit(message: OutgoingMessage, shared: PublishOptions): void {
    const slot = new Slot(message, this.#onOutcome);
    if (!this.#stopped) this.#window.push(slot);
    const promise = this.#publish(message, shared, slot);
    if (promise === NO_PROMISE) return;
    promise.then((result) => slot.succeeded(result), (error) => slot.failed(error));
  }

  #publish(
    message: OutgoingMessage,
    shared: PublishOptions,
    slot: Slot,
  ): Promise<PublishResult> {
    if (!check.isRecord(message as unknown)) {
      return Promise.reject(check.wrongType("A message", "an object with a topic", message));
    }
    if (hasNoOptions(message)) {
      return this.#publisher.publish(message.topic, message.payload, shared, slot);
    }
    const { topic, payload, ...own } = message;
    if ("message" in own) {
      return Promise.reject(new TypeError('Unknown option "message". Did you mean payload?'));
    }
    return this.#publisher.publish(topic, payload, overlay(shared, own), slot);
  }

  #stop(failure: { readonly error: unknown } | undefined): void {
    this.#start = undefined;
    this.#stopped = true;
    this.#window.takeAll();
    this.#unwatch();
    this.#stopFeeding(failure);
  }

  #stopFeeding(failure: { readonly error: unknown } | undefined): void {
    this.#leaveSource();
    this.#leaveSource = noop;
    this.#waiter.wake();
    this.end(failure);
  }
}

function hasNoOptions(message: OutgoingMessage): boolean {
  for (const name in message) if (name !== "topic" && name !== "payload") return false;
  return true;
}

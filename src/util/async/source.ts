import { Queue } from "../queue.ts";
import { onAbort } from "./abort.ts";
import { type Deferred, deferred, failure } from "./deferred.ts";
import { asyncDispose } from "./dispose.ts";
import { nextTurn, Pacer } from "./turn.ts";

type Step<T> = IteratorResult<T, undefined>;

/** A read that waits. It is served by its own `poll`, if it has one, and otherwise by the source's. */
interface Reader extends Deferred<Step<unknown>> {
  poll?: () => unknown;
}

const DONE: Step<never> = Object.freeze({ done: true, value: undefined });
/**
 * Each turn that a busy loop gives up lets more messages in, to overflow its buffer. So it gives up
 * only enough for pings and acks to leave, and otherwise slows the sender down through TCP.
 */
const pacer = new Pacer(250);

/** An async iterator written by hand, since a generator costs several promises for each item. */
export abstract class Source<T> implements AsyncIterableIterator<T, undefined>, AsyncDisposable {
  /** Resolves a `next` that waits ahead of all others. A loop needs no more, and so no queue. */
  #firstReader: Deferred<Step<T>>["resolve"] | undefined;
  #readers: Queue<Reader> | undefined;
  /** Set once it has ended. A failure becomes `"done"` when a reader has been given it. */
  #ending: "done" | { readonly error: unknown } | undefined;

  /** The next item, if one is ready. */
  protected abstract poll(): T | undefined;

  /** Ends the loop now. Safe to repeat, and never rejects. */
  abstract close(): Promise<void>;

  /** Whether an item is on its way although `poll` had none, so that the end must wait for it. */
  protected get isPreparing(): boolean {
    return false;
  }

  protected get isEnded(): boolean {
    return this.#ending !== undefined;
  }

  next(): Promise<Step<T>> {
    const starved = pacer.mustYield();
    const isFirst = this.#firstReader === undefined && !this.#readers?.size;
    if (!starved && isFirst) {
      const value = this.poll();
      if (value !== undefined) return Promise.resolve({ done: false, value });
    }
    const reader = deferred<Step<T>>();
    if (isFirst) this.#firstReader = reader.resolve;
    else (this.#readers ??= new Queue()).push(reader);
    if (starved) nextTurn(() => this.wake());
    else if (this.isEnded) this.wake();
    return reader.promise;
  }

  /** Leaving a loop closes its source, but does not wait for the network. */
  return(): Promise<Step<T>> {
    void this.close();
    return Promise.resolve(DONE);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  [asyncDispose](): Promise<void> {
    return this.close();
  }

  /**
   * Like `next`, but it takes what `poll` gives, and can be given up. After `timeout` it resolves as
   * done, and on an abort it rejects. Either way it has taken nothing, and the source stays open.
   */
  protected async read<V>(
    poll: () => V | undefined,
    signal: AbortSignal | undefined,
    timeout: number = Infinity,
  ): Promise<Step<V>> {
    signal?.throwIfAborted();
    const reader: Reader = deferred();
    reader.poll = poll;
    const readers = this.#readers ??= new Queue();
    readers.push(reader);
    if (pacer.mustYield()) nextTurn(() => this.wake());
    else this.wake();
    if (readers.size === 0) return await reader.promise as Step<V>;

    const withdraw = (): void => void readers.takeWhere((each) => each === reader);
    const unwatch = onAbort(signal, (reason) => {
      withdraw();
      reader.reject(reason);
    });
    const timer = timeout === Infinity ? undefined : setTimeout(() => {
      this.wake();
      withdraw();
      reader.resolve(DONE);
    }, timeout);
    try {
      return await reader.promise as Step<V>;
    } finally {
      clearTimeout(timer);
      unwatch();
      // The read behind this one may be served by what this one was not.
      this.wake();
    }
  }

  /** Serves the readers that wait. */
  protected wake(): void {
    while (this.#firstReader !== undefined || this.#readers?.size) {
      const poll = this.#firstReader === undefined ? this.#readers!.peek()!.poll : undefined;
      const value = poll === undefined ? this.poll() : poll();
      if (value === undefined && (!this.isEnded || this.isPreparing)) return;
      // Polling may have ended the source, and so have served this reader already.
      const resolve = this.#firstReader ?? this.#readers?.shift()?.resolve;
      const ending = this.#ending;
      this.#firstReader = undefined;
      if (value !== undefined) resolve?.({ done: false, value: value as T });
      else if (typeof ending !== "object") resolve?.(DONE);
      else if (resolve !== undefined) {
        this.#ending = "done";
        resolve(failure(ending.error));
      }
    }
  }

  /** The loop ends once `poll` has run dry, and throws if this first ending is a failure. */
  protected end(ending?: { readonly error: unknown }): void {
    this.#ending ??= ending ?? "done";
    this.wake();
  }

  /** The tag keeps Vue from wrapping this in a `Proxy`, which would hide its private members. */
  get [Symbol.toStringTag](): string {
    return "AsyncIterator";
  }
}

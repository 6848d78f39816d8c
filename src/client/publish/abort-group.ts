import { noop, onAbort } from "../../util/async/abort.ts";
import { Queue } from "../../util/queue.ts";

interface Member {
  readonly isSettled: boolean;
}

/** Messages that share a signal. One watch serves them all, and ends when the last has settled. */
export class AbortGroup<M extends Member> {
  readonly signal: AbortSignal;
  readonly #abort: (message: M, reason: unknown) => void;
  /** In call order. At most half of them have settled. */
  readonly #messages = new Queue<M>();
  #unsettled = 0;
  #unwatch = noop;

  /** `abort` is called for each unsettled message, and must settle it. */
  constructor(signal: AbortSignal, abort: (message: M, reason: unknown) => void) {
    this.signal = signal;
    this.#abort = abort;
  }

  add(message: M): void {
    this.#messages.push(message);
    if (this.#unsettled++ === 0) this.#watch();
  }

  /** Call it once for each message, when `isSettled` has become true. */
  settled(message: M): void {
    const messages = this.#messages;
    if (messages.peek() === message) messages.shift();
    if (--this.#unsettled === 0) this.#unwatch();
    if (messages.size > 2 * this.#unsettled) messages.takeWhere(({ isSettled }) => isSettled);
  }

  #watch(): void {
    this.#unwatch = onAbort(this.signal, (reason) => {
      for (const message of this.#messages.toArray()) {
        if (!message.isSettled) this.#abort(message, reason);
      }
    });
  }
}

export function noop(): void {}

type Watcher = (reason: unknown) => void;

/**
 * The watchers of one signal. Many operations may share a signal, and adding a listener takes longer
 * with each one that it has.
 */
class Watchers {
  readonly #signal: AbortSignal;
  readonly #all = new Set<{ readonly watcher: Watcher }>();

  constructor(signal: AbortSignal) {
    this.#signal = signal;
  }

  /** Returns a function to stop watching. The signal's listener goes with its last watcher. */
  add(watcher: Watcher): () => void {
    const watch = { watcher };
    if (this.#all.add(watch).size === 1) this.#signal.addEventListener("abort", this.#notify);
    return () => void this.#remove(watch);
  }

  #remove(watch: { readonly watcher: Watcher }): boolean {
    if (!this.#all.delete(watch)) return false;
    if (this.#all.size === 0) this.#signal.removeEventListener("abort", this.#notify);
    return true;
  }

  readonly #notify = (): void => {
    // A watcher that another adds has come after the abort, and is not called.
    for (const watch of [...this.#all]) if (this.#remove(watch)) watch.watcher(this.#signal.reason);
  };
}

const watchersBySignal = new WeakMap<AbortSignal, Watchers>();

/** Calls `watcher` if a signal that has not aborted yet does. Returns a function to stop watching. */
export function onAbort(signal: AbortSignal | undefined, watcher: Watcher): () => void {
  if (signal === undefined) return noop;
  let watchers = watchersBySignal.get(signal);
  if (watchers === undefined) watchersBySignal.set(signal, watchers = new Watchers(signal));
  return watchers.add(watcher);
}

/** Settles as the promise does, or rejects with the signal's reason if that comes first. */
export function untilAborted<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (signal === undefined) return promise;
  return new Promise((resolve, reject) => {
    if (signal.aborted) reject(signal.reason);
    const unwatch = signal.aborted ? noop : onAbort(signal, reject);
    promise.finally(unwatch).then(resolve, reject);
  });
}

/** Gives `open` a signal that follows this one only until it has opened. */
export async function whileOpening<T>(
  signal: AbortSignal | undefined,
  open: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  signal?.throwIfAborted();
  const opening = new AbortController();
  const unwatch = onAbort(signal, (reason) => opening.abort(reason));
  try {
    return await open(opening.signal);
  } finally {
    unwatch();
  }
}

/** Resolves after a delay, or at once when the signal aborts. It leaves no timer behind. */
export function sleep(delay: number, signal: AbortSignal): Promise<void> {
  if (signal.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const timer = setTimeout(wake, delay);
    const unwatch = onAbort(signal, wake);
    function wake(): void {
      clearTimeout(timer);
      unwatch();
      resolve();
    }
  });
}

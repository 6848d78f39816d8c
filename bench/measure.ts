// Timing and memory, inside one run's process.
import process from "node:process";
import { setTimeout as delay } from "node:timers/promises";
import { myTurn } from "./turns.ts";

const SLICES = 12;

/** What one run found, by name. */
export type Figures = Record<string, number>;

export async function timed(work: () => Promise<unknown>): Promise<{ ms: number; cpuMs: number }> {
  const cpuBefore = process.cpuUsage();
  const start = performance.now();
  await work();
  const ms = performance.now() - start;
  const { user, system } = process.cpuUsage(cpuBefore);
  return { ms, cpuMs: (user + system) / 1000 };
}

/** Warms up for half the duration with growing counts, then times slices that add up to about all of it. */
export async function rateOf(
  duration: number,
  pass: (count: number, isTimed: boolean) => Promise<unknown>,
  firstCount = 1000,
): Promise<Figures> {
  const warmUpEnd = performance.now() + duration / 2;
  let count = firstCount;
  let { ms } = await timed(() => pass(count, false));
  while (performance.now() < warmUpEnd) {
    if (ms < duration / 8) count *= 2;
    ({ ms } = await timed(() => pass(count, false)));
  }
  count = Math.max(firstCount, Math.round(count * duration / ms / SLICES));
  const total = { count: count * SLICES, ms: 0, cpuMs: 0 };
  for (let slice = 0; slice < SLICES; slice++) {
    await myTurn();
    const { ms, cpuMs } = await timed(() => pass(count, true));
    total.ms += ms;
    total.cpuMs += cpuMs;
  }
  return { perSecond: total.count / total.ms * 1000, cpuMicros: total.cpuMs / total.count * 1000 };
}

/** Does `count` steps, with this many under way at once. */
export async function concurrently(
  concurrency: number,
  count: number,
  step: () => Promise<unknown>,
): Promise<void> {
  let left = count;
  await Promise.all(Array.from({ length: concurrency }, async () => {
    while (left-- > 0) await step();
  }));
}

/** Counts arrivals, and lets one waiter wait for a total. */
export class Tally {
  count = 0;
  #goal = Infinity;
  #reached = (): void => {};

  readonly add = (): void => {
    if (++this.count === this.#goal) this.#reached();
  };

  reaches(goal: number): Promise<void> {
    this.#goal = goal;
    return this.count >= goal ? Promise.resolve() : new Promise((done) => this.#reached = done);
  }
}

/** Live bytes after garbage collection, on the heap and in buffers. */
export async function liveBytes(): Promise<number> {
  // Buffers are freed a moment after their collection.
  for (let round = 0; round < 3; round++) {
    (globalThis as unknown as { gc(): void }).gc();
    await delay(20);
  }
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

// A shared machine changes speed from one second to the next. So the processes of one comparison all
// stay alive, and take turns at short slices of work. A worker asks for a turn with a line on its
// standard output, and gets it with a line on its standard input.
import { once } from "node:events";
import process from "node:process";
import type { Child } from "../tests/support/process.ts";

/** In a worker: waits until the others have had their turns. */
export async function myTurn(): Promise<void> {
  const given = once(process.stdin, "data");
  console.log("turn");
  await given;
}

/** Starts each worker when the one before it waits or has ended. Resolves to their last lines. */
export async function inTurns(starts: ReadonlyArray<() => Child>): Promise<string[]> {
  await using stack = new AsyncDisposableStack();
  const workers: Child[] = [];
  const results: string[] = [];
  for (let lines = 1; Object.keys(results).length < starts.length; lines++) {
    for (const [index, start] of starts.entries()) {
      if (index in results) continue;
      workers[index]?.stdin.write("\n");
      const worker = workers[index] ??= stack.use(start());
      await worker.prints(new RegExp(`^(turn\\n){${lines}}|^(turn\\n)*\\{.*\\n`));
      if (!worker.stdout.endsWith("turn\n")) {
        results[index] = (await worker.output()).replaceAll("turn\n", "");
      }
    }
  }
  return results;
}

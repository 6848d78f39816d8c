import { Slab } from "../../util/slab.ts";

const BLOCK_SIZE = 16 * 1024;
/** A subscription that has not caught up within this many shared blocks has fallen behind. */
const MAX_SHARED_BLOCKS = 10;

/** Where the payloads of subscribers that keep up are copied to. */
export const sharedSlab: Slab = new Slab(BLOCK_SIZE);

/**
 * Gives a subscription blocks of its own once it has fallen behind. Otherwise its unread payloads
 * would keep other subscriptions' messages in memory.
 */
export class PayloadBlocks {
  #own: Slab | undefined;
  /** The shared blocks that it has used since it last caught up, and the latest of them. */
  #sharedBlocks = 0;
  #sharedBlock: Uint8Array | undefined;

  /** Where the next payload should be copied to. */
  get slab(): Slab {
    if (this.#own === undefined && this.#sharedBlock !== sharedSlab.bytes) {
      this.#sharedBlock = sharedSlab.bytes;
      if (++this.#sharedBlocks > MAX_SHARED_BLOCKS) this.#own = new Slab(BLOCK_SIZE);
    }
    return this.#own ?? sharedSlab;
  }

  /** Nothing is left to read, so the subscription goes back to the shared blocks. */
  caughtUp(): void {
    this.#own = this.#sharedBlock = undefined;
    this.#sharedBlocks = 0;
  }
}

const MIN_BLOCK_SIZE = 256;
/** How much `copyInOrder` copies at once, in the hope that the next ranges lie within it. */
const READ_AHEAD = 4096;
/** The most bytes between two such ranges that stay in the block unused. */
const MAX_GAP = 128;
const NO_BYTES = new Uint8Array(0);

/** Bytes that do not change while they have this serial number. */
export interface SlabSource {
  readonly bytes: Uint8Array;
  readonly serial: number;
}

/**
 * Carves small allocations out of shared blocks, which costs far less than a buffer each. Blocks are
 * never reused, so what was written stays; a block is freed when the last of its parts is.
 */
export class Slab {
  /** The block that the latest `reserve` made room in. */
  bytes: Uint8Array = NO_BYTES;
  /** Reading `bytes.buffer` is slow. */
  #buffer: ArrayBufferLike = NO_BYTES.buffer;
  #used = 0;
  readonly #maxBlockSize: number;
  // The block's free space starts with a copy of this range of this source.
  #aheadSerial = 0;
  #aheadStart = 0;
  #aheadEnd = 0;

  constructor(maxBlockSize: number) {
    this.#maxBlockSize = maxBlockSize;
  }

  /** Whether something of this size belongs in a block, and not in a buffer of its own. */
  takes(size: number): boolean {
    return size <= this.#maxBlockSize / 4;
  }

  /** Makes room for a size that it `takes`, and returns the offset in `bytes`. */
  reserve(size: number): number {
    if (!this.#hasRoom(size)) this.#startBlock(new Uint8Array(this.#nextBlockSize(size)));
    const offset = this.#used;
    this.#used += size;
    this.#aheadEnd = -1;
    return offset;
  }

  /**
   * Copies a range of a size that it `takes`, and returns the offset in `bytes`. One read holds many
   * messages, and one copy for dozens of them costs far less than a copy for each.
   */
  copyInOrder({ bytes, serial }: SlabSource, start: number, end: number): number {
    const gap = start - this.#aheadStart;
    const isCopied = serial === this.#aheadSerial && gap >= 0 && gap <= MAX_GAP &&
      end <= this.#aheadEnd;
    if (isCopied) this.#used += gap + end - start;
    else this.#copyAhead(bytes, start, end);
    this.#aheadSerial = serial;
    this.#aheadStart = end;
    return this.#used - (end - start);
  }

  copy(source: Uint8Array): Uint8Array {
    const size = source.length;
    if (!this.takes(size)) return new Uint8Array(source);
    const offset = this.reserve(size);
    this.bytes.set(source, offset);
    return this.view(offset, size);
  }

  /** A part of `bytes`. */
  view(offset: number, size: number): Uint8Array {
    return new Uint8Array(this.#buffer, offset, size);
  }

  #copyAhead(source: Uint8Array, start: number, end: number): void {
    const size = end - start;
    const blockEnd = start + this.#nextBlockSize(size);
    if (!this.#hasRoom(size) && blockEnd <= source.length) {
      // A block that is made as a copy need not be cleared first.
      this.#startBlock(new Uint8Array(source.subarray(start, blockEnd)));
      this.#used = size;
      this.#aheadEnd = blockEnd;
      return;
    }
    const offset = this.reserve(size);
    const ahead = Math.min(READ_AHEAD, this.bytes.length - offset, source.length - start);
    this.#aheadEnd = Math.max(end, start + ahead);
    this.bytes.set(source.subarray(start, this.#aheadEnd), offset);
  }

  /** A block that was transferred after all has length 0, and so is replaced too. */
  #hasRoom(size: number): boolean {
    return this.#used + size < this.bytes.length;
  }

  #nextBlockSize(size: number): number {
    return Math.min(Math.max(MIN_BLOCK_SIZE, this.bytes.length * 2, size * 2), this.#maxBlockSize);
  }

  #startBlock(bytes: Uint8Array): void {
    this.bytes = bytes;
    this.#buffer = bytes.buffer;
    forbidTransfer(this.#buffer);
    this.#used = 0;
  }
}

interface WorkerThreads {
  markAsUntransferable?(buffer: object): void;
}

interface Runtime {
  process?: { getBuiltinModule?(name: string): WorkerThreads | undefined };
}

let workerThreads: WorkerThreads | undefined;

/** Transferring one payload would empty all that share its block. Browsers cannot forbid that. */
function forbidTransfer(buffer: ArrayBufferLike): void {
  const { process } = globalThis as Runtime;
  workerThreads ??= process?.getBuiltinModule?.("node:worker_threads") ?? {};
  workerThreads.markAsUntransferable?.(buffer);
}

const INITIAL_CAPACITY = 8;
/** An emptied ring larger than this is let go, so that one burst does not cost memory for ever. */
const MAX_IDLE_CAPACITY = 4096;
const NO_SLOTS: never[] = emptySlots(0);

/** Every ring starts as the kind of array that holds objects, so that V8 sees only one kind. */
function emptySlots(count: number): never[] {
  const slots = new Array<unknown>(count + 1).fill(undefined);
  slots.length = count;
  return slots as never[];
}

/** A first-in, first-out queue on a ring, with O(1) at both ends. */
export class Queue<T> {
  #slots: Array<T | undefined> = NO_SLOTS;
  #head = 0;
  #size = 0;

  get size(): number {
    return this.#size;
  }

  push(item: T): void {
    if (this.#size === this.#slots.length) this.#grow();
    this.#slots[(this.#head + this.#size++) & (this.#slots.length - 1)] = item;
  }

  peek(): T | undefined {
    return this.#size === 0 ? undefined : this.#slots[this.#head];
  }

  shift(): T | undefined {
    if (this.#size === 0) return undefined;
    const slots = this.#slots;
    const item = slots[this.#head];
    slots[this.#head] = undefined;
    this.#head = (this.#head + 1) & (slots.length - 1);
    if (--this.#size === 0 && slots.length > MAX_IDLE_CAPACITY) this.#reset();
    return item;
  }

  /** The item this far from the front, which must be less than `size`. */
  at(index: number): T {
    return this.#slots[(this.#head + index) & (this.#slots.length - 1)] as T;
  }

  forEach(visit: (item: T) => void): void {
    for (let index = 0; index < this.#size; index++) visit(this.at(index));
  }

  /** The items in order, as a new array. */
  toArray(): T[] {
    const items: T[] = [];
    this.forEach((item) => items.push(item));
    return items;
  }

  /** Empties the queue, and returns what it held. */
  takeAll(): T[] {
    const items = this.toArray();
    this.#reset();
    return items;
  }

  /** Takes out the items that pass the test, in O(n). */
  takeWhere(test: (item: T) => boolean): T[] {
    const taken: T[] = [];
    const slots = this.#slots;
    const size = this.#size;
    this.#size = 0;
    for (let index = 0; index < size; index++) {
      const item = this.at(index);
      slots[(this.#head + index) & (slots.length - 1)] = undefined;
      if (test(item)) taken.push(item);
      else slots[(this.#head + this.#size++) & (slots.length - 1)] = item;
    }
    if (this.#size === 0) this.#reset();
    return taken;
  }

  #reset(): void {
    this.#slots = NO_SLOTS;
    this.#head = 0;
    this.#size = 0;
  }

  #grow(): void {
    const old = this.#slots;
    const slots: Array<T | undefined> = emptySlots(Math.max(INITIAL_CAPACITY, old.length * 2));
    for (let index = 0; index < old.length; index++) {
      slots[index] = old[(this.#head + index) & (old.length - 1)];
    }
    this.#slots = slots;
    this.#head = 0;
  }
}

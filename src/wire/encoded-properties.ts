// Most messages that have properties have a Content Type and a few User Properties, in ASCII, and most
// programs never read them. Turning those into objects and back costs more than the rest of a PUBLISH.
// So they are checked and kept as bytes. All other cases are left to `readProperties` and
// `writeProperties`, which also find the words for what is wrong.
import type { MessageProperties, UserProperties } from "../types/message.ts";
import type { Slab } from "../util/slab.ts";
import { Cursor } from "./data/cursor.ts";
import { Scratch } from "./data/scratch.ts";
import { isPlainAscii, writePlainAscii } from "./data/utf8.ts";
import * as id from "./properties.ts";
import { type Properties, readPropertiesIn } from "./properties.ts";

/** The largest block that is kept as bytes. */
const MAX_SIZE = 1024;

/** A sound block of a PUBLISH's properties, which is decoded when one of them is first read. */
export class EncodedProperties implements Properties {
  readonly subscriptionIds: readonly number[] | undefined;
  /** The size of the block in bytes. */
  readonly size: number;
  #bytes: Uint8Array;
  #start: number;
  #decoded: Properties | undefined;

  constructor(bytes: Uint8Array, start: number, size: number, ids?: readonly number[]) {
    this.#bytes = bytes;
    this.#start = start;
    this.size = size;
    this.subscriptionIds = ids;
  }

  get contentType(): string | undefined {
    return this.decoded.contentType;
  }

  get utf8(): boolean | undefined {
    return this.decoded.utf8;
  }

  get userProperties(): UserProperties | undefined {
    return this.decoded.userProperties;
  }

  get decoded(): Properties {
    return this.#decoded ??= readPropertiesIn(
      new Cursor(this.#bytes, this.#start, this.#start + this.size),
    );
  }

  /** Writes the block, and returns the offset after it. */
  writeTo(target: Uint8Array, offset: number): number {
    const [bytes, start] = [this.#bytes, this.#start];
    target.set(
      this.size === bytes.length ? bytes : bytes.subarray(start, start + this.size),
      offset,
    );
    return offset + this.size;
  }

  isIn(bytes: Uint8Array): boolean {
    return this.#bytes === bytes;
  }

  /** From now on it reads this copy of the block. */
  moveTo(bytes: Uint8Array, start: number): void {
    this.#bytes = bytes;
    this.#start = start;
  }

  /** Copies the block to a slab, and reads it there from now on. */
  keepIn(slab: Slab): void {
    const start = slab.reserve(this.size);
    this.writeTo(slab.bytes, start);
    this.moveTo(slab.bytes, start);
  }
}

/** The properties as a plain object, which can be spread and listed. */
export function plain<P extends MessageProperties>(properties: P): P | Properties {
  return properties instanceof EncodedProperties ? properties.decoded : properties;
}

/** What most messages of a subscriber have. One object serves all that come in a row. */
let onlyAnIdentifier = { subscriptionIds: [0] };

/**
 * Checks the property block of a PUBLISH, without its length, and returns `undefined` unless it is
 * of the common kind. The result borrows the cursor's bytes.
 */
export function readCommonProperties(
  { bytes, view }: Cursor,
  start: number,
  end: number,
): Properties | undefined {
  if (end - start > MAX_SIZE) return undefined;
  let subscriptionId = 0;
  let count = 0;
  /** One bit for each property that may come only once. */
  let seen = 0;
  let at = start;
  for (; at < end; count++) {
    const property = bytes[at++];
    if (property === id.USER_PROPERTY) {
      at = skipAscii(view, skipAscii(view, at, end), end);
      continue;
    }
    if ((seen & 1 << property) !== 0) return undefined;
    seen |= 1 << property;
    if (property === id.CONTENT_TYPE) at = skipAscii(view, at, end);
    else if (property === id.UTF8) at++;
    else if (property === id.SUBSCRIPTION_ID && (subscriptionId = ownIdAt(view, at, end))) at += 4;
    else return undefined;
  }
  if (at > end) return undefined;
  if (subscriptionId === 0) return new EncodedProperties(bytes, start, end - start);
  if (onlyAnIdentifier.subscriptionIds[0] !== subscriptionId) {
    onlyAnIdentifier = { subscriptionIds: [subscriptionId] };
  }
  if (count === 1) return onlyAnIdentifier;
  return new EncodedProperties(bytes, start, end - start, onlyAnIdentifier.subscriptionIds);
}

/**
 * Reads a Variable Byte Integer that takes all four bytes, as Petrel's Subscription Identifiers do.
 * Returns 0 for any other.
 */
function ownIdAt(view: DataView, at: number, end: number): number {
  const word = at + 4 > end ? 0 : view.getInt32(at, true);
  if ((word & 0x808080) !== 0x808080 || word >> 24 <= 0) return 0;
  return word & 0x7f | (word >> 1) & 0x3f80 | (word >> 2) & 0x1fc000 | (word >> 3) & 0xfe00000;
}

/** The offset after a string of plain ASCII, or one past `end` if there is no such string. */
function skipAscii(view: DataView, at: number, end: number): number {
  if (at + 2 > end) return end + 1;
  const after = at + 2 + view.getUint16(at);
  return after <= end && isPlainAscii(view, at + 2, after) ? after : end + 1;
}

const scratch = new Scratch(MAX_SIZE);
// `scratch` starts with this Content Type and then this name of a User Property, which end at these
// offsets. Most messages have the same two as the message before, so they are not written again.
const head = { contentType: undefined as unknown, nameAt: 0, name: "", valueAt: 0 };
let calls = 0;

/**
 * Checks and encodes the two options in one pass, and returns `undefined` unless they are of the
 * common kind. The result is valid until the next call.
 */
export function encodeCommonProperties(
  contentType: unknown,
  userProperties: unknown,
): EncodedProperties | undefined {
  const call = calls = (calls + 1) | 0;
  if (contentType !== head.contentType) {
    scratch.bytes[0] = id.CONTENT_TYPE;
    head.contentType = contentType;
    head.nameAt = contentType === undefined ? 0 : putAscii(1, contentType);
    head.valueAt = 0;
  }
  let at = head.nameAt;
  if (userProperties !== undefined) {
    if (userProperties === null || Object.getPrototypeOf(userProperties) !== Object.prototype) {
      return undefined;
    }
    const record = userProperties as Record<string, unknown>;
    for (const name in record) {
      if (at >= MAX_SIZE || !Object.prototype.hasOwnProperty.call(record, name)) return undefined;
      const value = record[name];
      // A getter is the user's code. If it has published, `scratch` now holds that message's block.
      if (call !== calls) return undefined;
      at = putAscii(putName(at, name), value);
    }
  }
  return at === 0 || at > MAX_SIZE ? undefined : new EncodedProperties(scratch.first(at), 0, at);
}

/** Writes the start of a User Property, and returns the offset of its value. */
function putName(at: number, name: string): number {
  const isFirst = at === head.nameAt;
  if (isFirst && head.valueAt !== 0 && name === head.name) return head.valueAt;
  scratch.bytes[at] = id.USER_PROPERTY;
  const valueAt = putAscii(at + 1, name);
  if (isFirst) {
    head.name = name;
    head.valueAt = valueAt;
  }
  return valueAt;
}

/** Writes a string of plain ASCII. Returns the offset after it, or one past `MAX_SIZE` if it cannot. */
function putAscii(at: number, text: unknown): number {
  if (typeof text !== "string" || at + 2 + text.length > MAX_SIZE) return MAX_SIZE + 1;
  scratch.view.setUint16(at, text.length);
  return writePlainAscii(scratch.view, at + 2, text) ? at + 2 + text.length : MAX_SIZE + 1;
}

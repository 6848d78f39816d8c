// Coding a topic can cost as much as the rest of a small PUBLISH, and most programs use a few topics
// over and over. So recent topics are remembered, for all clients together. The caches are small on
// purpose: with thousands of topics, a lookup in a large one waits longer for memory than coding takes.
import type { Cursor } from "./data/cursor.ts";
import { Scratch } from "./data/scratch.ts";
import { decodeUtf8, encodeUtf8, isPlainAscii, readUtf8, writePlainAscii } from "./data/utf8.ts";
import { topicName } from "./topic.ts";

const MAX_TOPIC_SIZE = 256;

const scratch = new Scratch(MAX_TOPIC_SIZE + 4);
let lastTopic: string | undefined;
let lastBytes: Uint8Array | undefined;

/**
 * A topic name as UTF-8. The bytes are valid until the next call.
 *
 * @throws {TypeError} If it is not a valid topic name.
 */
export function encodeTopic(topic: string): Uint8Array {
  if (topic === lastTopic && lastBytes !== undefined) return lastBytes;
  lastBytes = undefined;
  const isPlain = typeof topic === "string" && topic !== "" && topic.length <= MAX_TOPIC_SIZE &&
    writePlainAscii(scratch.view, 0, topic) && !scratchHasWildcard(topic.length);
  if (!isPlain) topicName(topic, "topic");
  lastTopic = topic;
  return lastBytes = isPlain ? scratch.first(topic.length) : encodeUtf8(topic);
}

/** Searches the ASCII in `scratch`, four bytes at a time. `#` and `+` differ in one bit alone. */
function scratchHasWildcard(size: number): boolean {
  const { view } = scratch;
  view.setInt32(size, 0);
  let borrows = 0;
  for (let at = 0; at < size; at += 4) {
    // Only a wildcard's byte becomes 0, and so gets its high bit set by the subtraction.
    borrows |= ((view.getInt32(at, true) | 0x08080808) ^ 0x2b2b2b2b) - 0x01010101;
  }
  return (borrows & 0x80808080) !== 0;
}

const SLOTS = 512;
const WORDS_PER_SLOT = MAX_TOPIC_SIZE / 4;
/** While most topics miss, the cache costs more than it saves, and only one topic in this many tries it. */
const SAMPLE_INTERVAL = 17;
const MAX_BALANCE = 32;

// Each slot has a topic, a hash of its bytes, and those bytes as 32-bit words, which compare quickly.
const topics: Array<string | undefined> = new Array(SLOTS).fill(undefined);
const hashes = new Int32Array(SLOTS);
const sizes = new Uint16Array(SLOTS);
const words = new Int32Array(SLOTS * WORDS_PER_SLOT);
/** Recent hits less recent misses. */
let balance = 0;
let unsampled = 0;

/**
 * Reads the topic of a PUBLISH. A wildcard in it is let through, against [MQTT-3.3.2-2], because
 * RabbitMQ delivers a `*` as `+`.
 */
export function readTopic(body: Cursor): string {
  const size = body.uint16();
  const start = body.skip(size);
  if (size === 0) return "";
  const skipsCache = size > MAX_TOPIC_SIZE || (balance < 0 && ++unsampled < SAMPLE_INTERVAL);
  return skipsCache ? decodeTopic(body, start, size) : readThroughCache(body, start, size);
}

function readThroughCache(body: Cursor, start: number, size: number): string {
  unsampled = 0;
  const { view } = body;
  const whole = size >> 2;
  let tail = 0;
  for (let at = start + 4 * whole; at < start + size; at++) tail = tail << 8 | view.getUint8(at);
  let hash = tail;
  for (let word = 0; word < whole; word++) {
    hash = Math.imul(hash ^ view.getInt32(start + 4 * word, true), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  const slot = (Math.imul(hash, 0x9e3779b1) >>> 16) % SLOTS;
  const base = slot * WORDS_PER_SLOT;

  let isSame = hashes[slot] === hash && sizes[slot] === size &&
    (size % 4 === 0 || words[base + whole] === tail);
  for (let word = 0; isSame && word < whole; word++) {
    isSame = words[base + word] === view.getInt32(start + 4 * word, true);
  }
  balance = isSame ? Math.min(balance + 1, MAX_BALANCE) : Math.max(balance - 1, -MAX_BALANCE);
  if (isSame) return topics[slot]!;

  const topic = topics[slot] = decodeTopic(body, start, size);
  hashes[slot] = hash;
  sizes[slot] = size;
  for (let word = 0; word < whole; word++) {
    words[base + word] = view.getInt32(start + 4 * word, true);
  }
  if (size % 4 !== 0) words[base + whole] = tail;
  return topic;
}

function decodeTopic({ bytes, view }: Cursor, start: number, size: number): string {
  const end = start + size;
  return isPlainAscii(view, start, end)
    ? decodeUtf8(bytes, start, end)
    : readUtf8(bytes, start, end);
}

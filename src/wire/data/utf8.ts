import { exactText } from "../../util/bytes.ts";
import { malformedPacket } from "../protocol.ts";
import type { Scratch } from "./scratch.ts";

const encoder = new TextEncoder();

/** Up to this length, a loop beats the call into the platform's encoder, which is slower on Deno. */
const MAX_LOOP_LENGTH = "Deno" in globalThis ? 96 : 32;
/** Beyond this size, the cost of the call no longer matters. */
const MAX_SLICE_SIZE = 1024;
const NOT_ASCII = /[\u0080-\uffff]/;

/** The size of a string as UTF-8, with a lone surrogate counted as the U+FFFD that it becomes. */
export function utf8Size(text: string): number {
  if (text.length > MAX_LOOP_LENGTH && !NOT_ASCII.test(text)) return text.length;
  let size = text.length;
  for (let index = 0; index < text.length; index++) {
    const unit = text.charCodeAt(index);
    if (unit < 0x80) continue;
    size += unit < 0x800 ? 1 : 2;
    if ((unit & 0xfc00) === 0xd800 && (text.charCodeAt(index + 1) & 0xfc00) === 0xdc00) index++;
  }
  return size;
}

export function encodeUtf8(text: string): Uint8Array {
  return encoder.encode(text);
}

/** Encodes into a scratch buffer that is surely large enough, and returns a view of the result. */
export function encodeUtf8Into(scratch: Scratch, text: string): Uint8Array {
  const isDone = text.length <= MAX_LOOP_LENGTH && writePlainAscii(scratch.view, 0, text);
  return scratch.first(isDone ? text.length : encoder.encodeInto(text, scratch.bytes).written);
}

/**
 * Writes one byte for each character, and returns whether that was right: whether all are ASCII and
 * none is NUL. Taking 1 from a NUL sets its high bits, so one test finds both.
 */
export function writePlainAscii(view: DataView, offset: number, text: string): boolean {
  const { length } = text;
  let bits = 0;
  let index = 0;
  for (; index + 4 <= length; index += 4) {
    const a = text.charCodeAt(index);
    const b = text.charCodeAt(index + 1);
    const c = text.charCodeAt(index + 2);
    const d = text.charCodeAt(index + 3);
    const word = a | b << 8 | c << 16 | d << 24;
    bits |= a | b | c | d | (word - 0x01010101) & 0x80808080;
    view.setInt32(offset + index, word, true);
  }
  for (; index < length; index++) {
    const unit = text.charCodeAt(index);
    bits |= unit | unit - 1;
    view.setUint8(offset + index, unit);
  }
  return (bits & ~0x7f) === 0;
}

/** Whether these bytes are all ASCII and none is NUL, which makes them a valid MQTT string. */
export function isPlainAscii(view: DataView, start: number, end: number): boolean {
  let bits = 0;
  if (end - start < 8) {
    for (; start < end; start++) bits |= view.getUint8(start) | view.getUint8(start) - 1;
  }
  // The last round overlaps the one before it, so that no bytes are left over.
  for (; start < end; start += 8) {
    const at = Math.min(start, end - 8);
    const low = view.getInt32(at, true);
    const high = view.getInt32(at + 4, true);
    bits |= low | low - 0x01010101 | high | high - 0x01010101;
  }
  return (bits & 0x80808080) === 0;
}

/** Writes a string of `size` bytes, and returns the offset after it. */
export function writeUtf8(bytes: Uint8Array, offset: number, text: string, size: number): number {
  if (size === text.length && size <= MAX_LOOP_LENGTH) {
    for (let index = 0; index < size; index++) bytes[offset + index] = text.charCodeAt(index);
  } else {
    encoder.encodeInto(text, bytes.subarray(offset, offset + size));
  }
  return offset + size;
}

type Slice = (this: Uint8Array, start: number, end: number) => string;

const lenientDecoder = new TextDecoder("utf-8", { ignoreBOM: true });
/**
 * What `Buffer` uses for `toString` on Node and Deno. It takes any `Uint8Array`, needs no view of the
 * range, and is twice as quick on short text. A polyfill or another runtime may lack it.
 */
const utf8Slice = ((): Slice | undefined => {
  const slice = (globalThis as { Buffer?: { prototype: { utf8Slice?: Slice } } }).Buffer?.prototype
    .utf8Slice;
  try {
    return slice?.call(Uint8Array.of(0, 0xc3, 0xa9), 1, 3) === "\xe9" ? slice : undefined;
  } catch {
    return undefined;
  }
})();

/** Decodes a range, with U+FFFD for whatever is not valid. A leading U+FEFF is kept. */
export function decodeUtf8(bytes: Uint8Array, start: number, end: number): string {
  if (utf8Slice !== undefined && end - start <= MAX_SLICE_SIZE) {
    return utf8Slice.call(bytes, start, end);
  }
  return lenientDecoder.decode(end - start === bytes.length ? bytes : bytes.subarray(start, end));
}

export function isUtf8(bytes: Uint8Array): boolean {
  return exactText(bytes) !== undefined;
}

/** Reads an MQTT string: valid UTF-8 [MQTT-1.5.4-1] with no NUL [MQTT-1.5.4-2]. */
export function readUtf8(bytes: Uint8Array, start: number, end: number): string {
  // A leading U+FEFF is part of the string [MQTT-1.5.4-3], and `exactText` keeps it.
  const text = exactText(bytes.subarray(start, end));
  if (text === undefined) throw malformedPacket("a string is not valid UTF-8");
  if (text.includes("\0")) throw malformedPacket("a string holds U+0000");
  return text;
}

// JSON as the default codec writes and reads it.
import { typeName } from "../util/bytes.ts";
import { wrongType } from "../util/check.ts";
import { quote } from "../util/quote.ts";
import { randomId } from "../util/random.ts";
import { decodeUtf8 } from "../wire/data/utf8.ts";

/** The kinds of object of which JSON sees all that there is. */
const TRANSPARENT = ["Object", "Array", "Number", "String", "Boolean"];

/**
 * Like `JSON.stringify`, but a `bigint` is written as a number with all its digits.
 *
 * @throws {TypeError} If the value, or a part of it, has content that would be written as `{}`.
 */
export function toJson(value: unknown): string {
  let text: string | undefined;
  try {
    text = JSON.stringify(value);
  } catch {
    // The usual cause is a bigint. Any other is thrown again by the second try.
    return toJsonWithCare(value);
  }
  if (text === undefined) throw wrongType("payload", "a value that JSON can hold", value);
  // A replacer is several times slower, so it is kept for the values that may need it.
  return hasEmptyObject(text) ? toJsonWithCare(value) : text;
}

/** A search for one character is quicker than one for two, and settles it for a flat object. */
function hasEmptyObject(json: string): boolean {
  const firstEnd = json.indexOf("}");
  if (firstEnd < 0) return false;
  return json[firstEnd - 1] === "{" ||
    (firstEnd < json.length - 1 && json.includes("{}", firstEnd));
}

function toJsonWithCare(value: unknown): string {
  // Node 20 has no JSON.rawJSON, so a bigint goes in as a marked string and then loses its quotes.
  let mark: string | undefined;
  const text = JSON.stringify(value, (key, part: unknown) => {
    if (typeof part === "bigint") return `${mark ??= randomId(20)}${part}`;
    if (typeof part === "object" && part !== null) refuseOpaque(part, key, part === value);
    return part;
  });
  return mark === undefined ? text : text.replace(new RegExp(`"${mark}(-?\\d+)"`, "g"), "$1");
}

function refuseOpaque(part: object, key: string, isPayload: boolean): void {
  const type = typeName(part);
  if (TRANSPARENT.includes(type) || Object.keys(part).length > 0) return;
  const { size, byteLength } = part as { size?: unknown; byteLength?: unknown };
  if (!isPayload && (size ?? byteLength) === 0) return;
  const what = `${/^[AEIO]/.test(type) ? "an" : "a"} ${type}`;
  const subject = isPayload ? `payload is ${what}` : `payload has ${what} at ${quote(key)}`;
  throw new TypeError(`${subject}, which JSON cannot hold. Convert it first`);
}

/** Parses JSON. It reads past a byte-order mark, and past the NULs that end a string in C. */
export function fromJson(payload: Uint8Array): unknown {
  const text = textOf(payload);
  let end = text.length;
  while (end > 0 && isPadding(text.charCodeAt(end - 1))) end--;
  const start = text.charCodeAt(0) === 0xfeff ? 1 : 0;
  return JSON.parse(end - start === text.length ? text : text.slice(start, end));
}

/** NUL, or the line break that may follow one. */
function isPadding(unit: number): boolean {
  return unit === 0 || unit === 0x0d || unit === 0x0a;
}

/** Windows PowerShell saves files as UTF-16, and marks them so. */
function textOf(payload: Uint8Array): string {
  const mark = payload.length < 2 ? 0 : payload[0] << 8 | payload[1];
  if (mark !== 0xfffe && mark !== 0xfeff) return decodeUtf8(payload, 0, payload.length);
  return new TextDecoder(mark === 0xfffe ? "utf-16le" : "utf-16be").decode(payload);
}

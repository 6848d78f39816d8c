// The quick paths for common properties, each against the general code that it stands in for.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as fc from "fast-check";
import { propertiesOf, publishOptions } from "../../src/message/publish-options.ts";
import { Cursor } from "../../src/wire/data/cursor.ts";
import { isPlainAscii } from "../../src/wire/data/utf8.ts";
import {
  encodeCommonProperties,
  plain,
  readCommonProperties,
} from "../../src/wire/encoded-properties.ts";
import { readPropertiesIn } from "../../src/wire/properties.ts";
import { propertiesSize, writeProperties } from "../../src/wire/write-publish.ts";

const SEEDED = { seed: 20_261_220, numRuns: 3000 };
/** Mostly ASCII, with the odd character that a check by words could miss. */
const text = fc.string({
  maxLength: 12,
  unit: fc.oneof(
    { weight: 40, arbitrary: fc.constantFrom("a", "\x01", "\x7f", "-") },
    { weight: 1, arbitrary: fc.constantFrom("\0", "\x80", "é", "\u0100", "\u8000", "\ud800") },
  ),
});

function bytesOf(properties) {
  const bytes = new Uint8Array(propertiesSize(properties));
  assert.equal(writeProperties(bytes, 0, properties), bytes.length);
  return bytes;
}

test("properties that are encoded quickly are valid, and give the usual bytes", () => {
  const value = fc.oneof({ weight: 20, arbitrary: text }, fc.constantFrom(1, null, undefined));
  const options = fc.record({
    contentType: value,
    userProperties: fc.dictionary(text, value, { maxKeys: 3 }),
  }, { requiredKeys: [], noNullPrototype: true });
  let quick = 0;
  fc.assert(
    fc.property(options, (given) => {
      const encoded = encodeCommonProperties(given.contentType, given.userProperties);
      if (encoded === undefined) return;
      quick++;
      publishOptions(given, "options");
      assert.deepEqual(bytesOf(encoded), bytesOf(propertiesOf(given)));
    }),
    SEEDED,
  );
  assert.ok(quick > 500, `${quick} took the quick path`);
});

test("a block is right whatever the blocks before it began with", () => {
  const options = fc.record({
    contentType: fc.constantFrom(undefined, "", "a/b", "a/c", "text/plain", "é", 1),
    userProperties: fc.option(
      fc.dictionary(fc.constantFrom("", "k", "l", "key", "é"), text, {
        maxKeys: 2,
        noNullPrototype: true,
      }),
      { nil: undefined },
    ),
  });
  fc.assert(
    fc.property(options, (given) => {
      const encoded = encodeCommonProperties(given.contentType, given.userProperties);
      if (encoded !== undefined) assert.deepEqual(bytesOf(encoded), bytesOf(propertiesOf(given)));
    }),
    SEEDED,
  );
});

test("one byte that is not plain ASCII is found at any place, and only within the range", () => {
  for (let size = 0; size <= 25; size++) {
    for (let at = 0; at < size + 2; at++) {
      for (const byte of [0, 0x80, 0xff]) {
        const bytes = new Uint8Array(size + 2).fill(1).with(at, byte);
        const isOutside = at === 0 || at === size + 1;
        assert.equal(isPlainAscii(new DataView(bytes.buffer), 1, size + 1), isOutside);
      }
    }
  }
});

test("properties that are too large for the quick path are left to the general one", () => {
  assert.equal(encodeCommonProperties("x".repeat(1021), undefined).size, 1024);
  assert.equal(encodeCommonProperties("x".repeat(1022), undefined), undefined);
  assert.equal(encodeCommonProperties("x".repeat(1021), { a: "b" }), undefined);
});

test("a block that passes the quick check reads as it does in full", () => {
  const string = text.map((each) => new TextEncoder().encode(each))
    .map((bytes) => [0, bytes.length, ...bytes]);
  const property = fc.oneof(
    string.map((type) => [0x03, ...type]),
    fc.tuple(string, string).map(([name, value]) => [0x26, ...name, ...value]),
    fc.nat(2).map((format) => [0x01, format]),
    fc.tuple(fc.nat(127), fc.nat(127), fc.nat(127), fc.constantFrom(0, 1, 0x55, 0x7f, 0x80))
      .map(([a, b, c, d]) => [0x0b, a | 0x80, b | 0x80, c | 0x80, d]),
  );
  const damage = fc.option(fc.tuple(fc.nat(), fc.nat(255)), { freq: 2 });
  let quick = 0;
  fc.assert(
    fc.property(fc.array(property, { minLength: 1, maxLength: 4 }), damage, (properties, hit) => {
      const bytes = Uint8Array.from(properties.flat());
      if (hit !== null) bytes[hit[0] % bytes.length] = hit[1];
      const whole = () => new Cursor(bytes, 0, bytes.length);
      const found = readCommonProperties(whole(), 0, bytes.length);
      if (found === undefined) return;
      quick++;
      const expected = readPropertiesIn(whole());
      assert.deepEqual(plain(found), expected);
      assert.deepEqual(found.subscriptionIds, expected.subscriptionIds);
    }),
    SEEDED,
  );
  assert.ok(quick > 500, `${quick} took the quick path`);
});

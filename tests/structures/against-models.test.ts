// The hand-made structures of the hot path, each against the plain thing that it replaces.
import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import { test } from "node:test";
import * as fc from "fast-check";
import { AbortGroup } from "../../src/client/publish/abort-group.ts";
import { Flushes } from "../../src/client/publish/flushes.ts";
import { Memo } from "../../src/router/memo.ts";
import { InflightMessage, InflightMessages } from "../../src/session/outbound/inflight.ts";
import { onAbort } from "../../src/util/async/abort.ts";
import { Queue } from "../../src/util/queue.ts";
import { Slab } from "../../src/util/slab.ts";
import { Cursor } from "../../src/wire/data/cursor.ts";
import { encodeTopic, readTopic } from "../../src/wire/topic-cache.ts";

const SEEDED = { seed: 20_260_102, numRuns: 200 };
const many = (item) => fc.array(item, { maxLength: 200, size: "max" });

test("a queue behaves as an array does", () => {
  fc.assert(
    fc.property(many(fc.constantFrom("push", "push", "shift", "takeOdd")), (steps) => {
      const queue = new Queue();
      let model = [];
      steps.forEach((step, value) => {
        if (step === "push") queue.push(model[model.length] = value);
        else if (step === "shift") assert.equal(queue.shift(), model.shift());
        else {
          assert.deepEqual(queue.takeWhere((n) => n % 2 === 1), model.filter((n) => n % 2 === 1));
          model = model.filter((n) => n % 2 === 0);
        }
        assert.deepEqual([queue.size, queue.peek(), queue.toArray()], [
          model.length,
          model[0],
          model,
        ]);
      });
    }),
    SEEDED,
  );
});

test("the table of flights behaves as a Map does, also when ids clash", () => {
  const packetId = fc.oneof(fc.integer({ min: 1, max: 20 }), fc.nat(15).map((n) => n * 4096 + 1));
  fc.assert(
    fc.property(many(fc.tuple(packetId, fc.boolean())), (steps) => {
      const flights = new InflightMessages();
      const model = new Map();
      for (const [id, lands] of steps) {
        const flight = model.get(id) ?? new InflightMessage("message", id);
        assert.equal(flights.get(id), model.get(id));
        const wasFlying = model.delete(id);
        if (!wasFlying) flights.add(flight);
        else if (lands) flights.delete(flight);
        else flights.moveToBack(flight);
        if (!wasFlying || !lands) model.set(id, flight);
      }
      assert.deepEqual(flights.inOrder().map((flight) => flight.packetId), [...model.keys()]);
      assert.equal(flights.size, model.size);
    }),
    { ...SEEDED, numRuns: 50 },
  );
});

test("a flush resolves exactly when all messages before it have ended, in any order", async () => {
  const step = fc.tuple(fc.constantFrom("open", "open", "end", "end", "flush"), fc.nat());
  await fc.assert(
    fc.asyncProperty(many(step), async (steps) => {
      const flushes = new Flushes();
      const open = [];
      const waits = [];
      let sequence = 0;
      for (const [kind, choice] of steps) {
        if (kind === "open") {
          open.push(++sequence);
          flushes.opened();
        } else if (kind === "flush") {
          const wait = { through: sequence, done: false };
          waits.push(wait);
          flushes.wait(sequence).then(() => wait.done = true);
        } else if (open.length > 0) flushes.ended(open.splice(choice % open.length, 1)[0]);
        await Promise.resolve();
        for (const { through, done } of waits) assert.equal(done, !(open[0] <= through));
      }
    }),
    SEEDED,
  );
});

test("an abort reaches the unsettled messages of a group, in order, and no listener stays", () => {
  fc.assert(
    fc.property(many(fc.option(fc.nat(3), { freq: 2 })), (steps) => {
      const controller = new AbortController();
      const [unsettled, aborted] = [[], []];
      const settle = (message) => {
        message.isSettled = true;
        group.settled(message);
      };
      const group = new AbortGroup(controller.signal, (message, reason) => {
        aborted.push([message.number, reason]);
        settle(message);
      });
      steps.forEach((place, number) => {
        if (place !== null) unsettled.splice(place, 1).forEach(settle);
        else group.add(unsettled[unsettled.length] = { number, isSettled: false });
        const listeners = getEventListeners(controller.signal, "abort");
        assert.equal(listeners.length, Math.min(1, unsettled.length));
      });
      controller.abort("stop");
      assert.deepEqual(aborted, unsettled.map(({ number }) => [number, "stop"]));
      assert.deepEqual(getEventListeners(controller.signal, "abort"), []);
    }),
    SEEDED,
  );
});

test("what a slab has copied stays as it was", () => {
  fc.assert(
    fc.property(many(fc.uint8Array({ maxLength: 300, size: "max" })), (sources) => {
      const slab = new Slab(1024);
      assert.deepEqual(sources.map((source) => slab.copy(source)), sources);
    }),
    { ...SEEDED, numRuns: 30 },
  );
});

test("ranges that a slab copies in order are right, and share no byte with another copy", () => {
  const step = fc.record({
    kind: fc.constantFrom(...Array(8).fill("next"), "again", "other copy", "new read"),
    gap: fc.oneof({ weight: 9, arbitrary: fc.nat(40) }, fc.integer({ min: 120, max: 140 })),
    size: fc.nat(256),
  });
  fc.assert(
    fc.property(many(step), (steps) => {
      const slab = new Slab(1024);
      const buffer = new Uint8Array(3000);
      const copies = [];
      let read, start, end;
      const refill = () => {
        buffer.forEach((_, at) => buffer[at] = at * 7 + copies.length);
        read = new Cursor(buffer, 0, 0);
        start = end = 0;
      };
      refill();
      for (const { kind, gap, size } of steps) {
        if (kind === "new read" || end + gap + size > buffer.length) refill();
        if (kind !== "again") [start, end] = [end + gap, end + gap + size];
        const wanted = buffer.slice(start, end);
        const copy = kind === "other copy"
          ? slab.copy(wanted)
          : slab.view(slab.copyInOrder(read, start, end), end - start);
        assert.deepEqual(copy, wanted);
        copies.push(copy.fill(copies.length));
      }
      copies.forEach((copy, index) => assert.ok(copy.every((byte) => byte === index)));
    }),
    { ...SEEDED, numRuns: 60 },
  );
});

test("a topic is refused for a wildcard at any place, and for no other ASCII", () => {
  for (let length = 1; length <= 9; length++) {
    for (let at = 0; at < length; at++) {
      for (let code = 1; code < 128; code++) {
        const topic = "*".repeat(at) + String.fromCharCode(code) + ",".repeat(length - at - 1);
        if (/[+#]/.test(topic)) assert.throws(() => encodeTopic(topic), /wildcard/);
        else assert.equal(new TextDecoder().decode(encodeTopic(topic)), topic);
      }
    }
  }
});

test("topics are coded rightly while the caches fill and replace their entries", () => {
  for (let n = 0; n < 20_000; n++) {
    // One in four is a topic that has come before.
    const number = n % 4 === 0 ? n % 1000 : n;
    const topic = `${number % 3 ? "e" : "é"}/${
      "x".repeat(number % 100 === 0 ? 300 : number % 7)
    }/${number}`;
    const encoded = encodeTopic(topic);
    const bytes = Uint8Array.of(encoded.length >> 8, encoded.length, ...encoded);
    if (readTopic(new Cursor(bytes, 0, bytes.length)) !== topic) assert.fail(topic);
  }
});

test("a full memo keeps what it has, until it has missed for long", () => {
  let computed = 0;
  const memo = new Memo(10, (key) => ({ key, computed: ++computed }));
  const goRound = (first, count) => {
    const before = computed;
    for (let n = first; n < first + count; n++) assert.equal(memo.get(`${n}`).key, `${n}`);
    return computed - before;
  };
  assert.deepEqual([goRound(0, 15), goRound(0, 15)], [15, 5]);
  for (let round = 0; round < 9; round++) goRound(100, 10);
  assert.equal(goRound(100, 10), 0);
});

test("watches of one signal are called in order, unless stopped, and leave no listener", () => {
  const controller = new AbortController();
  const called = [];
  const stops = [0, 1, 2, 3, 4].map((n) =>
    onAbort(controller.signal, (reason) => {
      called.push(`${n} ${reason}`);
      stops[3]();
    })
  );
  for (const n of [0, 4, 4]) stops[n]();
  controller.abort("why");
  assert.deepEqual(called, ["1 why", "2 why"]);
  assert.equal(getEventListeners(controller.signal, "abort").length, 0);
});

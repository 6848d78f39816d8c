import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import { Readable } from "node:stream";
import { test } from "node:test";
import { ClosedError, connect, type OutgoingMessage } from "../../mod.ts";
import { deferred } from "../../src/util/async/deferred.ts";
import { dialling, failure, isPending, publishes, range } from "../connection/support.ts";
import { scripted, testBoth } from "../connection/support.ts";
import { startMosquitto } from "../support/mosquitto.ts";
import { levelsOff, next, take, until, within } from "../support/wait.ts";

function endless() {
  const state = { taken: 0, left: false };
  function* messages() {
    try {
      while (true) yield { topic: "a", payload: state.taken++ };
    } finally {
      state.left = true;
    }
  }
  return { state, messages: messages() };
}

testBoth("outcomes come in order, and a failed message ends nothing", async (version) => {
  await using broker = await startMosquitto();
  await using client = await connect(broker.url, { version });
  const received = await client.subscribe("a");
  const messages: OutgoingMessage[] = range(200).map((payload) => ({ topic: "a", payload }));
  messages.splice(5, 0, { topic: "#" }, null as never, { topic: "a", QoS: 1 } as never);
  async function* stream() {
    yield* messages;
  }
  for (const source of [messages, stream()]) {
    const outcomes = await Array.fromAsync(client.publishAll(source, { qos: 1, concurrency: 7 }));
    assert.deepEqual(outcomes.map(({ message }) => message), messages);
    assert.deepEqual(outcomes.flatMap(({ ok }, index) => ok ? [] : [index]), [5, 6, 7]);
    assert.deepEqual((await take(received, 200)).map((each) => each.json()), range(200));
  }
});

test("a message's options override the shared ones, and outcomes wait their turn", async () => {
  await using rig = await scripted();
  const messages = [{ topic: "a" }, { topic: "b", qos: 0 as const }];
  const outcomes = take(rig.client.publishAll(messages, { qos: 1, retain: true }), 2);
  const sent = await publishes(rig.link, 2);
  assert.deepEqual(sent.map(({ qos, retain }) => [qos, retain]), [[1, true], [0, true]]);
  assert.ok(await isPending(outcomes));
  rig.link.send({ cmd: "puback", messageId: sent[0].messageId, reasonCode: 0x10 });
  assert.deepEqual((await outcomes).map((each) => each.ok && each.result.reasonCode), [0x10, 0]);
});

test("the source is read one window ahead of the reader, and break leaves it", async () => {
  await using rig = await scripted();
  const { state, messages } = endless();
  const outcomes = rig.client.publishAll(messages, { concurrency: 10 });
  assert.equal(await levelsOff(() => state.taken, 30), 0);
  for await (const _ of outcomes) {
    assert.equal(await levelsOff(() => state.taken, 30), 11);
    break;
  }
  await until(() => state.left);
});

test("a small outbox slows the stream, and fails none of it", async () => {
  await using rig = await dialling({ outbox: { maxMessages: 4 } });
  const outcomes = Array.fromAsync(rig.client.publishAll(range(50).map(() => ({ topic: "a" }))));
  await publishes(await rig.peer.handshake(), 50);
  assert.ok((await outcomes).every(({ ok }) => ok));
});

test("a source's own error is thrown after the outcomes before it", async () => {
  await using rig = await scripted();
  function* broken() {
    yield { topic: "a" };
    throw new Error("Broken");
  }
  const outcomes = rig.client.publishAll(broken());
  assert.equal((await next(outcomes)).ok, true);
  await assert.rejects(outcomes.next(), /Broken/);
});

test("wrong arguments fail the loop, not the call", async () => {
  await using rig = await scripted();
  const { client } = rig;
  for (const source of ["text", { topic: "a" }, undefined]) {
    await assert.rejects(client.publishAll(source as never).next(), /messages must be an iterable/);
  }
  await assert.rejects(client.publishAll([], { concurrency: 0 }).next(), /concurrency/);
});

test("an abort throws at once, although an earlier publish has the same signal", async () => {
  await using rig = await scripted();
  const abort = new AbortController();
  const options = { qos: 1, signal: abort.signal } as const;
  const earlier = failure(rig.client.publish("a", "", options));
  const error = failure(rig.client.publishAll([{ topic: "a" }], options).next());
  await publishes(rig.link, 2);
  abort.abort("Enough");
  assert.deepEqual([await earlier, await error], ["Enough", "Enough"]);
});

test("an abort throws its reason, also once the source has been read to its end", async () => {
  for (const source of [endless().messages, [{ topic: "a" }]]) {
    await using rig = await scripted();
    const abort = new AbortController();
    const error = failure(rig.client.publishAll(source, { qos: 1, signal: abort.signal }).next());
    await rig.link.next("publish");
    abort.abort("Enough");
    assert.equal(await error, "Enough");
  }
});

test("a finished stream lets go of its signal", async () => {
  await using rig = await scripted();
  const { signal } = new AbortController();
  await Array.fromAsync(rig.client.publishAll([{ topic: "a" }], { signal }));
  assert.equal(getEventListeners(signal, "abort").length, 0);
});

test("closing leaves a waiting source at once, and loses no message that it gave", async () => {
  await using rig = await scripted();
  const late = deferred<IteratorResult<OutgoingMessage>>();
  const left = deferred();
  const source: AsyncIterableIterator<OutgoingMessage> = {
    [Symbol.asyncIterator]: () => source,
    next: () => late.promise,
    return() {
      left.resolve();
      return Promise.resolve({ done: true, value: undefined });
    },
  };
  const outcomes = rig.client.publishAll(source);
  const first = outcomes.next();
  await outcomes.close();
  await within(left.promise, "the source to be left");
  late.resolve({ done: false, value: { topic: "late" } });
  assert.equal((await rig.link.next("publish")).topic, "late");
  assert.deepEqual([(await first).done, (await outcomes.next()).done], [true, true]);
});

test("when the client closes, the loop throws only if some of the source is left", async () => {
  for (const source of [endless().messages, [{ topic: "a" }]]) {
    await using rig = await scripted({ closeTimeout: 0 });
    const outcomes = rig.client.publishAll(source, { qos: 1, concurrency: 2 });
    const count = Array.isArray(source) ? 1 : 2;
    const taken = take(outcomes, count);
    await publishes(rig.link, count);
    await rig.client.close();
    assert.ok((await taken).every((each) => !each.ok && each.error instanceof ClosedError));
    if (Array.isArray(source)) assert.equal((await outcomes.next()).done, true);
    else await assert.rejects(outcomes.next(), ClosedError);
  }
});

/** Streams that give one message and then wait. */
const IDLE_STREAMS = {
  ReadableStream() {
    let isCancelled = false;
    let controller: ReadableStreamDefaultController<OutgoingMessage>;
    const source = new ReadableStream<OutgoingMessage>({
      start: (given) => (controller = given).enqueue({ topic: "first" }),
      cancel: () => void (isCancelled = true),
    });
    return {
      source,
      isClosed: () => isCancelled && !source.locked,
      offer: () => isCancelled || controller.enqueue({ topic: "late" }),
    };
  },
  "Node stream"() {
    const source = new Readable({ objectMode: true, read() {} });
    source.push({ topic: "first" });
    return {
      source,
      isClosed: () => source.destroyed,
      offer: () => source.push({ topic: "late" }),
    };
  },
};

for (const [kind, make] of Object.entries(IDLE_STREAMS)) {
  for (const way of ["break", "an abort", "the client's close()"]) {
    test(`${way} ends an idle ${kind}, whose next item is not published`, async () => {
      await using rig = await scripted({ closeTimeout: 0 });
      const { source, isClosed, offer } = make();
      const abort = new AbortController();
      const outcomes = rig.client.publishAll(source, { signal: abort.signal });
      await next(outcomes);
      assert.equal((await rig.link.next("publish")).topic, "first");
      if (way === "break") await outcomes.return!();
      else if (way === "an abort") abort.abort();
      else await rig.client.close();
      await until(isClosed, "the stream to be closed", 2000);
      offer();
      if (way !== "break") return await assert.rejects(outcomes.next());
      await rig.client.publish("end");
      assert.equal((await rig.link.next("publish")).topic, "end");
    });
  }
}

test("a ReadableStream is unlocked when it ends or fails", async () => {
  await using rig = await scripted();
  const ending = ReadableStream.from([{ topic: "a" }, { topic: "b" }]);
  assert.equal((await Array.fromAsync(rig.client.publishAll(ending))).length, 2);
  const failing = new ReadableStream({ pull: () => Promise.reject(new Error("Broken")) });
  await assert.rejects(rig.client.publishAll(failing).next(), /Broken/);
  assert.deepEqual([ending.locked, failing.locked], [false, false]);
});

const NEVER_WAITING = {
  "a window that never fills": [{ topic: "a/#" }, { concurrency: 1e9 }],
  "items that are no messages": [5, {}],
} as const;
for (const [name, [item, options]] of Object.entries(NEVER_WAITING)) {
  test(`a synchronous source lets timers run, with ${name}`, async () => {
    await using rig = await scripted();
    let hasRung = false;
    setTimeout(() => hasRung = true, 1);
    const deadline = performance.now() + 2000;
    function* messages() {
      while (!hasRung && performance.now() < deadline) yield item as OutgoingMessage;
      assert.ok(hasRung);
    }
    for await (const outcome of rig.client.publishAll(messages(), options)) assert.ok(!outcome.ok);
  });
}

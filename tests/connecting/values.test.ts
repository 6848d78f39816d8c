// What users hand to the client: bytes of another realm, odd JSON, and the client itself in a Proxy.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import { runInNewContext } from "node:vm";
import { bytesCodec, connect, createClient, jsonCodec } from "../../mod.ts";
import { formatEvent } from "../../src/sse/format.ts";
import { startBroker } from "../../src/testing/mod.ts";
import { scripted } from "../connection/support.ts";
import { startMosquitto } from "../support/mosquitto.ts";
import { within } from "../support/wait.ts";

function foreign(data: string | number[]): Uint8Array {
  return runInNewContext("Uint8Array.from(bytes)", { bytes: [...Buffer.from(data as string)] });
}

const FORMS = {
  Uint8Array: foreign,
  ArrayBuffer: (data: string | number[]) => foreign(data).buffer as unknown as Uint8Array,
};

for (const [name, bytes] of Object.entries(FORMS)) {
  test(`another realm's ${name} is bytes in a packet`, async () => {
    const will = { topic: "gone", payload: bytes("will") };
    await using rig = await scripted({ password: bytes("secret"), will });
    const { password, will: sentWill } = rig.link.connect;
    await rig.client.publish("a", bytes("payload"), { correlationData: bytes("id") });
    const { payload, properties } = await rig.link.next("publish");
    assert.deepEqual(
      [password, sentWill?.payload, payload, properties?.correlationData].map(String),
      ["secret", "will", "payload", "id"],
    );
    assert.deepEqual(bytesCodec.encode(bytes([1])), Uint8Array.of(1));
    assert.equal(formatEvent({ data: bytes("abc") }), "data: YWJj\n\n");
  });

  test(`another realm's ${name} is bytes in tls, and from a transport`, async () => {
    await using broker = await startMosquitto({ listeners: ["mtls"] });
    const pems = Object.entries(broker.tls).map(([option, pem]) => [option, bytes(pem)]);
    await using secure = await connect(broker.urls.mtls, { tls: Object.fromEntries(pems) });
    await using custom = await connect("custom://broker", {
      closeTimeout: 0,
      transport: () => ({
        readable: new ReadableStream({ start: (out) => out.enqueue(bytes([0x20, 3, 0, 0, 0])) }),
        writable: new WritableStream(),
      }),
    });
    assert.deepEqual([secure.state, custom.state], ["connected", "connected"]);
  });
}

test("nothing with content is written as {}", () => {
  const cases: Array<[unknown, RegExp]> = [
    [runInNewContext("new Map([[1, 2]])"), /payload is a Map/],
    [runInNewContext("Promise.resolve(1)"), /payload is a Promise/],
    [new Error("Lost"), /payload is an Error/],
    [new URLSearchParams("a=b"), /payload is a URLSearchParams/],
    [[1].values(), /payload is an Array Iterator/],
    [{ tags: new Set([1]) }, /payload has a Set at "tags"/],
    [{ first: { n: 1 }, tags: new Set([1]) }, /payload has a Set at "tags"/],
    [{ text: "}", tags: new Set([1]) }, /payload has a Set at "tags"/],
    [[{ image: new ArrayBuffer(1) }], /payload has an ArrayBuffer at "image"/],
  ];
  for (const [value, message] of cases) assert.throws(() => jsonCodec.encode(value), message);
  const harmless = [{}, new Map(), new Date(0), "{}", runInNewContext("({})")];
  assert.equal(jsonCodec.encode(harmless), '[{},{},"1970-01-01T00:00:00.000Z","{}",{}]');
});

test("a bigint is written as a number, with all its digits", () => {
  assert.equal(jsonCodec.encode({ n: 5n }), '{"n":5}');
  assert.equal(jsonCodec.encode([-(2n ** 64n), "5", 0n]), '[-18446744073709551616,"5",0]');
  assert.equal(jsonCodec.encode(7n), "7");
  const circle: unknown[] = [1n];
  circle.push(circle);
  assert.throws(() => jsonCodec.encode(circle), /circular/);
});

test("json() reads past closing NULs, and reads marked UTF-16", async () => {
  await using rig = await scripted();
  const [messages] = await Promise.all([rig.client.subscribe("a"), rig.link.acceptSubscribe()]);
  const read = async (payload: string | Buffer) => {
    rig.link.publish("a", payload);
    return (await within(messages.next(), "a message")).value!.json();
  };
  const utf16 = () => Buffer.from('\ufeff{"t":1}\r\n', "utf16le");
  for (
    const payload of ['{"t":1}\0', '\ufeff{"t":1}\n\0\0', '{"t":1}\0\n', utf16(), utf16().swap16()]
  ) {
    assert.deepEqual(await read(payload), { t: 1 });
  }
  for (const payload of ['{"t":1}\0{"t":2}', "\0"]) await assert.rejects(read(payload), /not JSON/);
});

/** Wraps what it is given and all that is read from that, as state libraries do. */
function deepProxy<T>(value: T, wraps: (value: object) => boolean): T {
  if (typeof value !== "object" || value === null || !wraps(value)) return value;
  return new Proxy(value, { get: (...args) => deepProxy(Reflect.get(...args), wraps) });
}

test("a client works inside any Proxy", async () => {
  await using broker = await startBroker();
  await using client = deepProxy(await broker.connect(), Object.isExtensible);
  assert.equal(client.state, "connected");
  await client.publish("a", "b", { qos: 1 });
  assert.equal(client.stats.published, 1);
});

test("what a client returns works in state that is wrapped by Vue's rule", async () => {
  const isPlain = (value: object) => Object.prototype.toString.call(value) === "[object Object]";
  const ref = <T>(value: T) => deepProxy({ value }, isPlain);
  await using broker = await startBroker();
  await using client = ref(await broker.connect()).value;
  await using messages = ref(await client.subscribe("a")).value;
  await client.publish("a", "b");
  assert.equal(ref((await messages.next()).value).value?.text(), "b");
  await ref(await client.respond("c", () => "")).value.close();
});

test("a payload that is called message is pointed to its name", async () => {
  const will = { topic: "a", message: "b" };
  await using rig = await scripted();
  assert.throws(() => createClient(rig.peer.url, { will }), /Did you mean payload\?/);
  const { value: outcome } = await rig.client.publishAll([will]).next();
  assert.match(String(outcome?.ok === false && outcome.error), /Did you mean payload/);
});

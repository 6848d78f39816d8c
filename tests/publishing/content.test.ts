import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import { bytesCodec, connect, jsonCodec, textCodec } from "../../mod.ts";
import { assertQuiet, dialling, leave, publishes } from "../connection/support.ts";
import { scripted, testBoth } from "../connection/support.ts";
import { startMosquitto } from "../support/mosquitto.ts";
import { next } from "../support/wait.ts";

testBoth("each kind of payload arrives as its bytes", async (version) => {
  await using broker = await startMosquitto();
  await using client = await connect(broker.url, { version });
  const messages = await client.subscribe("a");
  const bytes = Uint8Array.of(1, 2, 3, 4);
  const long = "é😀".repeat(400_000);
  const cases: Array<[unknown, string | Uint8Array]> = [
    ["é😀", "é😀"],
    [long, long],
    ["", ""],
    [undefined, ""],
    [null, ""],
    [0, "0"],
    [false, "false"],
    [{ a: [1] }, '{"a":[1]}'],
    [bytes.buffer, bytes],
    [bytes.subarray(1, 3), "\x02\x03"],
    [new DataView(bytes.buffer, 3), "\x04"],
    [new Uint16Array(bytes.buffer, 2), "\x03\x04"],
  ];
  for (const qos of [0, 1] as const) {
    for (const [payload, expected] of cases) {
      await client.publish("a", payload, { qos });
      assert.ok(Buffer.from(expected).equals((await next(messages)).payload));
    }
  }
});

testBoth("a retained message is kept until an empty one clears it", async (version) => {
  await using broker = await startMosquitto();
  await using client = await connect(broker.url, { version });
  await client.publish("a", "old", { qos: 1, retain: true });
  await client.publish("b", "kept", { qos: 1, retain: true });
  await client.publish("a", null, { qos: 1, retain: true });
  const sub = await broker.sub("-t", "a", "-t", "b", "-C", "1", "-F", "%r %p");
  assert.equal(await sub.output(), "1 kept\n");
});

test("every MQTT 5 property reaches mosquitto_sub", async () => {
  await using broker = await startMosquitto();
  await using client = await connect(broker.url);
  const sub = await broker.sub("-V", "5", "-t", "a", "-C", "1", "-F", "%C|%F|%E|%R|%D|%P");
  await client.publish("a", "x", {
    contentType: "text/plain",
    utf8: true,
    messageExpirySeconds: 70_005,
    responseTopic: "back",
    correlationData: "id",
    userProperties: [["z", "1"], ["é", ""], ["z", "2"]],
  });
  assert.match(await sub.output(), /^text\/plain\|1\|7000\d\|back\|id\|z:1 é: z:2\n$/);
});

test("a plain publish has no properties, and odd topics go unchanged [MQTT-3.3.4-6]", async () => {
  await using rig = await scripted();
  for (const topic of ["\ufeffa", "a\x14", "/", " ", "😀", "x".repeat(65_535)]) {
    await rig.client.publish(topic, { a: 1 }, { utf8: false, userProperties: {} });
    const packet = await rig.link.next("publish");
    assert.deepEqual([packet.topic, packet.properties], [topic, undefined]);
  }
});

test("the caller may reuse its buffers at once, online and offline", async () => {
  await using rig = await dialling();
  function publishAndScribble(size: number, qos: 0 | 1) {
    const [payload, correlationData] = [Buffer.alloc(size, 1), Buffer.of(1)];
    leave(rig.client.publish("a", payload, { qos, correlationData }));
    payload.fill(2);
    correlationData.fill(2);
  }
  const publishEach = () => {
    for (const size of [5, 100_000]) {
      for (const qos of [0, 1] as const) publishAndScribble(size, qos);
    }
  };
  publishEach();
  const link = await rig.peer.handshake();
  const packets = await publishes(link, 4);
  publishEach();
  packets.push(...await publishes(link, 4));
  link.destroy();
  packets.push(...await publishes(await rig.peer.handshake(), 4));
  for (const { payload, properties } of packets) {
    assert.ok(!(payload as Buffer).includes(2) && properties?.correlationData?.[0] === 1);
  }
});

test("a bad topic rejects before it is sent [MQTT-3.3.2-2] [MQTT-4.7.3-1] [MQTT-4.7.3-2]", async () => {
  await using rig = await scripted();
  for (const topic of ["", "a/#", "a/+/b", "a\0", "\ud800", "é".repeat(32_768), 7, undefined]) {
    await assert.rejects(rig.client.publish(topic as string), {
      name: "TypeError",
      message: /topic/,
    });
  }
  await assertQuiet(rig.link);
});

test("a wrong option or payload rejects, and names what is wrong [MQTT-3.3.2-14]", async () => {
  await using rig = await scripted();
  const cases: Array<[payload: unknown, options: unknown, text: RegExp]> = [
    ["", { qos: 3 }, /RangeError: qos/],
    ["", { qos: "1" }, /TypeError: qos/],
    ["", { retain: 1 }, /TypeError: retain/],
    ["", { QoS: 1 }, /Did you mean qos/],
    ["", { properties: {} }, /contentType and userProperties/],
    ["", { ttl: -1 }, /RangeError: ttl/],
    ["", { messageExpirySeconds: 2 ** 32 }, /RangeError: messageExpirySeconds/],
    ["", { responseTopic: "a/#" }, /responseTopic/],
    ["", { correlationData: new Uint8Array(65_536) }, /correlationData/],
    ["", { userProperties: { a: 1 } }, /userProperties/],
    ["", 1, /options must be an object/],
    ["", () => {}, /options must be an object/],
    ["", [], /options must be an object/],
    [Uint8Array.of(0xff), { utf8: true }, /not valid UTF-8/],
    [new Map(), undefined, /payload is a Map/],
    [Promise.resolve(), undefined, /payload is a Promise/],
    [() => {}, undefined, /payload must be/],
    [{}, { codec: textCodec }, /text codec/],
    [{}, { codec: bytesCodec }, /bytes codec/],
    [{}, { codec: { encode() {}, decode() {} } }, /codec.encode/],
  ];
  for (const [payload, options, text] of cases) {
    await assert.rejects(rig.client.publish("a", payload, options as never), text, String(text));
  }
  await assertQuiet(rig.link);
});

test("the call's codec overrides the client's, and text and bytes pass both by", async () => {
  const codec = { encode: (value: unknown) => Buffer.from(`<${value}>`), decode: String };
  await using rig = await scripted({ codec });
  await rig.client.publish("a", 1);
  await rig.client.publish("a", [1], { codec: jsonCodec });
  await rig.client.publish("a", 1n, { codec: textCodec });
  await rig.client.publish("a", "text");
  await rig.client.publish("a", Buffer.from("bytes"));
  const payloads = (await publishes(rig.link, 5)).map(({ payload }) => String(payload));
  assert.deepEqual(payloads, ["<1>", "[1]", "1", "text", "bytes"]);
});

test("publishDefaults go by filter: later ones override earlier, and the call all", async () => {
  await using rig = await scripted({
    publishDefaults: { "a/#": { qos: 1, contentType: "x" }, "a/+/state": { qos: 2, retain: true } },
  });
  leave(rig.client.publish("b"));
  leave(rig.client.publish("a/1"));
  leave(rig.client.publish("a/1/state", "", { qos: undefined }));
  leave(rig.client.publish("a/1/state", "", { qos: 0, retain: false }));
  const sent = (await publishes(rig.link, 4))
    .map(({ qos, retain, properties }) => `${qos} ${retain} ${properties?.contentType}`);
  assert.deepEqual(sent, ["0 false undefined", "1 false x", "2 true x", "0 false x"]);
});

test("a whole-number key in publishDefaults overrides the wildcards", async () => {
  await using rig = await scripted({
    publishDefaults: { "007": { qos: 2 }, "#": { qos: 1, retain: true }, "42": { qos: 2 } },
  });
  for (const topic of ["42", "43", "007"]) leave(rig.client.publish(topic));
  const sent = (await publishes(rig.link, 3)).map(({ qos, retain }) => `${qos} ${retain}`);
  assert.deepEqual(sent, ["2 true", "1 true", "1 true"]);
});

test("each subscriber has its own correlation data and user properties", async () => {
  await using broker = await startMosquitto();
  await using client = await connect(broker.url);
  const [first, second, replies] = await Promise.all(
    ["a", "a", "back"].map((filter) => client.subscribe(filter)),
  );
  await client.publish("a", "", {
    responseTopic: "back",
    correlationData: Uint8Array.of(1, 2),
    userProperties: { name: "value" },
  });
  const [changed, other] = [await next(first), await next(second)];
  changed.correlationData!.fill(0);
  Object.assign(changed.userProperties[0], ["new", "pair"]);
  assert.deepEqual([...changed.correlationData!], [0, 0]);
  assert.deepEqual([...other.correlationData!], [1, 2]);
  assert.deepEqual(other.userProperties, [["name", "value"]]);
  await other.respond();
  assert.deepEqual([...(await next(replies)).correlationData!], [1, 2]);
});

test("a getter that publishes garbles nobody's properties", async () => {
  await using broker = await startMosquitto();
  await using client = await connect(broker.url);
  const messages = await client.subscribe("a");
  const log = (text) => client.publish("a", text, { contentType: "text/plain" });
  const userProperties = {
    get name() {
      void log("inner");
      return "value";
    },
  };
  await client.publish("a", "outer", { userProperties });
  await log("later");
  let message;
  while ((message = await next(messages)).text() === "inner");
  assert.deepEqual(message.userProperties, [["name", "value"]]);
  assert.equal((await next(messages)).contentType, "text/plain");
});

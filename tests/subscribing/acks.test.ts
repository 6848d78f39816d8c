import assert from "node:assert/strict";
import { memoryStore } from "../../mod.ts";
import { next, take, until } from "../support/wait.ts";
import {
  beforeEnd,
  numbered,
  onMosquitto,
  onPeer,
  sentBy,
  SESSION,
  subscribed,
  texts,
  watch,
} from "./harness.ts";

const MANUAL = { qos: 2, ack: "manual" } as const;

onPeer(
  "acks leave in arrival order [MQTT-4.6.0-2] [MQTT-4.6.0-3] [MQTT311-4.6.0-2] [MQTT311-4.6.0-3]",
  async ({ open }) => {
    const { client, link } = await open();
    const { subscription } = await subscribed(client, link, "a", MANUAL);
    for (const [messageId, qos] of [[9, 1], [3, 2], [5, 1], [4, 2]] as const) {
      link.publish("a", "", { qos, messageId });
    }
    const [first, second, third, fourth] = await take(subscription, 4);
    assert.deepEqual([fourth.ack(), second.ack()], [true, true]);
    assert.deepEqual(await sentBy(link), []);
    assert.equal(client.stats.unacknowledged, 4);
    first.ack();
    assert.deepEqual(await sentBy(link), ["puback 9", "pubrec 3"]);
    third.ack();
    assert.deepEqual(await sentBy(link), ["puback 5", "pubrec 4"]);
  },
);

onPeer("an ack waits for every subscription that got the message", async ({ open }) => {
  const { client, link } = await open();
  const all = [];
  for (const options of [MANUAL, MANUAL, { qos: 1 } as const]) {
    all.push((await subscribed(client, link, "a", options)).subscription);
  }
  link.publish("a", "", { qos: 1, messageId: 1 });
  const [one, two, auto] = await Promise.all(all.map((each) => next(each)));
  assert.deepEqual([one.ack(), one.ack(), auto.ack()], [true, false, false]);
  assert.deepEqual(await sentBy(link), []);
  two.ack();
  assert.deepEqual(await sentBy(link), ["puback 1"]);
});

onPeer("ack() does not count at QoS 0, or once the client has closed", async ({ open }) => {
  const { client, link } = await open();
  const { subscription } = await subscribed(client, link, "a", MANUAL);
  for (const qos of [0, 1, 2] as const) link.publish("a", "", { qos, messageId: qos });
  const [atZero, ...rest] = await take(subscription, 3);
  assert.equal(atZero.ack(), false);
  await client.close();
  assert.deepEqual(rest.map((message) => message.ack()), [false, false]);
  await link.closed();
  assert.deepEqual(link.unread.map(({ cmd }) => cmd), ["disconnect"]);
});

onPeer("auto mode acks on arrival [MQTT-4.3.2-4], or if durable on handover", async ({ open }) => {
  const { client, link } = await open(SESSION);
  await subscribed(client, link, "plain", { qos: 1, durable: false });
  const { subscription } = await subscribed(client, link, "durable", { qos: 1 });
  link.publish("plain", "", { qos: 1, messageId: 1 });
  link.publish("durable", "", { qos: 1, messageId: 2 });
  link.publish("durable", "", { qos: 1, messageId: 3 });
  assert.deepEqual(await sentBy(link), ["puback 1"]);
  await next(subscription);
  assert.deepEqual(await sentBy(link), ["puback 2"]);
});

onPeer("an ack that holds others back raises ack-overdue", async ({ open }) => {
  const { client, link } = await open({ ackTimeout: 400 });
  const events = watch(client);
  await subscribed(client, link, "#", MANUAL);
  for (const messageId of [1, 2, 3]) link.publish(`t${messageId}`, "", { qos: 1, messageId });
  assert.deepEqual(await events.first("ack-overdue"), [
    { type: "ack-overdue", topic: "t1", waiting: 2 },
  ]);
  assert.equal(client.stats.reconnects, 0);
});

onPeer("a resend on a live link is answered once, in order", async ({ open }) => {
  const { client, link } = await open();
  const { subscription } = await subscribed(client, link, "a", MANUAL);
  for (const dup of [false, true, true]) {
    for (const qos of [1, 2] as const) link.publish("a", "", { qos, messageId: qos, dup });
  }
  assert.deepEqual(await sentBy(link), []);
  assert.equal(subscription.pending, 2);
  for (const message of (await take(subscription, 2)).reverse()) message.ack();
  assert.deepEqual(await sentBy(link), ["puback 1", "pubrec 2"]);
});

onPeer(
  "a QoS 2 id is a repeat until PUBREL [MQTT-4.3.3-8] [MQTT-4.3.3-10] [MQTT-4.3.3-11] [MQTT-4.3.3-12] [MQTT311-4.3.3-2]",
  async ({ open }) => {
    const { client, link } = await open();
    const { subscription } = await subscribed(client, link, "a", { qos: 2 });
    for (const text of ["first", "repeat"]) link.publish("a", text, { qos: 2, messageId: 7 });
    link.send({ cmd: "pubrel", messageId: 7 });
    link.publish("a", "second", { qos: 2, messageId: 7 });
    assert.deepEqual(await sentBy(link), ["pubrec 7", "pubrec 7", "pubcomp 7", "pubrec 7"]);
    assert.deepEqual(texts(await take(subscription, 2)), ["first", "second"]);
  },
);

onPeer(
  "a QoS 1 id is new once acknowledged, DUP or not [MQTT-4.3.2-5] [MQTT311-4.3.2-2]",
  async ({ open }) => {
    const { client, link } = await open();
    const { subscription } = await subscribed(client, link, "a", { qos: 1 });
    for (const dup of [false, true]) link.publish("a", "", { qos: 1, messageId: 7, dup });
    assert.deepEqual(await sentBy(link), ["puback 7", "puback 7"]);
    assert.deepEqual((await take(subscription, 2)).map(({ dup }) => dup), [false, true]);
  },
);

onMosquitto("an unacknowledged QoS 1 message comes again", async (scene) => {
  const client = await scene.open(SESSION);
  const subscription = await client.subscribe("a", MANUAL);
  await scene.send("a", ["work"]);
  const first = await next(subscription);
  await client.reconnect();
  const again = await next(subscription);
  assert.deepEqual([again.text(), again.dup], ["work", true]);
  assert.deepEqual([first.ack(), again.ack()], [false, true]);
  await client.reconnect();
  await scene.send("a", ["end"]);
  assert.deepEqual(await beforeEnd(subscription), []);
});

onMosquitto("a QoS 2 message does not come again, and its handle stays good", async (scene) => {
  const { client, proxy } = await scene.openProxied(SESSION);
  const subscription = await client.subscribe("a", MANUAL);
  await scene.send("a", ["1", "2"], { qos: 2 });
  const [first, second] = await take(subscription, 2);
  proxy.refuse();
  proxy.cut();
  await until(() => client.state === "reconnecting");
  assert.equal(first.ack(), true);
  proxy.refuse(false);
  await until(() => client.stats.unacknowledged === 1);
  assert.equal(second.ack(), true);
  await scene.send("a", ["end"], { qos: 2 });
  assert.deepEqual(await beforeEnd(subscription), []);
  assert.equal(client.stats.unacknowledged, 0);
});

for (const ack of ["manual", "auto"] as const) {
  onMosquitto(`unread messages do not pile up with each reconnect (${ack})`, async (scene) => {
    const client = await scene.open(SESSION);
    const subscription = await client.subscribe("a", { qos: 1, ack });
    await scene.send("a", numbered(10));
    for (let round = 1; round <= 3; round++) {
      await until(() => client.stats.received === 10 * round);
      await client.reconnect();
    }
    await until(() => client.stats.received === 40);
    await scene.send("a", ["end"]);
    assert.deepEqual(await beforeEnd(subscription), numbered(10));
  });
}

for (const sessionPresent of [true, false]) {
  onPeer(
    `unread messages stay if none is resent (session present: ${sessionPresent})`,
    async (s) => {
      const { client, link } = await s.open(SESSION);
      const { subscription } = await subscribed(client, link, "a", MANUAL);
      link.publish("a", "only copy", { qos: 1, messageId: 1 });
      await sentBy(link);
      link.destroy();
      const second = await s.peer.handshake({ sessionPresent });
      if (!sessionPresent) await second.acceptSubscribe();
      second.publish("a", "new", { qos: 1, messageId: 1 });
      await sentBy(second);
      const [old, fresh] = await take(subscription, 2);
      assert.deepEqual([old.text(), old.ack(), await sentBy(second)], ["only copy", false, []]);
      assert.deepEqual([fresh.ack(), await sentBy(second)], [true, ["puback 1"]]);
    },
  );
}

onPeer("QoS 2 ids are forgotten with the session [MQTT-3.2.2-5]", async ({ open, peer }) => {
  const { client, link } = await open(SESSION);
  const { subscription } = await subscribed(client, link, "a", MANUAL);
  link.publish("a", "old", { qos: 2, messageId: 1 });
  const old = await next(subscription);
  link.destroy();
  const second = await peer.handshake();
  await second.acceptSubscribe();
  second.publish("a", "new", { qos: 2, messageId: 1 });
  assert.equal((await next(subscription)).text(), "new");
  assert.deepEqual([old.ack(), await sentBy(second)], [false, []]);
});

onPeer("with a store, the next run gets only the unfinished QoS 2 message", async ({ open }) => {
  const options = { ...SESSION, store: memoryStore() };
  const first = await open(options);
  const { subscription } = await subscribed(first.client, first.link, "a", MANUAL);
  for (const messageId of [1, 2]) first.link.publish("a", `${messageId}`, { qos: 2, messageId });
  (await take(subscription, 2))[0].ack();
  await first.client.close();

  const { client, link } = await open(options, { sessionPresent: true });
  for (const messageId of [1, 2]) {
    link.publish("a", `${messageId}`, { qos: 2, messageId, dup: true });
  }
  assert.deepEqual(await sentBy(link), ["pubrec 1"]);
  const again = await subscribed(client, link, "a", MANUAL);
  assert.deepEqual(texts(await take(again.subscription, 1)), ["2"]);
});

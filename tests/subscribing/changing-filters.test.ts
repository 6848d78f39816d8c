import assert from "node:assert/strict";
import { ClosedError, SubscribeError } from "../../mod.ts";
import { next, take, until } from "../support/wait.ts";
import {
  beforeEnd,
  cut,
  numbered,
  onMosquitto,
  onPeer,
  sentBy,
  SESSION,
  subscribed,
  texts,
  V5,
} from "./harness.ts";

const MANUAL = { qos: 1, ack: "manual" } as const;

onMosquitto("add and remove change one subscription, also across a cut", async (scene) => {
  const { send } = scene;
  const { client, proxy } = await scene.openProxied();
  await send("b", ["retained"], { retain: true });
  const bystander = await client.subscribe(["a", "end"], { qos: 1 });
  const changing = await client.subscribe("a", { qos: 1, ack: "manual" });
  await changing.remove(["a", "never there"]);
  await Promise.all([changing.add(["b", "end"]), changing.add("b")]);
  assert.deepEqual(changing.granted, [{ filter: "b", qos: 1 }, { filter: "end", qos: 1 }]);
  const round = async () => {
    for (const topic of ["a", "b", "c", "end"]) await send(topic, [topic]);
    return await Promise.all([beforeEnd(changing), beforeEnd(bystander)]);
  };
  assert.deepEqual(await round(), [["retained", "b"], ["a"]]);

  proxy.stall();
  const changes = Promise.all([changing.remove("b"), changing.add("c")]);
  proxy.cut();
  proxy.flow();
  await changes;
  await client.subscribe("all earlier filters are back");
  assert.deepEqual(await round(), [["c"], ["a"]]);
});

for (const [first, second] of [["a/#", "a/+"], ["a/+", "a/#"]]) {
  onMosquitto(`adding ${second} to ${first} loses and repeats nothing`, async ({ open, send }) => {
    const jobs = await (await open()).subscribe(first, { qos: 1, ack: "manual" });
    // Most of these wait at the broker, with no copy for the filter that is added.
    await send("a/b", numbered(50));
    await jobs.add(second);
    await send("a/b", ["new", "end"]);
    assert.deepEqual(await beforeEnd(jobs), [...numbered(50), "new"]);
  });
}

onMosquitto("add claims an earlier run's messages, and remove is for good", async (scene) => {
  const { open, send, broker } = scene;
  const earlier = await open(SESSION);
  await earlier.subscribe(["a", "b"], { qos: 1 });
  await earlier.close();
  await send("b", ["queued", "end"]);
  const client = await open(SESSION);
  await until(() => client.stats.held === 2);
  const jobs = await client.subscribe("a", { qos: 1 });
  await jobs.add("b");
  assert.deepEqual(await beforeEnd(jobs), ["queued"]);
  await jobs.remove("b");
  await until(() => /worker b$/m.test(broker.log));
});

onPeer("an add that fails leaves the subscription as it was", async ({ open, version }) => {
  const { client, link } = await open({ subscriptionIdentifiers: false });
  const { subscription } = await subscribed(client, link, "a");
  const refused = assert.rejects(subscription.add(["b", "c"]), SubscribeError);
  const { messageId } = await link.next();
  link.send({ cmd: "suback", messageId, granted: [0, version === "5" ? 0x87 : 0x80] });
  await refused;
  assert.deepEqual(
    await link.next().then((each) => "unsubscriptions" in each && each.unsubscriptions),
    ["b"],
  );

  const stop = new AbortController();
  const aborted = subscription.add("d", { signal: stop.signal });
  stop.abort(new Error("enough"));
  await assert.rejects(aborted, /enough/);
  assert.deepEqual(subscription.granted, [{ filter: "a", qos: 0 }]);
  await assert.rejects(subscription.add("a/#/b"), TypeError);
  await sentBy(link);

  const unanswered = assert.rejects(subscription.add("e"), ClosedError);
  void subscription.close();
  await unanswered;
  await assert.rejects(subscription.remove("a"), ClosedError);
});

onMosquitto("a filter that replaces another gets what was queued for it", async (scene) => {
  const jobs = await (await scene.open()).subscribe("a/b", { qos: 1, ack: "manual" });
  await scene.send("a/b", numbered(50));
  await jobs.add("a/#");
  await jobs.remove("a/b");
  await scene.send("a/b", ["49", "end"]);
  assert.deepEqual(await beforeEnd(jobs), [...numbered(50), "49"]);
});

for (const [old, fresh] of [["a/b", "a/#"], ["a/#", "a/b"]]) {
  onMosquitto(`replacing ${old} with ${fresh} keeps QoS 2 exactly once`, V5, async (scene) => {
    const client = await scene.open();
    const jobs = await client.subscribe(old, { qos: 2, ack: "manual" });
    // This keeps the old filter at the broker, and so its copies go on coming.
    await client.subscribe(old, { qos: 2 });
    await scene.send("a/b", numbered(50), { qos: 2 });
    await jobs.add(fresh);
    await scene.send("a/b", ["both"], { qos: 2 });
    await jobs.remove(old);
    await scene.send("a/b", ["new", "new", "end"], { qos: 2 });
    assert.deepEqual(await beforeEnd(jobs), [...numbered(50), "both", "new", "new"]);
  });
}

for (const removed of ["a/#", "a/+"]) {
  for (const qos of [1, 2] as const) {
    const name = `removing ${removed} between a message's two copies at QoS ${qos} gives it once`;
    onMosquitto(name, { ...V5, config: ["max_inflight_messages 1"] }, async (scene) => {
      const client = await scene.open({ receiveMaximum: 1 });
      const jobs = await client.subscribe(["a/#", "a/+"], { qos, ack: "manual" });
      await scene.send("a/b", ["0", "1", "end"], { qos });
      const first = await next(jobs);
      await jobs.remove(removed);
      first.ack();
      assert.deepEqual([first.text(), ...await beforeEnd(jobs)], ["0", "1"]);
    });
  }

  for (const order of [["a/#", "a/+"], ["a/+", "a/#"]]) {
    const name = `removing ${removed} after the copy for ${order[0]} gives the message once`;
    onPeer(name, V5, async ({ open }) => {
      const { client, link } = await open();
      const [jobs, ...packets] = await Promise.all([
        client.subscribe(order, { qos: 1 }),
        link.acceptSubscribe(),
        link.acceptSubscribe(),
      ]);
      let messageId = 0;
      const sendCopy = (index: number, payload: string) => {
        const properties = packets[index].properties as { subscriptionIdentifier: number };
        const flags = { qos: 1, dup: false, retain: false, messageId: ++messageId } as const;
        link.send({ cmd: "publish", topic: "a/b", payload, properties, ...flags });
      };
      sendCopy(0, "0");
      await sentBy(link);
      jobs.remove(removed).catch(() => {});
      sendCopy(1, "0");
      for (const payload of ["1", "1", "end"]) for (const index of [0, 1]) sendCopy(index, payload);
      assert.deepEqual(await beforeEnd(jobs), ["0", "1", "1"]);
    });
  }
}

onMosquitto("a removed filter's buffered messages outlast a reconnect", async (scene) => {
  const { client, proxy } = await scene.openProxied(SESSION);
  const jobs = await client.subscribe(["a", "b"], { qos: 1, ack: "manual" });
  await scene.send("a", ["a"]);
  await scene.send("b", ["b"]);
  await until(() => jobs.pending === 2);
  await jobs.remove("a");
  proxy.cut();
  await until(() => client.stats.received === 4);
  await scene.send("b", ["end"]);
  assert.deepEqual(await beforeEnd(jobs), ["a", "b"]);
});

for (const [removed, kept] of [["a/#", "a/+"], ["a/+", "a/#"]]) {
  onMosquitto(`what came through ${removed} waits for a durable ${kept}`, async (scene) => {
    const client = await scene.open(SESSION);
    const options = { qos: 1, ack: "manual" } as const;
    const first = await client.subscribe([removed, kept], options);
    await scene.send("a/b", ["unread"]);
    await until(() => first.pending > 0);
    await first.remove(removed);
    await first.close();
    const second = await client.subscribe(kept, options);
    await scene.send("a/b", ["end"]);
    assert.deepEqual([...new Set(await beforeEnd(second))], ["unread"]);
  });
}

// The filter with the lower identifier takes a message. That is a/+ in one pair, and g/# in the other.
for (const root of "ag") {
  const filters = [`${root}/#`, `${root}/+`];
  for (const [removed, kept] of [filters, filters.toReversed()]) {
    for (const when of ["before close", "while closed", "after subscribe"]) {
      onMosquitto(`what came through ${removed} outlasts two cuts ${when}`, async (scene) => {
        const { client, proxy } = await scene.openProxied(SESSION);
        const cutIf = async (now) => {
          for (let cuts = 1; now === when && cuts <= 2; cuts++) await cut(client, proxy);
        };
        const first = await client.subscribe(filters, MANUAL);
        await scene.send(`${root}/b`, ["unread"]);
        await until(() => first.pending > 0);
        await first.remove(removed);
        await cutIf("before close");
        await first.close();
        await cutIf("while closed");
        const second = await client.subscribe(kept, MANUAL);
        await scene.send(`${root}/b`, ["newer"]);
        await cutIf("after subscribe");
        await scene.send(`${root}/b`, ["end"]);
        assert.deepEqual([...new Set(await beforeEnd(second))], ["unread", "newer"]);
      });
    }
  }
}

for (const [old, newer] of [["a/#", "a/+"], ["a/+", "a/#"]]) {
  for (const when of ["open", "closed"]) {
    onMosquitto(
      `what an earlier run left for ${old} outlasts a cut while ${when}`,
      async (scene) => {
        const first = await scene.open(SESSION);
        await first.subscribe(old, MANUAL);
        await first.close();
        await scene.send("a/b", ["left"]);

        const { client, proxy } = await scene.openProxied(SESSION);
        let subscription = await client.subscribe(newer, MANUAL);
        await scene.send("a/b", ["newer"]);
        await until(() => subscription.pending >= 2);
        if (when === "closed") await subscription.close();
        await cut(client, proxy);
        if (when === "closed") subscription = await client.subscribe(newer, MANUAL);
        await scene.send("a/b", ["end"]);
        assert.deepEqual([...new Set(await beforeEnd(subscription))], ["left", "newer"]);
      },
    );
  }
}

onMosquitto("a removed filter's backlog outlasts the close of a large subscription", {
  ...V5,
  config: ["max_inflight_messages 1"],
}, async (scene) => {
  const client = await scene.open(SESSION);
  const large = await client.subscribe(numbered(1100).map((name) => `d/${name}/#`), MANUAL);
  await large.remove("d/0/#");
  const subscription = await client.subscribe("a/b", MANUAL);
  await scene.send("a/b", ["1", "2", "3"]);
  await subscription.add("a/#");
  await subscription.remove("a/b");
  await large.close();
  await scene.send("a/b", ["end"]);
  assert.deepEqual(await beforeEnd(subscription), ["1", "2", "3"]);
});

onMosquitto(
  "messages keep their order when a filter is removed before a cut",
  V5,
  async (scene) => {
    await (await scene.open(SESSION)).close();
    const { client, proxy } = await scene.openProxied(SESSION);
    const subscription = await client.subscribe("a/+", MANUAL);
    await scene.send("a/c", ["1"]);
    await subscription.add("a/b");
    await scene.send("a/b", ["2"]);
    await subscription.remove("a/b");
    await cut(client, proxy);
    await scene.send("a/b", ["end"]);
    assert.deepEqual([...new Set(await beforeEnd(subscription))], ["1", "2"]);
  },
);

onMosquitto("copies that were queued for another subscription vouch for no later one", {
  ...V5,
  config: ["max_inflight_messages 1"],
}, async (scene) => {
  const client = await scene.open(SESSION);
  const subscription = await client.subscribe("a/+", MANUAL);
  const other = await client.subscribe(["a/#", "b/#"], { qos: 1 });
  await scene.send("a/b", ["1", "2"]);
  await other.remove("a/#");
  await scene.send("a/b", ["in the gap"]);
  await subscription.add("a/#");
  await subscription.remove("a/+");
  await scene.send("a/b", ["end"]);
  assert.deepEqual([...new Set(await beforeEnd(subscription))], ["1", "2", "in the gap"]);
});

onPeer("resends come between two QoS 2 copies, and then a filter is removed", V5, async (scene) => {
  const { client, link } = await scene.open(SESSION);
  const options = { qos: 2, ack: "manual" } as const;
  const { subscription, properties: old } = await subscribed(client, link, "a/#", options);
  const [, { properties: newer }] = await Promise.all([
    subscription.add("a/b"),
    link.acceptSubscribe(),
  ]);
  const sendFirst = (link, dup) => {
    link.publish("a/b", "1", { qos: 1, messageId: 1, dup, properties: old });
    link.publish("a/b", "1", { qos: 1, messageId: 2, dup, properties: newer });
  };
  sendFirst(link, false);
  link.publish("a/b", "2", { qos: 2, messageId: 3, properties: newer });
  await sentBy(link);
  link.socket.destroy();

  const second = await scene.peer.handshake({ sessionPresent: true });
  sendFirst(second, true);
  await sentBy(second);
  await Promise.all([subscription.remove("a/#"), second.acceptUnsubscribe()]);
  second.publish("a/b", "2", { qos: 2, messageId: 4, properties: old });
  await sentBy(second);
  assert.deepEqual(texts(await take(subscription, subscription.pending)), ["1", "2"]);
});

onPeer("what a newer filter took over from a removed one outlasts a cut", V5, async (scene) => {
  const { client, link } = await scene.open(SESSION);
  const { subscription, properties: old } = await subscribed(client, link, "a/+", MANUAL);
  const [, { properties: newer }] = await Promise.all([
    subscription.add("a/#"),
    link.acceptSubscribe(),
  ]);
  await Promise.all([subscription.remove("a/+"), link.acceptUnsubscribe()]);
  const sendBoth = (link, dup) => {
    link.publish("a/b", "queued", { qos: 1, messageId: 1, dup, properties: old });
    link.publish("a/b", "newer", { qos: 1, messageId: 2, dup, properties: newer });
  };
  sendBoth(link, false);
  await until(() => subscription.pending === 2);
  link.socket.destroy();

  const second = await scene.peer.handshake({ sessionPresent: true });
  sendBoth(second, true);
  assert.deepEqual(await sentBy(second), []);
  assert.deepEqual(texts(await take(subscription, 2)), ["queued", "newer"]);
});

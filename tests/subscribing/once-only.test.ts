// Mosquitto sends an MQTT 5 client a copy for each filter that matches. Whatever has happened to the
// filters before, a subscription gets a new message once.
import assert from "node:assert/strict";
import { until } from "../support/wait.ts";
import { beforeEnd, onMosquitto, SESSION, V5 } from "./harness.ts";

/** The second copy of a message then waits at the broker until the first is acknowledged. */
const WINDOW_OF_ONE = { ...V5, config: ["max_inflight_messages 1"] };

async function openWorker(scene, isResumed: boolean) {
  if (isResumed) await (await scene.open(SESSION)).close();
  return await scene.open(SESSION);
}

for (const filters of [["g/b", "g/#"], ["g/#", "g/b"]]) {
  const [first, second] = filters;

  for (const ending of ["close", "unsubscribe"]) {
    onMosquitto(
      `after remove of ${first} and ${ending}, the next gets each once`,
      V5,
      async (scene) => {
        for (const isResumed of [false, true]) {
          await using client = await openWorker(scene, isResumed);
          const ended = await client.subscribe(filters, { qos: 2 });
          await ended.remove(first);
          await ended[ending]();
          const subscription = await client.subscribe(filters, { qos: 2 });
          await scene.send("g/b", ["1", "2", "end"], { qos: 2 });
          assert.deepEqual(await beforeEnd(subscription), ["1", "2"]);
          await subscription.unsubscribe();
        }
      },
    );
  }

  onMosquitto(`one that unsubscribed leaves nothing to ${second}`, V5, async (scene) => {
    const client = await scene.open(SESSION);
    const ended = await client.subscribe(filters, { qos: 2 });
    await ended.remove(first);
    await ended.unsubscribe();
    const both = await Promise.all(filters.map((filter) => client.subscribe(filter, { qos: 2 })));
    await scene.send("g/b", ["1", "2", "end"], { qos: 2 });
    assert.deepEqual(await Promise.all(both.map(beforeEnd)), [["1", "2"], ["1", "2"]]);
  });

  onMosquitto(
    `${first}, once suspended, is added between two copies`,
    WINDOW_OF_ONE,
    async (scene) => {
      const options = { qos: 2, ack: "manual" } as const;
      const client = await scene.open(SESSION);
      await (await client.subscribe(first, options)).close();
      const successor = await client.subscribe(first, options);
      const subscription = await client.subscribe(second, options);
      await scene.send("g/b", ["1"], { qos: 2 });
      await until(() => successor.pending + subscription.pending === 1);
      await subscription.add(first);
      await scene.send("g/b", ["end"], { qos: 2 });
      void Array.fromAsync(successor, (message) => message.ack());
      assert.deepEqual(await beforeEnd(subscription), ["1"]);
    },
  );

  onMosquitto(`${first} is removed for good while another has it`, V5, async (scene) => {
    const client = await scene.open(SESSION);
    await client.subscribe(first, { qos: 2, durable: false });
    const ended = await client.subscribe(filters, { qos: 2 });
    await ended.remove(second);
    await ended.add(second);
    await ended.remove(first);
    await scene.send("g/b", ["1", "end"], { qos: 2 });
    assert.deepEqual(await beforeEnd(ended), ["1"]);
    await ended.close();
    const subscription = await client.subscribe(second, { qos: 2 });
    await scene.send("g/b", ["2", "3", "end"], { qos: 2 });
    assert.deepEqual(await beforeEnd(subscription), ["2", "3"]);
  });

  onMosquitto(`another subscription has ${first} at a higher QoS`, V5, async (scene) => {
    const client = await scene.open();
    await client.subscribe(first, { qos: 2 });
    const subscription = await client.subscribe(filters, { qos: 1 });
    await scene.send("g/b", ["1", "2", "end"], { qos: 2 });
    assert.deepEqual(await beforeEnd(subscription), ["1", "2"]);
  });

  onMosquitto(
    `${first} is removed, and has a higher QoS from another`,
    WINDOW_OF_ONE,
    async (scene) => {
      const client = await scene.open();
      const subscription = await client.subscribe(filters, { qos: 1, ack: "manual" });
      const other = await client.subscribe(filters, { qos: 2, ack: "manual" });
      await scene.send("g/b", ["1", "2"], { qos: 2 });
      await subscription.remove(first);
      await scene.send("g/b", ["end"], { qos: 2 });
      void Array.fromAsync(other, (message) => message.ack());
      assert.deepEqual([...new Set(await beforeEnd(subscription))], ["1", "2"]);
    },
  );

  onMosquitto(`a shared filter gives way to ${first}, which is added later`, V5, async (scene) => {
    const client = await scene.open();
    const subscription = await client.subscribe(`$share/group/${second}`, { qos: 2 });
    await subscription.add(first);
    await scene.send("g/b", ["1", "2", "end"], { qos: 2 });
    assert.deepEqual(await beforeEnd(subscription), ["1", "2"]);
  });
}

onMosquitto(
  "a message at QoS 0 between two copies is no new start",
  WINDOW_OF_ONE,
  async (scene) => {
    const client = await openWorker(scene, true);
    const subscription = await client.subscribe(["g/b", "g/#"], { qos: 1, ack: "manual" });
    await scene.send("g/b", ["1"]);
    await scene.send("g/b", ["passing"], { qos: 0 });
    await until(() => subscription.pending === 2);
    await scene.send("g/b", ["end"]);
    assert.deepEqual(await beforeEnd(subscription), ["1", "passing"]);
  },
);

onMosquitto("noLocal holds when another subscription takes a removed filter", V5, async (scene) => {
  const client = await openWorker(scene, true);
  const subscription = await client.subscribe(["g/b", "g/#"], { qos: 1, noLocal: true });
  await scene.send("g/b", ["end"]);
  await beforeEnd(subscription);
  await subscription.remove("g/b");
  await client.subscribe("g/b", { qos: 1, durable: false });
  await client.publish("g/b", "own", { qos: 1 });
  await scene.send("g/b", ["end"]);
  assert.deepEqual(await beforeEnd(subscription), []);
});

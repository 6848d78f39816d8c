// One topic is always matched by some filter of a durable subscription. Meanwhile the filters change,
// the subscription closes, the link is cut and the program restarts. No message may vanish.
import assert from "node:assert/strict";
import * as fc from "fast-check";
import type { Client, Subscription } from "../../mod.ts";
import { until } from "../support/wait.ts";
import { beforeEnd, cut, onMosquitto } from "./harness.ts";

/** A step that names one of these adds it, or removes it if the subscription has it. */
const FILTERS = ["g/b", "g/+", "g/#", "+/b"];
const STEPS = ["send", "send", "read", "cut", "close", "restart", ...FILTERS];
/** With so small a window, most messages are still at the broker when something changes. */
const BROKER = { config: ["max_inflight_messages 3"] };

/** Each has the first filter, and then the steps. Chance reaches these too seldom. */
const CORNERS = [
  "g/b send send send send g/+ g/b close",
  "g/b send g/# g/b g/b close",
  "g/+ send +/b send send g/+ send close g/+",
  "g/# send send g/+ send g/# g/#",
  "g/# g/b g/b +/b close g/b g/# send",
  "g/# +/b send g/# send send g/# +/b cut",
  "g/b g/+ +/b send g/+ send g/b send g/b +/b",
  "+/b g/b +/b send g/# g/b cut g/b g/b close cut",
  "+/b close send g/+ send send +/b read +/b read close cut",
  "+/b close g/# send +/b +/b cut send",
  "g/# g/b send g/# cut g/# +/b send close +/b cut",
  "g/b g/# send send send g/b send restart g/+ g/#",
  "g/b g/# send send send g/b send restart g/b g/#",
  "g/b send g/# send g/# send g/# restart",
  "+/b g/b send send +/b read g/# restart g/# cut send",
  "g/b +/b restart send send +/b send",
  "g/b restart g/# read send send send send g/#",
  "g/# restart g/b read send send send send g/b",
  "g/b g/# send send g/# restart g/# send",
].map((text) => text.split(" ")).map(([first, ...steps]) => [first, steps]);

let workers = 0;

async function play(scene, qos, first: string, steps: string[]) {
  const clientId = `worker-${workers++}`;
  const options = { clientId, session: { expirySeconds: 60 }, logger: false };
  const opening = await scene.openProxied(options);
  await using proxy = opening.proxy;
  let client: Client = opening.client;
  let subscription: Subscription | undefined;
  const filters = new Set([first]);
  const unread = new Set<string>();
  let hasSent = false;
  let hasRemoved = false;
  let mayRepeat = qos === 1;
  const opened = async () =>
    subscription ??= await client.subscribe([...filters], { qos, ack: "manual" });

  async function read() {
    const message = await (await opened()).receive({ timeout: 0 });
    if (message === undefined) return;
    const isNew = unread.delete(message.text());
    assert.ok(isNew || mayRepeat, `${message.text()} came twice`);
    message.ack();
  }

  async function excuseUnclaimed() {
    for await (const event of client.events()) {
      if (event.type === "unclaimed") unread.delete(event.message.text());
    }
  }

  async function take(step: string, text: string) {
    if (step === "send") {
      unread.add(text);
      hasSent = true;
      await scene.send("g/b", [text], { qos });
    } else if (step === "read") await read();
    else if (step === "cut") await cut(client, proxy);
    else if (step === "close") {
      mayRepeat = true;
      await subscription?.close();
      subscription = undefined;
    } else if (step === "restart") {
      // The manual warns of this: a new run cannot know of the gap in a removed filter's copies.
      if (hasRemoved && qos === 2) return;
      await opened();
      mayRepeat ||= hasSent;
      await client.close();
      subscription = undefined;
      // A new run knows nothing of a removed filter, and may give its messages up as unclaimed.
      const patience = hasRemoved ? { unclaimedTimeout: 10 } : {};
      client = await scene.open({ ...options, ...patience }, proxy.url);
      if (hasRemoved) void excuseUnclaimed();
    } else if (!filters.has(step)) {
      filters.add(step);
      await subscription?.add(step);
    } else if (filters.size > 1) {
      await (await opened()).remove(step);
      filters.delete(step);
      hasRemoved = true;
    }
  }

  try {
    await opened();
    for (const [number, step] of steps.entries()) {
      await take(step, `${number}`);
      // Its answer comes after all that the broker has sent.
      await client.publish("other", "", { qos: 1 });
    }
    await until(async () => {
      await read();
      return unread.size === 0;
    }, () => `the messages ${[...unread]}`);
    // Once the backlog is read, nothing comes twice.
    await scene.send("g/b", ["first", "second", "end"], { qos });
    const seen = await beforeEnd(await opened());
    assert.equal(seen.filter((text) => text === "second").length, 1);
  } finally {
    await client.unsubscribe([...filters]);
    await client.close();
  }
}

for (const qos of [1, 2]) {
  onMosquitto(`no QoS ${qos} message is lost as filters come and go`, BROKER, (scene) =>
    fc.assert(
      fc.asyncProperty(
        fc.constantFrom(...FILTERS),
        fc.array(fc.constantFrom(...STEPS), { maxLength: 20, size: "max" }),
        (first, steps) => play(scene, qos, first, steps),
      ),
      { seed: 20_261_220, numRuns: 25, examples: CORNERS },
    ));
}

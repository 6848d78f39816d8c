// The workloads that both libraries run.
import { Buffer } from "node:buffer";
import process from "node:process";
import { type ContenderName, load, type QoS } from "../clients/contender.ts";
import { concurrently, type Figures, liveBytes, rateOf, Tally, timed } from "../measure.ts";
import { controlPeer, type PeerPorts } from "../peer-control.ts";

export const TOPIC = "plant/line-7/temperature";

export interface Job {
  readonly client: ContenderName;
  /** How long the timed pass should take. */
  readonly duration: number;
  readonly peer: PeerPorts;
  readonly url: string;
  readonly ca?: string;
  readonly qos: QoS;
  readonly concurrency: number;
  readonly size: number;
}

export async function publishToPeer(
  { client, duration, peer, qos, concurrency }: Job,
): Promise<Figures> {
  const control = await controlPeer(peer);
  const publisher = await (await load(client))(control.url);
  const payload = Buffer.alloc(64, "x");
  return await rateOf(duration, async (count) => {
    await concurrently(concurrency, count, () => publisher.publish(TOPIC, payload, { qos }));
    await control.counted(count);
  });
}

export async function receiveFromPeer({ client, duration, peer, qos }: Job): Promise<Figures> {
  const control = await controlPeer(peer);
  const received = new Tally();
  const subscriber = await (await load(client))(control.url);
  await subscriber.consume(TOPIC, qos, (payload) => payload.length === 64 && received.add());
  await control.prepare({ qos: qos as 0 | 1, pattern: [0] });
  return await rateOf(duration, async (count) => {
    await Promise.all([received.reaches(received.count + count), control.flood(count)]);
    if (qos > 0) await control.counted(count);
  });
}

/** A publisher and a subscriber in this process. `concurrency` bounds what is under way between them. */
export async function endToEnd(job: Job): Promise<Figures> {
  const { duration, url, ca, qos, concurrency, size } = job;
  const open = await load(job.client);
  const [publisher, subscriber] = [await open(url, ca), await open(url, ca)];
  const topic = `${TOPIC}/${process.pid}`;
  const payload = Buffer.alloc(size, "x");
  const received = new Tally();
  await subscriber.consume(topic, qos, (payload) => payload.length === size && received.add());
  let sent = 0;
  return await rateOf(duration, async (count) => {
    const acknowledged = new Tally();
    for (let index = 0; index < count; index++) {
      if (sent - received.count >= concurrency) await received.reaches(sent - concurrency / 2);
      sent++;
      publisher.publish(topic, payload, { qos }).then(acknowledged.add);
    }
    await Promise.all([acknowledged.reaches(count), received.reaches(sent)]);
  }, concurrency);
}

export async function requests({ client, duration, url, concurrency }: Job): Promise<Figures> {
  const open = await load(client);
  const [caller, responder] = [await open(url), await open(url)];
  const topic = `services/echo/${process.pid}`;
  const payload = Buffer.alloc(64, "x");
  await responder.echo(topic);
  const latencies: number[] = [];
  const figures = await rateOf(duration, (count, isTimed) => {
    return concurrently(concurrency, count, async () => {
      const start = performance.now();
      if ((await caller.request(topic, payload)).length !== 64) throw new Error("A wrong reply");
      if (isTimed) latencies.push(performance.now() - start);
    });
  }, 200);
  latencies.sort((a, b) => a - b);
  const at = (share: number): number => latencies[Math.floor(latencies.length * share)];
  return { ...figures, p50Ms: at(0.5), p99Ms: at(0.99) };
}

/** The library is loaded and has made one connection before the count begins. */
export async function idleClients({ client, peer, size }: Job): Promise<Figures> {
  const { url } = await controlPeer(peer);
  const open = await load(client);
  const clients = [await open(url)];
  const before = await liveBytes();
  const { ms } = await timed(() =>
    concurrently(20, size, async () => clients.push(await open(url)))
  );
  const bytes = await liveBytes() - before;
  return { ms, bytes, residentBytes: process.memoryUsage().rss, clients: clients.length };
}

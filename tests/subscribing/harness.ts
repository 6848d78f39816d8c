// Runs a test once for each protocol version, on Mosquitto or on the scripted peer.
import { test } from "node:test";
import {
  type Client,
  type ClientEvent,
  type ClientOptions,
  connect,
  type Message,
  type ProtocolVersion,
  type PublishOptions,
  type SubscribeOptions,
} from "../../mod.ts";
import { type MosquittoOptions, startMosquitto } from "../support/mosquitto.ts";
import { type ConnackFields, type PeerConnection, startPeer } from "../support/peer.ts";
import { startProxy } from "../support/proxy.ts";
import { next, until } from "../support/wait.ts";

export const VERSIONS: ProtocolVersion[] = ["5", "3.1.1"];
export const V5 = { versions: ["5"] as ProtocolVersion[] };
export const SESSION = { clientId: "worker", session: { expirySeconds: 60 } };
export const QUICK = { reconnect: { minDelay: 5, maxDelay: 20 }, closeTimeout: 200 };

interface Where extends MosquittoOptions {
  versions?: ProtocolVersion[];
}

function eachVersion<Scene>(
  stage: (version: ProtocolVersion, scope: AsyncDisposableStack, where: Where) => Promise<Scene>,
) {
  type Body = (scene: Scene) => Promise<void>;
  return (name: string, ...rest: [Body] | [Where, Body]) => {
    const [where, body] = rest.length === 1 ? [{} as Where, rest[0]] : rest;
    for (const version of where.versions ?? VERSIONS) {
      test(`${name} (MQTT ${version})`, async () => {
        await using scope = new AsyncDisposableStack();
        await body(await stage(version, scope, where));
      });
    }
  };
}

export const onMosquitto = eachVersion(async (version, scope, where) => {
  const config = ["max_queued_messages 0", ...where.config ?? []];
  const broker = scope.use(await startMosquitto({ ...where, config }));
  const open = async (options?: ClientOptions, url = broker.url) =>
    scope.use(await connect(url, { version, ...QUICK, ...options }));
  const other = await open({ closeTimeout: 5000 });
  return {
    version,
    broker,
    open,
    /** A second client. */
    other,
    /** Publishes from the second client, in order and by default at QoS 1. */
    async send(topic: string, payloads: string[], options?: PublishOptions) {
      await Promise.all(payloads.map((text) => other.publish(topic, text, { qos: 1, ...options })));
    },
    /** A client behind a link that the test can cut. */
    async openProxied(options?: ClientOptions) {
      const proxy = scope.use(await startProxy(broker.url));
      return { proxy, client: await open(options, proxy.url) };
    },
  };
});

export const onPeer = eachVersion(async (version, scope) => {
  const peer = scope.use(await startPeer());
  return {
    version,
    peer,
    async open(options?: ClientOptions, connack?: ConnackFields) {
      const [client, link] = await Promise.all([
        connect(peer.url, { version, ...QUICK, ...options }),
        peer.handshake(connack),
      ]);
      return { client: scope.use(client), link };
    },
  };
});

/** Subscribes through the peer. `properties` marks a message with the identifier, if any. */
export async function subscribed(
  client: Client,
  link: PeerConnection,
  filter: string,
  options?: SubscribeOptions,
) {
  const [subscription, packet] = await Promise.all([
    client.subscribe(filter, options),
    link.acceptSubscribe(),
  ]);
  return { subscription, properties: packet.properties as { subscriptionIdentifier: number } };
}

const BARRIER_ID = 65_535;

/** What the client has sent since the last look, once it has read all that the peer has sent. */
export async function sentBy(link: PeerConnection) {
  link.send({ cmd: "pubrel", messageId: BARRIER_ID });
  const sent = [];
  while (true) {
    const { cmd, messageId } = await link.next();
    if (cmd === "pubcomp" && messageId === BARRIER_ID) return sent;
    sent.push(`${cmd} ${messageId}`);
  }
}

export const texts = (messages: Message[]) => messages.map((message) => message.text());

export const numbered = (count: number) => Array.from({ length: count }, (_, index) => `${index}`);

/** The texts that come before the message "end", which shows that nothing more is on its way. */
export async function beforeEnd(messages: AsyncIterable<Message>) {
  const seen = [];
  while (true) {
    const message = await next(messages);
    message.ack();
    if (message.text() === "end") return seen;
    seen.push(message.text());
  }
}

/** Keeps a client's events from now on. */
export function watch(client: Client) {
  const events: ClientEvent[] = [];
  void (async () => {
    for await (const event of client.events()) events.push(event);
  })();
  const of = <Type extends ClientEvent["type"]>(type: Type) =>
    events.filter((event) => event.type === type) as Extract<ClientEvent, { type: Type }>[];
  return {
    of,
    async first<Type extends ClientEvent["type"]>(type: Type, count = 1) {
      await until(() => of(type).length >= count, `${count} "${type}" events`);
      return of(type);
    },
  };
}

/** Cuts the link. Resolves when the broker has sent again all that is not acknowledged. */
export async function cut(client: Client, proxy) {
  const { reconnects } = client.stats;
  proxy.cut();
  await until(() => client.stats.reconnects > reconnects);
  await client.publish("other", "", { qos: 1 });
}

import { codec, schema } from "../../message/checks.ts";
import * as publish from "../../message/publish-options.ts";
import { DEFAULT_BUFFER_LIMITS } from "../../session/inbound/backpressure.ts";
import type { InboxSettings } from "../../session/inbound/inbox.ts";
import type { FilterRequest } from "../../session/subscriptions/broker-subscription.ts";
import type { Codec, Schema } from "../../types/codec.ts";
import type { BufferOptions, SubscribeOptions } from "../../types/subscription.ts";
import * as check from "../../util/check.ts";
import { isShared, topicFilter } from "../../wire/topic.ts";
import type { Settings } from "../settings.ts";

export interface Decoding {
  readonly codec: Codec;
  readonly schema: Schema | undefined;
}

/** The arguments of `subscribe`, checked and with their defaults. */
export interface SubscriptionPlan {
  readonly filters: readonly string[];
  readonly request: FilterRequest;
  readonly inbox: InboxSettings;
  readonly durable: boolean;
  readonly decoding: Decoding;
  readonly signal: AbortSignal | undefined;
}

export const bufferOptions: check.Check = check.options<BufferOptions>({
  maxMessages: check.integer(1),
  maxBytes: check.integer(1),
  overflow: check.oneOf("drop-oldest", "drop-newest", "error", "pause"),
});

const subscribeOptions = check.options<SubscribeOptions>({
  qos: publish.qos,
  ack: check.oneOf("auto", "manual"),
  durable: check.boolean,
  noLocal: check.boolean,
  retainAsPublished: check.boolean,
  retainHandling: check.oneOf(0, 1, 2),
  userProperties: publish.userProperties,
  buffer: bufferOptions,
  codec,
  schema,
  signal: check.signal,
}, { hints: { nl: "noLocal", rap: "retainAsPublished", rh: "retainHandling" } });

/** One filter or several, as a checked list with no repeats. */
export function filterList(filters: unknown): string[] {
  const list: unknown[] = Array.isArray(filters) ? filters : [filters];
  if (list.length === 0) throw new TypeError("filters is an empty list");
  for (const filter of list) topicFilter(filter, "filter");
  return [...new Set(list as string[])];
}

export function checkNoLocal(noLocal: boolean, filters: readonly string[]): void {
  if (noLocal && filters.some(isShared)) {
    throw new TypeError("noLocal cannot be set on a $share filter"); // [MQTT-3.8.3-4]
  }
}

// A program with many subscriptions gives most the same options, so they share these objects.
let latestRequest: FilterRequest | undefined;
let latestInbox: InboxSettings | undefined;
let latestDecoding: Decoding | undefined;

function reused<T extends object>(earlier: T | undefined, fresh: T): T {
  for (const name in fresh) if (earlier?.[name] !== fresh[name]) return fresh;
  return earlier!;
}

export function planSubscription(
  settings: Settings,
  given: unknown,
  options: SubscribeOptions = {},
): SubscriptionPlan {
  const filters = filterList(given);
  subscribeOptions(options, "options");
  const { qos = 0, noLocal = false, retainAsPublished = false, retainHandling = 0 } = options;
  const { durable = settings.session !== undefined && qos > 0, buffer, schema, signal } = options;
  if (durable && settings.session === undefined) {
    throw new TypeError("durable needs a persistent session. Set the client's session option");
  }
  checkNoLocal(noLocal, filters);
  const userProperties = publish.toPairs(options.userProperties);
  const request = { qos, noLocal, retainAsPublished, retainHandling, userProperties };
  const inbox: InboxSettings = {
    policy: options.ack === "manual" ? "manual" : durable ? "handover" : "arrival",
    maxMessages: buffer?.maxMessages ?? DEFAULT_BUFFER_LIMITS.maxMessages,
    maxBytes: buffer?.maxBytes ?? DEFAULT_BUFFER_LIMITS.maxBytes,
    overflow: buffer?.overflow ?? "drop-oldest",
  };
  const decoding = { codec: options.codec ?? settings.codec, schema };
  return {
    filters,
    request: latestRequest = reused(latestRequest, request),
    inbox: latestInbox = reused(latestInbox, inbox),
    durable,
    decoding: latestDecoding = reused(latestDecoding, decoding),
    signal,
  };
}

import type { PublishWatch } from "../../message/observer.ts";
import { encodePayload } from "../../message/payload.ts";
import {
  areCommon,
  defaultsFinder,
  overlay,
  propertiesOf,
  publishOptions,
} from "../../message/publish-options.ts";
import type { MessageProperties, PublishOptions, UserProperties } from "../../types/message.ts";
import { quote } from "../../util/quote.ts";
import { Scratch } from "../../wire/data/scratch.ts";
import { encodeUtf8, encodeUtf8Into, isUtf8 } from "../../wire/data/utf8.ts";
import { encodeCommonProperties } from "../../wire/encoded-properties.ts";
import { encodeTopic } from "../../wire/topic-cache.ts";
import { propertiesSize } from "../../wire/write-publish.ts";
import { now } from "../clock.ts";
import type { Settings } from "../settings.ts";
import { PendingPublish, type PublishExtras } from "./pending-publish.ts";

const SCRATCH_SIZE = 48 * 1024;
/** Short text is encoded here, and copied from here to the write batch or the outbox. */
const scratch = new Scratch(SCRATCH_SIZE);

/** Turns the arguments of `publish` into a message, or throws an error that says what is wrong. */
export class MessageMaker {
  readonly #settings: Settings;
  readonly #defaultsFor: ((topic: string) => PublishOptions | undefined) | undefined;
  /** The extras of a message that has only a signal. One object serves all that come in a row. */
  #onlySignal: PublishExtras | undefined;

  constructor(settings: Settings) {
    this.#settings = settings;
    this.#defaultsFor = settings.publishDefaults && defaultsFinder(settings.publishDefaults);
  }

  /** `sequence` is the message's place in call order. */
  make(
    sequence: number,
    topic: string,
    payload: unknown,
    given: PublishOptions | undefined,
    watch?: PublishWatch,
  ): PendingPublish {
    // This checks the topic, and has its bytes at hand for the packet.
    encodeTopic(topic);
    const defaults = this.#defaultsFor?.(topic);
    const isCommon = defaults === undefined && (given === undefined || areCommon(given));
    if (isCommon && watch === undefined) {
      return this.#makeCommon(sequence, topic, payload, given);
    }
    publishOptions(given, "options");
    const options = defaults ? overlay(defaults, given) : given!;
    return this.#makeAny(sequence, topic, payload, options, watch);
  }

  /** Like `make`, with the defaults of `enqueue`. */
  makeEnqueued(
    sequence: number,
    topic: string,
    payload: unknown,
    given: PublishOptions | undefined,
    watch?: PublishWatch,
  ): PendingPublish {
    encodeTopic(topic);
    publishOptions(given, "options");
    if (given?.qos === 0) {
      throw new RangeError("options.qos must be 1 or 2 for enqueue, since QoS 0 is never stored");
    }
    const options = overlay(this.#defaultsFor?.(topic) ?? {}, given);
    const { qos, ttl = this.#settings.enqueueTtl } = options;
    const message = this.#makeAny(
      sequence,
      topic,
      payload,
      { ...options, qos: qos || 1, ttl },
      watch,
    );
    message.isEnqueued = true;
    return message;
  }

  #makeCommon(
    sequence: number,
    topic: string,
    payload: unknown,
    options: PublishOptions | undefined,
  ): PendingPublish {
    const signal = options?.signal;
    signal?.throwIfAborted();
    // The codec goes first, since it is the user's code and could publish, and so reuse the scratch.
    const data = encodePayload(payload, this.#settings.codec);
    let properties: MessageProperties | undefined;
    if (options?.contentType !== undefined || options?.userProperties !== undefined) {
      properties = encodeCommonProperties(options.contentType, options.userProperties);
      if (properties === undefined) publishOptions(options, "options");
      properties ??= propertiesOf(options);
    }
    const message = build(sequence, topic, data, options);
    if (properties !== undefined) message.extras = extrasOf(properties, 0, undefined, signal);
    else if (signal !== undefined) {
      if (this.#onlySignal?.signal !== signal) {
        this.#onlySignal = extrasOf(undefined, 0, undefined, signal);
      }
      message.extras = this.#onlySignal;
    }
    return message;
  }

  #makeAny(
    sequence: number,
    topic: string,
    payload: unknown,
    options: PublishOptions,
    watch: PublishWatch | undefined,
  ): PendingPublish {
    const { signal, ttl, codec = this.#settings.codec } = options;
    signal?.throwIfAborted();
    const data = encodePayload(payload, codec);
    if (options.utf8 && typeof data !== "string" && !isUtf8(data)) {
      throw new TypeError(`utf8 is set, but the payload for ${quote(topic)} is not valid UTF-8`);
    }
    const properties = propertiesOf(options);
    const expiry = properties?.messageExpirySeconds;
    const message = build(sequence, topic, data, options);
    if ((properties ?? signal ?? ttl ?? watch) !== undefined) {
      const publishedAt = expiry === undefined ? 0 : now();
      const limit = Math.min(ttl ?? this.#settings.outbox.ttl, (expiry ?? Infinity) * 1000);
      message.extras = extrasOf(properties, publishedAt, limit, signal, watch);
    }
    return message;
  }
}

function extrasOf(
  properties: MessageProperties | undefined,
  publishedAt: number,
  ttl: number | undefined,
  signal: AbortSignal | undefined,
  watch?: PublishWatch,
): PublishExtras {
  return {
    properties,
    propertiesSize: propertiesSize(properties),
    publishedAt,
    ttl,
    signal,
    abortGroup: undefined,
    watch,
    optionalProperties: watch && unlessNamedIn(properties, watch.userProperties),
  };
}

/** The User Properties to add, or none of them if the message already has one of their names. */
function unlessNamedIn(
  own: MessageProperties | undefined,
  added: UserProperties | undefined,
): UserProperties | undefined {
  const clashes = added?.some(([name]) => own?.userProperties?.some(([taken]) => taken === name));
  return clashes ? undefined : added;
}

/** The message points into the caller's buffer or `scratch` until `keepPayload` copies it. */
function build(
  sequence: number,
  topic: string,
  data: string | Uint8Array,
  options?: PublishOptions,
): PendingPublish {
  let bytes: Uint8Array;
  if (typeof data !== "string") bytes = data;
  else if (data.length * 3 <= SCRATCH_SIZE) bytes = encodeUtf8Into(scratch, data);
  else bytes = encodeUtf8(data);
  const qos = options?.qos ?? 0;
  return new PendingPublish(topic, qos, options?.retain ?? false, sequence, bytes, bytes.length);
}

import type { PublishWatch } from "../../message/observer.ts";
import type { Extras, Outgoing } from "../../session/outbound/outgoing.ts";
import type { PublishResult, QoS } from "../../types/message.ts";
import { noop } from "../../util/async/abort.ts";
import { failure } from "../../util/async/deferred.ts";
import type { Slab } from "../../util/slab.ts";
import { EncodedProperties } from "../../wire/encoded-properties.ts";
import { payloadOf } from "../../wire/write-publish.ts";
import type { AbortGroup } from "./abort-group.ts";

const NO_BYTES = new Uint8Array(0);

/** Takes a message's result, or a thenable that rejects with its error. */
type Resolve = (result: PublishResult | PromiseLike<never>) => void;

/** Hears how a message has ended, in place of a promise. */
export interface Recipient {
  succeeded(result: PublishResult): void;
  failed(error: unknown): void;
}

/** Stands for the promise of a message that has a `Recipient`. */
export const NO_PROMISE: Promise<PublishResult> = Promise.resolve(undefined as never);

/** One executor for all promises spares each message a closure. */
let latestResolve: Resolve | undefined;
const takeResolve = (resolve: Resolve): void => void (latestResolve = resolve);

export interface PublishExtras extends Extras {
  /** How long it may wait to be sent. Default: the outbox's `ttl`. */
  readonly ttl: number | undefined;
  readonly signal: AbortSignal | undefined;
  abortGroup?: AbortGroup<PendingPublish>;
  /** Set if the message is traced. */
  readonly watch?: PublishWatch;
}

/**
 * A message with its promise. A million may be queued, so it has few fields, and keeps only the
 * promise's `resolve` function. To reject, it resolves with a thenable that rejects.
 */
export class PendingPublish implements Outgoing {
  readonly topic: string;
  readonly sequence: number;
  bytes: Uint8Array;
  payloadStart = 0;
  readonly payloadSize: number;
  extras: PublishExtras | undefined = undefined;
  expiresAt = 0;
  /** Unset on a message from the store, and on an enqueued one once it is stored. */
  promise: Promise<PublishResult> | undefined = undefined;
  /** The QoS in two bits, then retain, whether it was withdrawn, and whether it was enqueued. */
  #flags: number;
  #resolve: Resolve | Recipient | undefined;

  /**
   * The payload is the first `payloadSize` bytes. `keepPayload` must copy them if the message is
   * kept.
   */
  constructor(
    topic: string,
    qos: QoS,
    retain: boolean,
    sequence: number,
    bytes: Uint8Array,
    payloadSize: number,
  ) {
    this.topic = topic;
    this.#flags = qos | (retain ? 4 : 0);
    this.sequence = sequence;
    this.bytes = bytes;
    this.payloadSize = payloadSize;
  }

  get qos(): QoS {
    return (this.#flags & 3) as QoS;
  }

  get retain(): boolean {
    return (this.#flags & 4) !== 0;
  }

  get isWithdrawn(): boolean {
    return (this.#flags & 8) !== 0;
  }

  set isWithdrawn(value: boolean) {
    this.#flags = (this.#flags & ~8) | (value ? 8 : 0);
  }

  /** Whether it came from `enqueue`, so that its promise is for the commit and not for the ack. */
  get isEnqueued(): boolean {
    return (this.#flags & 16) !== 0;
  }

  set isEnqueued(value: boolean) {
    this.#flags = (this.#flags & ~16) | (value ? 16 : 0);
  }

  get isAwaited(): boolean {
    return this.promise !== undefined;
  }

  get isSettled(): boolean {
    return this.#resolve === undefined;
  }

  /** Copies what was only lent: the payload, and the properties if they are bytes. */
  keepPayload(slab: Slab): void {
    const payload = payloadOf(this);
    if (slab.takes(payload.length)) {
      this.payloadStart = slab.reserve(payload.length);
      (this.bytes = slab.bytes).set(payload, this.payloadStart);
    } else {
      this.bytes = new Uint8Array(payload);
    }
    const properties = this.extras?.properties;
    if (properties instanceof EncodedProperties) properties.keepIn(slab);
  }

  makePromise(recipient: Recipient | undefined): Promise<PublishResult> {
    this.promise = recipient === undefined ? new Promise(takeResolve) : NO_PROMISE;
    this.#resolve = recipient ?? latestResolve;
    return this.promise;
  }

  settle(result: PublishResult): void {
    this.extras?.watch?.end();
    const resolve = this.#takeResolve();
    if (typeof resolve === "function") resolve(result);
    else resolve?.succeeded(result);
  }

  /** The store has it. An enqueued message resolves, and has no caller from here on. */
  stored(): void {
    if (!this.isEnqueued) return;
    this.settle(undefined as never);
    this.promise = undefined;
  }

  fail(error: unknown): void {
    this.extras?.watch?.end({ error });
    const resolve = this.#takeResolve();
    if (typeof resolve === "function") resolve(failure(error));
    else resolve?.failed(error);
    if (this.isWithdrawn) this.bytes = NO_BYTES;
  }

  /** Keeps a rejection from counting as unhandled, which would end a Node or Deno process. */
  excuse(): void {
    this.promise?.catch(noop);
  }

  #takeResolve(): Resolve | Recipient | undefined {
    const resolve = this.#resolve;
    this.#resolve = undefined;
    if (resolve !== undefined) this.extras?.abortGroup?.settled(this);
    return resolve;
  }
}

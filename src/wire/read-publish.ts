import type { ProtocolError } from "../errors.ts";
import type { QoS } from "../types/message.ts";
import type { Slab } from "../util/slab.ts";
import { Cursor, LenientCursor } from "./data/cursor.ts";
import { EncodedProperties, readCommonProperties } from "./encoded-properties.ts";
import {
  NO_PROPERTIES,
  type Properties,
  readPropertiesIn,
  salvageProperties,
} from "./properties.ts";
import { type Level, malformedPacket, protocolError } from "./protocol.ts";
import { readTopic } from "./topic-cache.ts";

/** What is wrong with a PUBLISH that was read all the same. */
export interface Defect {
  readonly error: ProtocolError;
  /** Whether the topic and the payload are sound, so that the message can still be delivered. */
  readonly isDeliverable: boolean;
}

/**
 * A PUBLISH as it was read. Its payload and properties are only lent, until the next packet is read.
 *
 * The specification has a client close the connection on any bad packet. But a broker sends the same
 * message again on the next connection, and nothing behind it would ever arrive. So this throws only
 * if the Packet Identifier cannot be found, and otherwise notes the `defect`.
 */
export class Publish {
  /** Empty until its alias is resolved, if it came with only that. */
  topic: string;
  readonly qos: QoS;
  readonly retain: boolean;
  readonly dup: boolean;
  /** 0 if there is nothing to acknowledge. */
  readonly packetId: number;
  properties: Properties;
  /** The size of the packet's body. */
  readonly size: number;
  defect: Defect | undefined = undefined;
  /** It stands at the payload. */
  readonly #body: Cursor;
  #propertiesAt = 0;

  constructor(header: number, body: Cursor, level: Level) {
    const qos = (header >> 1) & 3;
    if (qos === 3) throw malformedPacket("PUBLISH has QoS 3"); // [MQTT-3.3.1-4]
    this.qos = qos as QoS;
    // DUP means nothing at QoS 0 [MQTT-3.3.1-2].
    this.dup = (header & 8) !== 0 && qos !== 0;
    this.retain = (header & 1) !== 0;
    this.size = body.remaining;
    this.#body = body;

    this.topic = this.#readTopic(body);
    this.packetId = qos === 0 ? 0 : body.uint16();
    if (qos !== 0 && this.packetId === 0) {
      this.noteDefect(protocolError("PUBLISH has packet id 0"), true); // [MQTT-2.2.1-4]
    }
    this.properties = level === 5 ? this.#readProperties(body) : NO_PROPERTIES;
    if (this.topic === "" && this.properties.topicAlias === undefined) {
      this.noteDefect(protocolError("PUBLISH has no topic"), false);
    }
  }

  /** Keeps the first defect of the worst kind. */
  noteDefect(error: ProtocolError, isDeliverable: boolean): void {
    if (this.defect === undefined || (this.defect.isDeliverable && !isDeliverable)) {
      this.defect = { error, isDeliverable };
    }
  }

  get payloadSize(): number {
    return this.#body.remaining;
  }

  /** A view of the bytes that were read. */
  get payload(): Uint8Array {
    const { bytes, offset, end } = this.#body;
    return bytes.subarray(offset, end);
  }

  /** Returns a copy of the payload, and replaces `properties` with one that outlives the packet. */
  keep(slab: Slab): Uint8Array {
    const { offset, end } = this.#body;
    const start = this.properties instanceof EncodedProperties ? this.#propertiesAt : offset;
    if (!slab.takes(end - start)) {
      this.keepProperties(slab);
      return slab.copy(this.payload);
    }
    const at = slab.copyInOrder(this.#body, start, end);
    if (start < offset) this.#moveProperties(slab.bytes, at);
    return slab.view(at + offset - start, end - offset);
  }

  /** Like `keep`, for the properties alone. */
  keepProperties(slab: Slab): void {
    if (!(this.properties instanceof EncodedProperties)) return;
    const at = slab.copyInOrder(this.#body, this.#propertiesAt, this.#body.offset);
    this.#moveProperties(slab.bytes, at);
  }

  /** The first copy takes over the object. A later one must leave the earlier's bytes as they are. */
  #moveProperties(bytes: Uint8Array, start: number): void {
    const properties = this.properties as EncodedProperties;
    if (properties.isIn(this.#body.bytes)) return properties.moveTo(bytes, start);
    const { size, subscriptionIds } = properties;
    this.properties = new EncodedProperties(bytes, start, size, subscriptionIds);
  }

  #readTopic(body: Cursor): string {
    const start = body.offset;
    try {
      return readTopic(body);
    } catch (error) {
      const topic = new LenientCursor(body.bytes, start, body.end).string();
      this.noteDefect(error as ProtocolError, false);
      return topic;
    }
  }

  #readProperties(body: Cursor): Properties {
    const start = body.offset;
    try {
      const block = this.#propertiesAt = body.skip(body.varint());
      if (block === body.offset) return NO_PROPERTIES;
      return readCommonProperties(body, block, body.offset) ??
        readPropertiesIn(new Cursor(body.bytes, block, body.offset));
    } catch (error) {
      body.offset = start;
      return this.#salvageProperties(body, error as ProtocolError);
    }
  }

  #salvageProperties(body: Cursor, error: ProtocolError): Properties {
    try {
      const properties = salvageProperties(body);
      this.noteDefect(error, true);
      return properties;
    } catch {
      // Without the length of the properties, the start of the payload is unknown.
      this.noteDefect(error, false);
      return NO_PROPERTIES;
    }
  }
}

export function readPublish(header: number, body: Cursor, level: Level): Publish {
  return new Publish(header, body, level);
}

/** Reads the start of a PUBLISH that was too large to keep. It has no properties and no payload. */
export function readOversizedPublish(header: number, start: Cursor, error: ProtocolError): Publish {
  const packet = new Publish(header, start, 4);
  start.offset = start.end;
  packet.defect = { error, isDeliverable: false };
  return packet;
}

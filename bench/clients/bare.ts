// The least that any client must do for the telemetry workload: the JSON, the UTF-8, batched writes and
// one promise for each message. It checks nothing, routes nothing, and keeps nothing for a resend.
import { Buffer } from "node:buffer";
import { connect } from "node:net";
import { setImmediate } from "node:timers";
import { generate } from "mqtt-packet";
import type { Reading } from "../telemetry.ts";
import { CONTENT_TYPE, type OpenForTelemetry } from "./contender.ts";

const V5 = { protocolVersion: 5 } as const;
const BATCH_SIZE = 64 * 1024;
/** More than any packet of the workload. */
const MAX_PACKET_SIZE = 1024;
/** The Content Type, and a User Property up to the length of its value. */
const FIXED_PROPERTIES = Buffer.from(`\x03\0\x10${CONTENT_TYPE}\x26\0\x0btraceparent`, "latin1");

export const openForTelemetry: OpenForTelemetry = async (url) => {
  const { hostname: host, port } = new URL(url);
  const socket = connect({ host, port: Number(port), noDelay: true });
  let batch = Buffer.allocUnsafe(BATCH_SIZE);
  let used = 0;
  let packetId = 0;
  const acknowledge = new Array<(() => void) | undefined>(65_536);
  const unread: Array<{ topic: string; text: string }> = [];
  let answered = (): void => {};
  let wakeReader = (): void => {};

  function flush(): void {
    if (used === 0) return;
    socket.write(batch.subarray(0, used));
    batch = Buffer.allocUnsafe(BATCH_SIZE);
    used = 0;
  }

  function makeRoom(): void {
    if (used > BATCH_SIZE - MAX_PACKET_SIZE) flush();
    if (used === 0) setImmediate(flush);
  }

  function writeString(at: number, text: string): number {
    const size = batch.write(text, at + 2);
    return batch.writeUInt16BE(size, at) + size;
  }

  function onPuback(id: number): void {
    acknowledge[id]!();
    // A slot that stayed filled would cost this loop a tenth of its speed in garbage collection.
    acknowledge[id] = undefined;
  }

  function onPublish(bytes: Buffer, body: number, end: number): void {
    const id = body + 2 + bytes.readUInt16BE(body);
    const payload = id + 3 + bytes[id + 2];
    unread.push({
      topic: bytes.toString("utf8", body + 2, id),
      text: bytes.toString("utf8", payload, end),
    });
    makeRoom();
    used = batch.writeUInt32BE(0x4002_0000 + bytes.readUInt16BE(id), used);
  }

  let rest: Buffer | undefined;
  socket.on("data", (chunk: Buffer) => {
    const bytes = rest === undefined ? chunk : Buffer.concat([rest, chunk]);
    let at = 0;
    while (at + 3 < bytes.length) {
      // No packet here needs more than two bytes of length.
      const isLong = bytes[at + 1] >= 0x80;
      const body = at + (isLong ? 3 : 2);
      const end = body + (isLong ? bytes[at + 1] - 0x80 + (bytes[at + 2] << 7) : bytes[at + 1]);
      if (end > bytes.length) break;
      if (bytes[at] === 0x40) onPuback(bytes.readUInt16BE(body));
      else if (bytes[at] === 0x32) onPublish(bytes, body, end);
      else answered();
      at = end;
    }
    rest = at < bytes.length ? bytes.subarray(at) : undefined;
    wakeReader();
  });

  function exchange(packet: Buffer): Promise<void> {
    socket.write(packet);
    return new Promise((resolve) => answered = resolve);
  }

  async function read(onReading: (topic: string, reading: Reading) => void): Promise<void> {
    for (;;) {
      if (unread.length === 0) await new Promise<void>((resolve) => wakeReader = resolve);
      for (const message of unread.splice(0)) {
        const { topic, text } = await Promise.resolve(message);
        onReading(topic, JSON.parse(text));
      }
    }
  }

  await exchange(generate({ cmd: "connect", clientId: "bare", ...V5 }, V5));
  return {
    publish(topic, reading, traceparent) {
      makeRoom();
      const start = used;
      packetId = packetId % 65_535 + 1;
      const properties = batch.writeUInt16BE(packetId, writeString(start + 3, topic)) + 1;
      batch.set(FIXED_PROPERTIES, properties);
      const payload = writeString(properties + FIXED_PROPERTIES.length, traceparent);
      batch[properties - 1] = payload - properties;
      used = payload + batch.write(JSON.stringify(reading), payload);
      batch[start] = 0x32;
      batch[start + 1] = (used - start - 3) | 0x80;
      batch[start + 2] = (used - start - 3) >> 7;
      return new Promise<void>((resolve) => acknowledge[packetId] = resolve);
    },
    async consume(topic, onReading) {
      const subscriptions = [{ topic, qos: 1 as const }];
      await exchange(generate({ cmd: "subscribe", messageId: 1, subscriptions }, V5));
      void read(onReading);
    },
  };
};

// An MQTT session (section 4.1) is the state that client and broker keep across connections: the
// messages in flight each way, and the subscriptions. This is the client's half. It has no socket,
// promise or timer. Packets come in through `onPacket`, go out through the connection's `Outlet`, and
// results leave through the callbacks in its settings.
import type { ProtocolError } from "../errors.ts";
import { type Ack, readAck } from "../wire/ack.ts";
import type { Cursor } from "../wire/data/cursor.ts";
import { plain } from "../wire/encoded-properties.ts";
import * as packets from "../wire/protocol.ts";
import { type DisconnectOrAuth, readControl, type SubackOrUnsuback } from "../wire/read-control.ts";
import { type Publish, readPublish } from "../wire/read-publish.ts";
import {
  type ConnectionSettings,
  ConnectionState,
  type NewConnection,
} from "./connection-state.ts";
import { Backpressure } from "./inbound/backpressure.ts";
import { Delivery } from "./inbound/delivery.ts";
import { sharedSlab } from "./inbound/payload-blocks.ts";
import type { PendingAck } from "./inbound/pending-ack.ts";
import { Receiver } from "./inbound/receiver.ts";
import type { Unanswered } from "./liveness/upload-progress.ts";
import type { InflightMessage } from "./outbound/inflight.ts";
import type { Outgoing } from "./outbound/outgoing.ts";
import { PoisonDetector } from "./outbound/poison-detection.ts";
import { Sender, type SenderSettings } from "./outbound/sender.ts";
import { PacketIds } from "./packet-ids.ts";
import { BrokerSubscription } from "./subscriptions/broker-subscription.ts";
import { Subscriptions, type SubscriptionSettings } from "./subscriptions/subscriptions.ts";

export interface SessionSettings<M>
  extends SenderSettings<M>, SubscriptionSettings, ConnectionSettings {
  readonly firstPacketId: number;
  /** A buffer that held up the acks or the reading has room again. */
  backpressureEased(): void;
  /** A PUBLISH broke the protocol. `skipped` is the message, if it could not be delivered. */
  defective(error: ProtocolError, skipped: Delivery | undefined): void;
}

/** Takes the two packets that are about the connection, and not about the session. */
export interface ConnectionListener {
  onDisconnect(packet: DisconnectOrAuth): void;
  onAuth(packet: DisconnectOrAuth): void;
}

/** The protocol, as synchronous state machines. It outlives the connections attached to it. */
export class Session<M extends Outgoing> {
  readonly sender: Sender<M>;
  readonly receiver: Receiver;
  readonly backpressure: Backpressure;
  readonly poison: PoisonDetector = new PoisonDetector();
  /** The current connection. */
  connection: ConnectionState | undefined;
  /** Set as the client closes. What comes then stays unacknowledged, so that the broker keeps it. */
  ignoresMessages = false;
  readonly #settings: SessionSettings<M>;
  readonly #ids: PacketIds;
  /** Made on demand: many clients only publish, and a process may hold thousands. */
  #subscriptions: Subscriptions | undefined;
  #connections = 0;

  constructor(settings: SessionSettings<M>) {
    this.#settings = settings;
    this.#ids = new PacketIds(settings.firstPacketId);
    this.backpressure = new Backpressure(settings);
    this.sender = new Sender(settings, this.#ids, this.poison);
    this.receiver = new Receiver(settings.recorder);
  }

  get subscriptions(): Subscriptions {
    if (this.#subscriptions !== undefined) return this.#subscriptions;
    const subscriptions = this.#subscriptions = new Subscriptions(this.#settings, this.#ids, this);
    if (this.connection !== undefined) subscriptions.attach(this.connection);
    return subscriptions;
  }

  /** The packet that has waited longest for its answer. */
  get oldestUnanswered(): Unanswered | undefined {
    return this.connection &&
      (this.#unanswered(this.connection)[0] ?? this.connection.poisonTest.ping);
  }

  /** Whether the broker owes an answer to something. */
  get awaitsAnswer(): boolean {
    const test = this.connection?.poisonTest;
    return test !== undefined && (test.unanswered > 0 || test.ping !== undefined);
  }

  /** Whether memory is at its last bound, so that reading must stop whatever waits on it. */
  get isAtLastBound(): boolean {
    const connection = this.connection;
    if (connection === undefined || connection.skipsMessages) return false;
    return this.backpressure.atLastBound > 0 || connection.ackOrder.isFull;
  }

  /**
   * Every packet after CONNACK finds its handler here. `owned` says that the body's buffer holds this
   * packet alone, and may be kept.
   *
   * @throws {ProtocolError} If the connection must be closed.
   */
  onPacket(header: number, body: Cursor, owned: boolean, listener: ConnectionListener): void {
    const connection = this.connection!;
    const { level } = connection;
    switch (header >> 4) {
      case packets.PUBLISH:
        return this.onPublish(connection, readPublish(header, body, level), owned);
      case packets.PUBACK:
        return this.sender.onPuback(connection, this.#readAnswer(connection, header, body));
      case packets.PUBREC:
        return this.sender.onPubrec(connection, this.#readAnswer(connection, header, body));
      case packets.PUBREL:
        connection.wasAnswered = true;
        return this.receiver.onPubrel(connection, readAck(header, body, level).packetId);
      case packets.PUBCOMP:
        return this.sender.onPubcomp(connection, this.#readAnswer(connection, header, body));
      case packets.SUBACK:
      case packets.UNSUBACK: {
        const packet = readControl(header, body, level) as SubackOrUnsuback;
        return this.subscriptions.sync.onSubackOrUnsuback(connection, packet);
      }
      case packets.PINGRESP:
        readControl(header, body, level);
        return connection.progress.onPingresp();
      case packets.DISCONNECT:
        return listener.onDisconnect(readControl(header, body, level) as DisconnectOrAuth);
      case packets.AUTH:
        return listener.onAuth(readControl(header, body, level) as DisconnectOrAuth);
      default:
        // Reading throws for the packets that only a client sends, which leaves CONNACK.
        readControl(header, body, level);
        throw packets.protocolError("it sent a second CONNACK"); // [MQTT-3.2.0-2]
    }
  }

  onPublish(connection: ConnectionState, packet: Publish, owned: boolean): void {
    if (this.ignoresMessages) return;
    connection.inboundAliases.resolve(packet);
    if (packet.packetId === 0) return this.#deliver(packet, owned, undefined);
    if (connection.skipsMessages) return;
    const pendingAck = this.receiver.onPublish(connection, packet);
    if (pendingAck === undefined) return;
    this.#deliver(packet, owned, pendingAck);
    this.receiver.onDelivered(connection, pendingAck);
  }

  /** The broker has accepted a connection. Call `pump` next, to resubscribe and resend. */
  attach(accepted: NewConnection): ConnectionState {
    const connection = new ConnectionState(++this.#connections, accepted, this.#settings, this);
    if (connection.number === 1 && connection.sessionPresent !== "no") {
      this.subscriptions.earlierRun.isInherited = true;
    }
    this.connection = connection;
    this.receiver.attach(connection);
    this.#subscriptions?.attach(connection);
    this.sender.attach(connection);
    return connection;
  }

  /** `hangUp` is the connection's error, if the broker may have ended it over something it was sent. */
  detach(hangUp: Error | undefined): void {
    const connection = this.connection;
    if (connection === undefined) return;
    this.connection = undefined;
    const { births } = this.sender;
    const birth = births?.isUnconfirmed(connection) ? [births] : [];
    const suspects = hangUp ? [...birth, ...this.#unanswered(connection)] : [];
    const poison = this.poison.connectionEnded(connection.poisonTest, suspects);
    this.receiver.detach(connection);
    if (poison instanceof BrokerSubscription) {
      this.subscriptions.sync.failPoison(connection, poison, hangUp!);
    } else if (births !== undefined && poison === births) births.skipNext(hangUp!);
    else if (poison !== undefined) this.sender.failPoison(poison as InflightMessage<M>, hangUp!);
    this.sender.detach();
    this.#subscriptions?.detach(connection);
  }

  /** The connection on which a new message may be sent at once, with nothing ahead of it. */
  clearConnectionFor(message: M): ConnectionState | undefined {
    const connection = this.connection;
    if (connection === undefined || this.#subscriptions?.sync.hasDue) return undefined;
    return this.sender.isClearFor(connection, message) ? connection : undefined;
  }

  /** Sends all that there is room for. */
  pump(): void {
    const connection = this.connection;
    if (connection === undefined) return;
    this.#subscriptions?.earlierRun.expire();
    this.receiver.sendDue();
    // Send SUBSCRIBE before PUBLISH, so that a reply cannot precede its subscription.
    this.#subscriptions?.sync.pump(connection);
    if (!this.#subscriptions?.sync.hasDue) this.sender.pump(connection);
  }

  /** `events()` has a reader now, who would get the messages that no subscription claims. */
  noteEventReader(): void {
    this.#subscriptions?.earlierRun.noteInterest();
  }

  /** Reads an answer to one of the client's own messages. */
  #readAnswer(connection: ConnectionState, header: number, body: Cursor): Ack {
    connection.wasAnswered = true;
    if (this.backpressure.behind > 0) connection.ackPacer.isNeeded = true;
    return readAck(header, body, connection.level);
  }

  #deliver(packet: Publish, owned: boolean, pendingAck: PendingAck | undefined): void {
    const { defect } = packet;
    if (defect?.isDeliverable === false) {
      packet.keepProperties(sharedSlab);
      const skipped = new Delivery(packet, new Uint8Array(packet.payload), 0, undefined, undefined);
      return this.#settings.defective(defect.error, skipped);
    }
    if (defect !== undefined) this.#settings.defective(defect.error, undefined);
    if (!this.#settings.subscriptionIdentifiers && packet.properties.subscriptionIds) {
      packet.properties = { ...plain(packet.properties), subscriptionIds: undefined };
    }
    this.subscriptions.dispatcher.dispatch(packet, owned, pendingAck);
  }

  /** The messages and filters that await an answer, in the order that they were sent. */
  #unanswered(connection: ConnectionState): Array<BrokerSubscription | InflightMessage<M>> {
    const filters = this.#subscriptions?.sync.unanswered(connection) ?? [];
    return [...filters, ...this.sender.unanswered(connection)]
      .sort((a, b) => a.position - b.position);
  }
}

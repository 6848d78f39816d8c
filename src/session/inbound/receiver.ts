// The client's side of the two exchanges in which the broker delivers a message (section 4.3):
//
//   QoS 1, at least once                     QoS 2, exactly once
//
//   broker               client              broker               client
//     | ---- PUBLISH ----> |  deliver          | ---- PUBLISH ----> |  deliver, and remember the id
//     | <---- PUBACK ----- |  when handled     | <---- PUBREC ----- |  when handled
//                                              | ----- PUBREL ----> |  forget the id
//                                              | <---- PUBCOMP ---- |
//
// If the connection ends, the broker sends its last packet again on the next. At QoS 1 that delivers
// the message twice. At QoS 2 the remembered id shows that it is a repeat.
import { writeAck } from "../../wire/ack.ts";
import { PUBCOMP } from "../../wire/protocol.ts";
import type { Publish } from "../../wire/read-publish.ts";
import { Reason } from "../../wire/reasons.ts";
import type { ConnectionState } from "../connection-state.ts";
import type { Recorder } from "../recorder.ts";
import type { ReusedIds } from "./ack-order.ts";
import { CompletedIds } from "./completed-ids.ts";
import { DupHistory } from "./dup-history.ts";
import { type AckOwner, PendingAck, type Qos2Exchange } from "./pending-ack.ts";
import { Qos2Deduplication } from "./qos2-deduplication.ts";

/** The inbound half of a session. It tells new messages from repeats, and acknowledges both. */
export class Receiver implements AckOwner, ReusedIds {
  resumptions = 0;
  readonly #qos2: Qos2Deduplication;
  /** The PUBACKs that earlier connections still owed, until it shows whether their messages return. */
  #lostPubacks: Map<number, PendingAck[]> | undefined;
  #connection: ConnectionState | undefined;

  constructor(recorder: Recorder | undefined) {
    this.#qos2 = new Qos2Deduplication(this, recorder);
  }

  /** How many acks have yet to leave. */
  get unacknowledged(): number {
    return this.#connection?.ackOrder.size ?? 0;
  }

  /** Takes over a QoS 2 id that an earlier run had handled. */
  restoreId(packetId: number): void {
    this.#qos2.reopen(packetId);
  }

  /**
   * Takes a QoS 1 or 2 PUBLISH. Returns its ack, or `undefined` for a repeat not to be delivered. Call
   * `onDelivered` with that ack before the next packet is read.
   */
  onPublish(connection: ConnectionState, packet: Publish): PendingAck | undefined {
    connection.ackPacer.arrived(packet.size);
    if (packet.dup) connection.dupHistory ??= new DupHistory();
    const isAnother = connection.dupHistory?.isAnotherMessage(packet) ?? false;
    const pendingAck = packet.qos === 1
      ? this.#onQos1Publish(connection, packet, isAnother)
      : this.#qos2.onPublish(connection, packet, isAnother);
    connection.latestPacketId = packet.packetId;
    if (pendingAck === undefined) this.sendDue();
    return pendingAck;
  }

  /** Every subscription has its copy, so the receiver lets go of its own hold. */
  onDelivered(connection: ConnectionState, pendingAck: PendingAck): void {
    if (pendingAck.qos === 1) {
      if (pendingAck.holds === 1 && connection.ackOrder.sendIfFirst(pendingAck.packetId)) {
        pendingAck.holds = 0;
        return;
      }
      connection.ackOrder.add(pendingAck);
    }
    this.dropHold(pendingAck);
  }

  /** PUBCOMP answers any PUBREL, also one for an id that is unknown [MQTT-4.3.3-11]. */
  onPubrel(connection: ConnectionState, packetId: number): void {
    const { outlet, level, progress } = connection;
    const isUnknown = !this.#qos2.onPubrel(connection, packetId) && level === 5;
    writeAck(outlet, PUBCOMP, packetId, isUnknown ? Reason.packetIdNotFound : Reason.success);
    (connection.completedIds ??= new CompletedIds()).add(
      packetId,
      outlet.accepted,
      progress.confirmed,
    );
    this.sendDue();
  }

  dropHold(pendingAck: PendingAck): boolean {
    if (!pendingAck.isValid) return false;
    if (--pendingAck.holds > 0) return true;
    if (pendingAck.qos === 2) this.#qos2.onHandled(pendingAck as Qos2Exchange);
    this.sendDue();
    return true;
  }

  /** Sends the acks that are due. `atOnce` is for a connection that is about to be ended. */
  sendDue(atOnce: boolean = false): void {
    this.#connection?.ackOrder.sendDue(this, atOnce || this.#connection.skipsMessages);
  }

  takeOverId(exchange: Qos2Exchange): boolean {
    return this.#qos2.takeOverId(this.#connection!, exchange);
  }

  /** Whether the ack was lost in this session, so that the broker should send its message again. */
  expectsResend(pendingAck: PendingAck): boolean {
    return pendingAck.superseded ||
      (this.#lostPubacks?.get(pendingAck.packetId)?.includes(pendingAck) ?? false);
  }

  attach(connection: ConnectionState): void {
    this.#connection = connection;
    if (connection.sessionPresent === "no") this.#lostPubacks = undefined;
    this.#qos2.attach(connection);
  }

  /** A PUBREC can follow on the next connection, but a PUBACK cannot. */
  detach(connection: ConnectionState): void {
    this.#connection = undefined;
    this.#qos2.detach(connection);
    for (const pendingAck of connection.ackOrder.all()) {
      if (pendingAck.qos === 2) continue;
      pendingAck.isValid = false;
      const lost = this.#lostPubacks ??= new Map();
      lost.set(pendingAck.packetId, [...lost.get(pendingAck.packetId) ?? [], pendingAck]);
    }
  }

  close(): void {
    this.#qos2.close();
  }

  #onQos1Publish(
    { ackOrder }: ConnectionState,
    packet: Publish,
    isAnother: boolean,
  ): PendingAck | undefined {
    const { packetId, dup, topic } = packet;
    if (this.#lostPubacks) this.#watchForResends(this.#lostPubacks, packet);
    // Some brokers resend on a live connection. The ack that is already owed answers both.
    if (dup && !isAnother && ackOrder.has(packetId)) return undefined;
    return new PendingAck(this, packetId, 1, topic);
  }

  /**
   * A broker resends everything before anything new [MQTT-4.4.0-1] [MQTT-4.6.0-5], so the first resend
   * shows that the rest follow. Session Present alone does not: it may have loaded an old snapshot.
   */
  #watchForResends(lost: Map<number, PendingAck[]>, { packetId, dup, topic }: Publish): void {
    if (dup) {
      if (!lost.get(packetId)?.some((each) => each.topic === topic)) return;
      for (const sameId of lost.values()) for (const each of sameId) each.superseded = true;
      this.resumptions++;
    }
    this.#lostPubacks = undefined;
  }
}

import type { Publish } from "../../wire/read-publish.ts";

/** What the copies of one message have in common. */
export type Content = Pick<Publish, "topic" | "payload">;
export type Copy = Content & Pick<Publish, "qos">;

/**
 * Recognises the copies of the latest message by their content. A broker sends them in a row, except
 * that a message at QoS 0 can pass one that waits for room in the window, and that resends at QoS 1 can
 * come between two copies at QoS 2.
 */
export class LatestMessage<Note extends Content> {
  #ofAnyQos: Note | undefined;
  readonly #byQos: Array<Note | undefined> = [undefined, undefined, undefined];

  /** The note on the latest message, if this has the same content. */
  sameAs(copy: Copy): Note | undefined {
    if (isSame(this.#ofAnyQos, copy)) return this.#ofAnyQos;
    const passed = this.#byQos[copy.qos];
    return passed !== this.#ofAnyQos && isSame(passed, copy) ? passed : undefined;
  }

  /** With no note, the message that has come is not worth comparing. */
  set({ qos }: Copy, note: Note | undefined): void {
    this.#ofAnyQos = note;
    if (qos !== 0) this.#byQos[qos] = note;
  }
}

function isSame(kept: Content | undefined, copy: Copy): boolean {
  if (kept?.topic !== copy.topic) return false;
  const { payload } = copy;
  if (kept.payload.length !== payload.length) return false;
  for (let at = 0; at < payload.length; at++) if (kept.payload[at] !== payload[at]) return false;
  return true;
}

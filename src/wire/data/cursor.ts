import { malformedPacket } from "../protocol.ts";
import { decodeUtf8, readUtf8 } from "./utf8.ts";

let latestSerial = 0;

/** Reads MQTT's data types from a range of bytes. Reading past its end is a malformed packet. */
export class Cursor {
  readonly bytes: Uint8Array;
  offset: number;
  end: number;
  /** Tells one read from the next, though both may use the same buffer. */
  readonly serial: number = ++latestSerial;
  #view: DataView | undefined;

  constructor(bytes: Uint8Array, offset: number, end: number) {
    this.bytes = bytes;
    this.offset = offset;
    this.end = end;
  }

  /** A `DataView` of `bytes`, with which a caller can compare or copy four bytes at a time. */
  get view(): DataView {
    const { bytes } = this;
    return this.#view ??= new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  get remaining(): number {
    return this.end - this.offset;
  }

  /** Moves past `size` bytes, and returns where they start. */
  skip(size: number): number {
    const start = this.offset;
    if (size > this.end - start) throw malformedPacket("it ends in the middle of a field");
    this.offset = start + size;
    return start;
  }

  uint8(): number {
    return this.bytes[this.skip(1)];
  }

  uint16(): number {
    const at = this.skip(2);
    return (this.bytes[at] << 8) | this.bytes[at + 1];
  }

  uint32(): number {
    return this.uint16() * 0x1_0000 + this.uint16();
  }

  /** A Variable Byte Integer: seven bits in each byte, lowest first. Bit 7 says that more follow. */
  varint(): number {
    let value = 0;
    for (let shift = 0; shift < 28; shift += 7) {
      const byte = this.uint8();
      value |= (byte & 0x7f) << shift;
      if (byte >= 0x80) continue;
      if (byte === 0 && shift > 0) throw malformedPacket("an integer is padded"); // [MQTT-1.5.5-1]
      return value;
    }
    throw malformedPacket("an integer is longer than four bytes");
  }

  string(): string {
    const start = this.skip(this.uint16());
    return readUtf8(this.bytes, start, this.offset);
  }

  /** Binary Data. It is copied, because the read buffer will be overwritten. */
  binary(): Uint8Array {
    const start = this.skip(this.uint16());
    return new Uint8Array(this.bytes.subarray(start, this.offset));
  }
}

/** Reads a damaged packet, in whose strings U+FFFD stands for whatever MQTT forbids. */
export class LenientCursor extends Cursor {
  override string(): string {
    const start = this.skip(this.uint16());
    return decodeUtf8(this.bytes, start, this.offset).replaceAll("\0", "\ufffd");
  }
}

// A join's events as bytes, to be stored and read back. Each entry is an event: its side in a byte, its time as a double,
// the lengths of its key and of its record in 4 bytes each, and then those two. Numbers are little-endian.

import { ByteWriter } from "../../base/bytes.js";
import { isTime } from "../../base/time/reader.js";
import { RIGHT, SIDES, type Side } from "../strategies/strategy.js";
import type { JoinState } from "./join-state.js";
import { isWholeRecord } from "./records.js";

const HEADER_BYTES = 17;
const PIECE_BYTES = 2 ** 20;

/** Each piece is whole entries. The state must not change meanwhile. */
export function* serializeState(state: JoinState): Generator<Buffer> {
  let out = new ByteWriter(PIECE_BYTES);
  for (const key of state.keys.nodes()) {
    for (const side of SIDES) {
      for (let at = 0; at < state.countOf(key, side); at++) {
        const record = state.recordAt(key, side, at);
        if (record === 0) continue;
        const [name, whole] = [state.keys.keyOf(key), state.records.wholeOf(record)];
        const bytes = out.reserve(HEADER_BYTES);
        const lengthsAt = bytes.writeDoubleLE(state.timeAt(key, side, at), bytes.writeUInt8(side, out.length));
        out.length = bytes.writeUInt32LE(whole.length, bytes.writeUInt32LE(name.length, lengthsAt));
        out.copy(name);
        out.copy(whole);
        if (out.length < PIECE_BYTES / 2) continue;
        yield out.written();
        out = new ByteWriter(PIECE_BYTES);
      }
    }
  }
  if (out.length > 0) yield out.written();
}

/** Whether it is whole entries. The join follows their lengths, and steps through their times, unchecked. */
export function isSoundPiece(piece: Buffer): boolean {
  let at = 0;
  while (at + HEADER_BYTES <= piece.length) {
    const recordAt = at + HEADER_BYTES + piece.readUInt32LE(at + 9);
    const end = recordAt + piece.readUInt32LE(at + 13);
    if (piece[at]! > RIGHT || !isTime(piece.readDoubleLE(at + 1))) return false;
    if (end > piece.length || !isWholeRecord(piece.subarray(recordAt, end))) return false;
    at = end;
  }
  return at === piece.length;
}

/** The piece must be sound. */
export function addPiece(state: JoinState, piece: Buffer): void {
  for (let at = 0; at < piece.length; ) {
    const recordAt = at + HEADER_BYTES + piece.readUInt32LE(at + 9);
    const end = recordAt + piece.readUInt32LE(at + 13);
    const key = state.keys.ensure(piece, at + HEADER_BYTES, recordAt);
    state.hold(
      key,
      piece[at] as Side,
      piece.readDoubleLE(at + 1),
      state.records.restore(piece.subarray(recordAt, end)),
    );
    at = end;
  }
}

// The stored form of a join's events. Each entry is one event: its side in a byte, its time as a double, the lengths of
// its key and its record in 4 bytes each, and then the key and the record. Numbers are little-endian.

import { ByteWriter } from "../../base/bytes.js";
import { isTime } from "../../base/time/reader.js";
import { RIGHT, SIDES, type Side } from "../strategies/strategy.js";
import type { JoinState } from "./join-state.js";
import { isWholeRecord } from "./records.js";

const HEADER_BYTES = 17;
const PIECE_BYTES = 2 ** 20;

/** Yields the state as pieces that hold whole entries. The state must not change meanwhile. */
export function* serializeState(state: JoinState): Generator<Buffer> {
  let out = new ByteWriter(PIECE_BYTES);
  for (const key of state.keys.nodes()) {
    for (const side of SIDES) {
      for (let at = 0; at < state.countOf(key, side); at++) {
        const record = state.recordAt(key, side, at);
        if (record === 0) continue;
        const [name, whole] = [state.keys.keyOf(key), state.records.bytesOf(record)];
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

/** Returns whether a piece is whole, valid entries. The join trusts their lengths and times without checking. */
export function isValidPiece(piece: Buffer): boolean {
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

/** Adds a piece's events to the state. The piece must have passed `isValidPiece`. */
export function addPiece(state: JoinState, piece: Buffer): void {
  for (let at = 0; at < piece.length; ) {
    const recordAt = at + HEADER_BYTES + piece.readUInt32LE(at + 9);
    const end = recordAt + piece.readUInt32LE(at + 13);
    const key = state.keys.ensure(piece, at + HEADER_BYTES, recordAt);
    const record = state.records.restore(piece.subarray(recordAt, end));
    state.hold(key, piece[at] as Side, piece.readDoubleLE(at + 1), record);
    at = end;
  }
}

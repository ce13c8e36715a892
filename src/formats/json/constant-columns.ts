import { Byte, ByteWriter } from "../../base/bytes.js";
import { giveBack } from "../../base/pool.js";
import { ANY_DEPTH, FAULT_FLAGS, FLAGS, Flag, Scanner, WHOLE } from "../../kernel/scanner.js";
import type { Frames } from "../frames.js";
import { skipSpace } from "./layout.js";

/** Returns a function that adds missing constant columns, such as a partition's, to frames. It owns its input. */
export function createConstantsAdder(columns: ReadonlyMap<string, string | null>): (frames: Frames) => Frames {
  if (columns.size === 0) return (frames) => frames;
  const scanner = new Scanner([...columns.keys()].map((name) => [name]));
  const members = [...columns].map((pair) => Buffer.from(pair.map((text) => JSON.stringify(text)).join(":")));
  return (frames) => {
    const { bytes, spans } = frames;
    const { words, stride } = scanner.scan(bytes, spans, ANY_DEPTH);
    const out = new ByteWriter(bytes.length * 2);
    for (let i = 0, record = 0; i < spans.length; i += 2, record += stride) {
      // A frame that is not an object is copied unchanged, and validation rejects it later.
      const isObject = (words[record + FLAGS]! & (FAULT_FLAGS | Flag.notObject)) === 0;
      const [start, close] = [spans[i]!, isObject ? words[record + WHOLE + 1]! - 1 : spans[i + 1]!];
      spans[i] = out.length;
      out.copy(bytes.subarray(start, close));
      let isEmpty = isObject && skipSpace(bytes, words[record + WHOLE]! + 1) === close;
      for (let column = 0; isObject && column < members.length; column++) {
        if (words[record + scanner.cells[column]! + 1] !== 0) continue;
        if (!isEmpty) out.byte(Byte.comma);
        out.slice(members[column]!, 0, members[column]!.length);
        isEmpty = false;
      }
      if (isObject) out.byte(Byte.closeObject);
      spans[i + 1] = out.length;
    }
    for (const memory of [words, bytes]) giveBack(memory);
    return { ...frames, bytes: out.written() };
  };
}

import type { Spans } from "../base/bytes.js";
import { giveBack } from "../base/pool.js";
import type { WriteNode } from "../model/stage.js";

/** A place, with all that an edit needs of one batch at hand. */
export interface EditNode {
  readonly place: WriteNode;
  /** The value in element `i` is the span at `words[i * stride + cell]`. It starts at 0 only if it is absent. */
  readonly words: Uint32Array;
  readonly stride: number;
  readonly cell: number;
  /** `,"name":` */
  readonly nameStart: number;
  readonly nameEnd: number;
  /** Of a write: what goes in at each of its step's positions. An empty span is nothing. */
  readonly values: Spans | undefined;
  readonly firstSlot: number;
  /** Whether the place takes the one value of the slot that has its element's number. */
  readonly isSimple: boolean;
  readonly children: readonly EditNode[];
}

export function findNodeStart({ words, stride, cell }: EditNode, element: number): number {
  return words[element * stride + cell]!;
}

export function releaseNode({ values, children }: EditNode): void {
  if (values !== undefined) giveBack(values);
  for (const child of children) releaseNode(child);
}

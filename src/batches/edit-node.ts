import type { Spans } from "../base/bytes.js";
import { giveBack } from "../base/pool.js";
import type { WriteNode } from "../model/scan-plan.js";

/** A write node, with all that the editor needs from one batch. */
export interface EditNode {
  readonly writeNode: WriteNode;
  /** The value in element `i` is the span at `words[i * stride + cell]`. It starts at 0 only if it is absent. */
  readonly words: Uint32Array;
  readonly stride: number;
  readonly cell: number;
  /** The span of `,"name":`. */
  readonly nameStart: number;
  readonly nameEnd: number;
  /** For a node with a write, the value at each of its step's positions. An empty span writes nothing. */
  readonly values: Spans | undefined;
  readonly firstSlot: number;
  /** Whether each element gets the single value of the slot with the same number. */
  readonly isSimple: boolean;
  readonly hasRemoval: boolean;
  readonly children: readonly EditNode[];
}

export function findNodeStart({ words, stride, cell }: EditNode, element: number): number {
  return words[element * stride + cell]!;
}

export function releaseNode({ values, children }: EditNode): void {
  if (values !== undefined) giveBack(values);
  for (const child of children) releaseNode(child);
}

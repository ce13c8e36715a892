// The part of a chain's editing that is computed before its first event, and cached for as long as the chain lives.

import { Columns } from "../formats/rows/columns.js";
import { Scanner, WHOLE } from "../kernel/scanner.js";
import type { ScanPlan, WriteNode } from "../model/scan-plan.js";
import type { ValueSource } from "../model/value-sources.js";
import { isRemoval } from "../model/value-sources.js";

export interface EditPlan {
  /** A scanner for each scope. */
  readonly scanners: readonly Scanner[];
  /** The columns that are read from each output's rows. */
  readonly columns: readonly Columns[];
  /** `PUNCTUATION`, then every name and literal that the chain can write. */
  readonly text: Buffer;
  readonly root: NodePlan;
}

/** A span of the plan's text. */
export interface Piece {
  readonly start: number;
  readonly end: number;
}

export interface NodePlan {
  readonly writeNode: WriteNode;
  /** The position of the node's cell in a record of its scope's tape. */
  readonly cell: number;
  /** The span of `,"name":`. */
  readonly name: Piece;
  /** The write's literals, by status. */
  readonly literals: readonly Piece[];
  /** Whether the node, or one below it, is removed. */
  readonly hasRemoval: boolean;
  readonly children: readonly NodePlan[];
}

const PUNCTUATION = "{[,]}\nnull";

function findPiece(text: string): Piece {
  const start = PUNCTUATION.indexOf(text);
  return { start, end: start + text.length };
}

export const Token = {
  openObject: findPiece("{"),
  closeObject: findPiece("}"),
  openArray: findPiece("["),
  closeArray: findPiece("]"),
  comma: findPiece(","),
  lineEnd: findPiece("\n"),
  null: findPiece("null"),
} as const;

/** The text of the names and literals that a chain writes. It starts with the tokens. */
export class PlanText {
  #bytes = Buffer.from(PUNCTUATION);

  get bytes(): Buffer {
    return this.#bytes;
  }

  add(text: string): Piece {
    const start = this.#bytes.length;
    this.#bytes = Buffer.concat([this.#bytes, Buffer.from(text)]);
    return { start, end: this.#bytes.length };
  }

  /** Returns a piece for each source, which is used only if the source is a literal. */
  addLiterals(sources: readonly ValueSource[]): Piece[] {
    return sources.map((source) =>
      source.kind === "literal" && source.json !== "null" ? this.add(source.json) : Token.null,
    );
  }
}

/** What a `select` writes into, with its tape: one record for all events, which has an empty cell after the object's own. */
export const EMPTY_EVENT = {
  bytes: Buffer.from("{}"),
  tape: { words: Uint32Array.of(0, 0, 0, 2, 0, 0), stride: 0, flags: 0 },
};
const EMPTY_CELL = WHOLE + 2;

const plans = new WeakMap<ScanPlan, EditPlan>();

export function getEditPlan(chain: ScanPlan): EditPlan {
  if (!plans.has(chain)) plans.set(chain, compile(chain));
  return plans.get(chain)!;
}

function compile(chain: ScanPlan): EditPlan {
  const scanners = chain.scopes.map((scope) => new Scanner(scope.paths));
  const text = new PlanText();
  const planNode = (writeNode: WriteNode): NodePlan => {
    const { segment, field, write } = writeNode;
    const children = writeNode.children.map(planNode);
    return {
      writeNode,
      cell:
        chain.replacesEvents && writeNode !== chain.writeRoot
          ? EMPTY_CELL
          : scanners[field.scope.id]!.cells[field.index]!,
      name: text.add(typeof segment === "string" ? `,${JSON.stringify(segment)}:` : ""),
      literals: text.addLiterals(write?.valueSources ?? []),
      hasRemoval: write === undefined ? children.some((child) => child.hasRemoval) : isRemoval(write),
      children,
    };
  };
  const root = planNode(chain.writeRoot);
  return { scanners, columns: chain.outputs.map(({ columns }) => new Columns(columns)), text: text.bytes, root };
}

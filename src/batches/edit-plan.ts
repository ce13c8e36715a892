// The part of a stage's editing that is computed before its first event, and cached for as long as the stage lives.
import { ByteWriter } from "../base/bytes.js";
import { Columns } from "../formats/rows/columns.js";
import { Scanner } from "../kernel/scanner.js";
import type { ScanPlan, WriteNode } from "../model/scan-plan.js";

export interface EditPlan {
  /** A scanner for each scope. */
  readonly scanners: readonly Scanner[];
  /** The columns that each step reads from its rows. */
  readonly columns: readonly Columns[];
  /** `PUNCTUATION`, then every name and literal that the stage can write. */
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

const plans = new WeakMap<ScanPlan, EditPlan>();

export function getEditPlan(stage: ScanPlan): EditPlan {
  if (!plans.has(stage)) plans.set(stage, compile(stage));
  return plans.get(stage)!;
}

function compile(stage: ScanPlan): EditPlan {
  const scanners = stage.scopes.map((scope) => new Scanner(scope.paths));
  const text = new ByteWriter();
  text.text(PUNCTUATION);
  const add = (piece: string): Piece => {
    const start = text.length;
    text.text(piece);
    return { start, end: text.length };
  };
  const planNode = (writeNode: WriteNode): NodePlan => ({
    writeNode,
    cell: scanners[writeNode.field.scope.id]!.cells[writeNode.field.index]!,
    name: add(typeof writeNode.segment === "string" ? `,${JSON.stringify(writeNode.segment)}:` : ""),
    literals:
      writeNode.write?.valueSources.map((value) => (value.kind === "literal" ? add(value.json) : Token.null)) ?? [],
    children: writeNode.children.map(planNode),
  });
  const root = planNode(stage.writeRoot);
  return { scanners, columns: stage.steps.map((step) => new Columns(step.columns)), text: text.written(), root };
}

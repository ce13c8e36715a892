// All that can be worked out about a stage before its first event, kept for as long as the stage lives.
import { ByteWriter } from "../base/bytes.js";
import { Columns } from "../formats/rows/columns.js";
import { Scanner } from "../kernel/scanner.js";
import type { ScanPlan, WriteNode } from "../model/stage.js";

export interface EditPlan {
  /** By scope. */
  readonly scanners: readonly Scanner[];
  /** By step. */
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
  readonly place: WriteNode;
  /** Where in a record of the scope's tape the place's value is. */
  readonly cell: number;
  /** `,"name":` */
  readonly name: Piece;
  /** The write's literals, by status. */
  readonly literals: readonly Piece[];
  readonly children: readonly NodePlan[];
}

const PUNCTUATION = "{[,]}\nnull";
const pieceOf = (text: string): Piece => ({
  start: PUNCTUATION.indexOf(text),
  end: PUNCTUATION.indexOf(text) + text.length,
});

export const Mark = {
  openObject: pieceOf("{"),
  closeObject: pieceOf("}"),
  openArray: pieceOf("["),
  closeArray: pieceOf("]"),
  comma: pieceOf(","),
  lineEnd: pieceOf("\n"),
  null: pieceOf("null"),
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
  const planPlace = (place: WriteNode): NodePlan => ({
    place,
    cell: scanners[place.field.scope.id]!.cells[place.field.index]!,
    name: add(typeof place.segment === "string" ? `,${JSON.stringify(place.segment)}:` : ""),
    literals: place.write?.fills.map((fill) => (fill.kind === "literal" ? add(fill.json) : Mark.null)) ?? [],
    children: place.children.map(planPlace),
  });
  const root = planPlace(stage.place);
  return { scanners, columns: stage.steps.map((step) => new Columns(step.columns)), text: text.written(), root };
}

// Compiles an expression into closures. No text ever becomes code.

import type { JsonSpans } from "../model/column.js";
import { Cell, Tag } from "./cell.js";
import type { Arguments, Evaluate, StrictFunction } from "./functions/contract.js";
import { FUNCTIONS } from "./functions/registry.js";
import type { Expression, ExpressionNode } from "./syntax.js";
import type { EvaluationContext, Value } from "./values.js";

/** An expression that is ready to run. It reads columns of JSON, whichever kind of batch they come from. */
export class Evaluator {
  /** The column of each of the expression's paths. Set them before evaluating. */
  columns: readonly JsonSpans[] = [];
  /** Returns the value for one row of the columns. The cell is valid until the next call. @throws EvaluationFailure */
  readonly evaluate: Evaluate;

  constructor(
    expression: Expression,
    private readonly context: EvaluationContext,
  ) {
    this.evaluate = this.#compile(expression.root);
  }

  #compile(node: ExpressionNode): Evaluate {
    if (node.kind === "literal") return compileLiteral(node.value);
    if (node.kind === "path") {
      const { column } = node;
      const cell = new Cell();
      return (row) => {
        const { bytes, spans } = this.columns[column]!;
        return cell.read(bytes, spans[row * 2]!, spans[row * 2 + 1]!);
      };
    }
    const definition = FUNCTIONS[node.name]!;
    const args = node.args.map((arg) => this.#compile(arg));
    return "compile" in definition
      ? definition.compile(args, this.context)
      : compileStrict(definition, args, this.context);
  }
}

function compileLiteral(value: Value): Evaluate {
  const json = typeof value === "string" ? Buffer.from(JSON.stringify(value)) : undefined;
  const cell = json ? new Cell().read(json, 0, json.length) : new Cell().set(value);
  // Text that has no fast form is parsed once, and not for every event.
  if (cell.tag === Tag.unparsed) cell.set(value);
  return () => cell;
}

function compileStrict(
  { call, fast }: StrictFunction,
  args: readonly Evaluate[],
  context: EvaluationContext,
): Evaluate {
  const out = new Cell();
  const cells = args.map(() => out);
  return (row) => {
    let isNull = false;
    for (let i = 0; i < args.length; i++) {
      const cell = args[i]!(row);
      // Most nodes always return the same cell, and comparing is cheaper than storing.
      if (cells[i] !== cell) cells[i] = cell;
      if (cell.tag === Tag.null) isNull = true;
    }
    if (isNull) return out.setNull();
    if (fast?.(out, cells, context)) return out;
    return out.set(call(cells.map((cell) => cell.value) as Arguments, context));
  };
}

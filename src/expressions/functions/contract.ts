// The contract of a function or an operator.

import type { Cell } from "../cell.js";
import type { EvaluationContext, Present, Value } from "../values.js";

/** Returns a node's value for one row. The cell is valid until the node is evaluated again. */
export type Evaluate = (row: number) => Cell;

/** The parser has checked their number. One that is optional is undefined if it was left out. */
export type Arguments = [Present, Present, Present, ...Present[]];

interface Signature {
  readonly arity: readonly [min: number, max: number];
  /** Set if the first argument is one of these keywords, which the function then gets as a string. */
  readonly units?: readonly string[];
  /** Fails for literal arguments that can never work. Any other argument is undefined. */
  check?(literals: readonly (Present | undefined)[]): void;
}

/** A function whose result is NULL if any argument is. */
export interface StrictFunction extends Signature {
  /** The definition, for all values. */
  call(args: Arguments, context: EvaluationContext): Value;
  /** The same for arguments in their fast form. Returns false, with `out` in any state, to leave them to `call`. */
  fast?(out: Cell, args: readonly Cell[], context: EvaluationContext): boolean;
}

/** A function that decides which of its arguments to evaluate. One that is not evaluated cannot fail. */
interface LazyFunction extends Signature {
  compile(args: readonly Evaluate[], context: EvaluationContext): Evaluate;
}

export type SqlFunction = StrictFunction | LazyFunction;
export type FunctionTable = Readonly<Record<string, SqlFunction>>;

// Logic with three values, and the functions that choose among their arguments. A chosen argument keeps its bytes.

import { Cell, Tag } from "../cell.js";
import type { EvaluationContext } from "../values.js";
import { compareCells } from "./comparisons.js";
import type { Evaluate, FunctionTable, SqlFunction } from "./contract.js";

/** `AND` stops at the first false operand, and `OR` at the first true one. */
function defineJunction(decisive: boolean): SqlFunction {
  return {
    arity: [2, Infinity],
    compile(args) {
      const out = new Cell();
      return (row) => {
        let isUnknown = false;
        for (let i = 0; i < args.length; i++) {
          const { truth } = args[i]!(row);
          if (truth === decisive) return out.setBoolean(decisive);
          if (truth === null) isUnknown = true;
        }
        return isUnknown ? out.setNull() : out.setBoolean(!decisive);
      };
    },
  };
}

function defineTest(test: (cell: Cell) => boolean | null): SqlFunction {
  return {
    arity: [1, 1],
    compile([subject]) {
      const out = new Cell();
      return (row) => out.set(test(subject!(row)));
    },
  };
}

function compileCoalesce(args: readonly Evaluate[]): Evaluate {
  return (row) => {
    let cell = args[0]!(row);
    for (let i = 1; i < args.length && cell.tag === Tag.null; i++) cell = args[i]!(row);
    return cell;
  };
}

/** The arguments are pairs of a condition and a result, and then the result if no condition is true. */
function compileCase(args: readonly Evaluate[]): Evaluate {
  return (row) => {
    for (let i = 0; i + 1 < args.length; i += 2) if (args[i]!(row).truth === true) return args[i + 1]!(row);
    return args[args.length - 1]!(row);
  };
}

function areEqual(a: Cell, b: Cell, context: EvaluationContext): boolean {
  return a.tag !== Tag.null && b.tag !== Tag.null && compareCells(a, b, context, false) === 0;
}

export const CONDITIONALS: FunctionTable = {
  AND: defineJunction(false),
  OR: defineJunction(true),
  NOT: defineTest(({ truth }) => (truth === null ? null : !truth)),
  "IS NULL": defineTest(({ tag }) => tag === Tag.null),
  "IS TRUE": defineTest(({ truth }) => truth === true),
  "IS FALSE": defineTest(({ truth }) => truth === false),
  COALESCE: { arity: [1, Infinity], compile: compileCoalesce },
  IFNULL: { arity: [2, 2], compile: compileCoalesce },
  IF: { arity: [3, 3], compile: compileCase },
  "CASE WHEN": { arity: [3, Infinity], compile: compileCase },
  "CASE value": {
    arity: [4, Infinity],
    compile: (args, context) => (row) => {
      const value = args[0]!(row);
      for (let i = 1; i + 1 < args.length; i += 2)
        if (areEqual(value, args[i]!(row), context)) return args[i + 1]!(row);
      return args[args.length - 1]!(row);
    },
  },
  NULLIF: {
    arity: [2, 2],
    compile([subject, other], context) {
      const none = new Cell();
      return (row) => {
        const value = subject!(row);
        return areEqual(value, other!(row), context) ? none : value;
      };
    },
  },
};

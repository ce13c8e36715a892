import { Cell, Tag, TENS } from "../cell.js";
import type { EvaluationContext } from "../values.js";
import { compare } from "../values.js";
import type { FunctionTable, SqlFunction, StrictFunction } from "./contract.js";

const [left, right] = [new Cell(), new Cell()];

/** As `compare`, for two cells that are not NULL. */
export function compareCells(a: Cell, b: Cell, context: EvaluationContext, isOrdering: boolean): number {
  if (a.isText && b.isText) {
    if (!isOrdering) return hasSameText(a, b) ? 0 : 1;
  } else if (left.readNumber(a) && right.readNumber(b)) {
    // If scaling leaves the safe integers, that side is certainly the larger, so its rounding does no harm.
    const x = left.scale < right.scale ? left.unscaled * TENS[right.scale - left.scale]! : left.unscaled;
    const y = right.scale < left.scale ? right.unscaled * TENS[left.scale - right.scale]! : right.unscaled;
    return x < y ? -1 : x > y ? 1 : 0;
  }
  return compare(a.value!, b.value!, context, isOrdering);
}

function hasSameText(a: Cell, b: Cell): boolean {
  const length = a.end - a.start;
  if (length !== b.end - b.start) return false;
  for (let i = 0; i < length; i++) if (a.bytes[a.start + i] !== b.bytes[b.start + i]) return false;
  return true;
}

function defineComparison(isOrdering: boolean, holds: (order: number) => boolean): StrictFunction {
  return {
    arity: [2, 2],
    call: ([a, b], context) => holds(compare(a, b, context, isOrdering)),
    fast(out, args, context) {
      out.setBoolean(holds(compareCells(args[0]!, args[1]!, context, isOrdering)));
      return true;
    },
  };
}

/** The result is the chosen argument itself, so it keeps its bytes. */
function defineExtreme(sign: number): SqlFunction {
  return {
    arity: [1, Infinity],
    compile: (args, context) => (row) => {
      let best = args[0]!(row);
      for (let i = 1; i < args.length; i++) {
        const cell = args[i]!(row);
        if (best.tag === Tag.null) continue;
        if (cell.tag === Tag.null || compareCells(cell, best, context, true) * sign > 0) best = cell;
      }
      return best;
    },
  };
}

export const COMPARISONS: FunctionTable = {
  "=": defineComparison(false, (order) => order === 0),
  "<>": defineComparison(false, (order) => order !== 0),
  "<": defineComparison(true, (order) => order < 0),
  "<=": defineComparison(true, (order) => order <= 0),
  ">": defineComparison(true, (order) => order > 0),
  ">=": defineComparison(true, (order) => order >= 0),
  GREATEST: defineExtreme(1),
  LEAST: defineExtreme(-1),
  "IS DISTINCT FROM": {
    arity: [2, 2],
    compile([first, second], context) {
      const out = new Cell();
      return (row) => {
        const a = first!(row);
        const b = second!(row);
        if (a.tag === Tag.null || b.tag === Tag.null) return out.setBoolean(a.tag !== b.tag);
        return out.setBoolean(compareCells(a, b, context, false) !== 0);
      };
    },
  },
  BETWEEN: {
    arity: [3, 3],
    compile([subject, ...bounds], context) {
      const out = new Cell();
      return (row) => {
        const value = subject!(row);
        let isUnknown = false;
        for (let i = 0; i < bounds.length; i++) {
          const bound = bounds[i]!(row);
          if (value.tag === Tag.null || bound.tag === Tag.null) isUnknown = true;
          else if (compareCells(value, bound, context, true) * (i === 0 ? -1 : 1) > 0) return out.setBoolean(false);
        }
        return isUnknown ? out.setNull() : out.setBoolean(true);
      };
    },
  },
  IN: {
    arity: [2, Infinity],
    compile([subject, ...choices], context) {
      const out = new Cell();
      return (row) => {
        const value = subject!(row);
        if (value.tag === Tag.null) return value;
        let isUnknown = false;
        for (let i = 0; i < choices.length; i++) {
          const choice = choices[i]!(row);
          if (choice.tag === Tag.null) isUnknown = true;
          else if (compareCells(value, choice, context, false) === 0) return out.setBoolean(true);
        }
        return isUnknown ? out.setNull() : out.setBoolean(false);
      };
    },
  },
};

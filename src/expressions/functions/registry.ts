import { ARITHMETIC } from "./arithmetic.js";
import { CASTS } from "./casts.js";
import { COMPARISONS } from "./comparisons.js";
import { CONDITIONALS } from "./conditionals.js";
import type { FunctionTable } from "./contract.js";
import { PATTERN_FUNCTIONS } from "./patterns.js";
import { TEXT_FUNCTIONS } from "./text.js";
import { TIME_FUNCTIONS } from "./times.js";

/** Every function and operator, by its name in upper case. */
export const FUNCTIONS: FunctionTable = {
  ...COMPARISONS,
  ...CONDITIONALS,
  ...ARITHMETIC,
  ...TEXT_FUNCTIONS,
  ...PATTERN_FUNCTIONS,
  ...TIME_FUNCTIONS,
  ...CASTS,
};

const KEYWORD_OPERATORS = ["AND", "OR", "NOT", "IN", "BETWEEN", "LIKE"];

/** The names that can be called with parentheses. */
export const FUNCTION_NAMES = Object.keys(FUNCTIONS)
  .filter((name) => /^\w+$/.test(name) && !KEYWORD_OPERATORS.includes(name))
  .sort();

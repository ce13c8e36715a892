// An expression as an option of the config.

import * as z from "zod";
import { RawJson } from "../base/json.js";
import { isPlain } from "../base/path.js";
import { pointAt, SyntaxProblem } from "./errors.js";
import { parseExpression } from "./parser.js";

const FORM = 'an expression, such as "qty > 0"';

/** YAML reads `true`, `1.50` and `null` as values, and each is also an expression. */
export const expressionOption = z
  .union(
    [
      z.string(),
      z.number(),
      z.boolean(),
      z.null(),
      z.custom<never>((given) => given instanceof RawJson, { params: { isTypeCheck: true } }),
    ],
    { error: FORM },
  )
  .transform((given: unknown, context) => {
    const text = given instanceof RawJson ? given.text : String(given);
    try {
      return parseExpression(text);
    } catch (error) {
      if (!(error instanceof SyntaxProblem)) throw error;
      const hint = error.message.startsWith('Expected ")", and found the end')
        ? " Inside YAML's { }, an expression with a comma needs quotes."
        : "";
      const message = `is not a valid expression:\n${pointAt(text, error.position)}\n  ${error.message}${hint}`;
      context.issues.push({ code: "custom", input: given, message });
      return z.NEVER;
    }
  });

/** An expression that has one value for the whole event. */
export const eventExpressionOption = expressionOption.refine(
  ({ paths }) => paths.every(isPlain),
  "must have no wildcard, since it has one value for the whole event. Use an index, or unnest the array first.",
);

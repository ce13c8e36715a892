// The kinds of value that options share. An `error` is either the rest of a sentence that starts with the option's
// name, with its full stop, or only the end of "OPTION must be …".
import * as z from "zod";
import { PATH_FORM, parsePath, parsePathOrName } from "./path.js";
import { DURATION_FORM, parseDuration, parseSize, SIZE_FORM } from "./units.js";

/** A problem with options that are each sound, and its path from the thing that is being checked. */
export type ConfigIssue = readonly [option: string | readonly (string | number)[], text: string];

/** A value of the base type that `read` makes sense of. */
export function parsedOption<Given, Value>(
  base: z.ZodType<Given, Given>,
  form: string,
  read: (given: Given) => Value | undefined,
): z.ZodType<Value, Given> {
  return base.transform((given, context) => {
    const value = read(given);
    if (value === undefined) context.issues.push({ code: "custom", input: given, message: `must be ${form}.` });
    return value as Value;
  });
}

/** Text is allowed for a number, so that it can come from the environment. */
function amount(form: string, least: number, most: number, read: (given: unknown) => number | undefined) {
  return parsedOption(z.union([z.number(), z.string()], { error: form }), form, (given) => {
    const value = read(given);
    return value !== undefined && value >= least && value <= most ? value : undefined;
  });
}

export const duration = amount(DURATION_FORM, 0, Infinity, parseDuration);
export const signedDuration = amount(DURATION_FORM, -Infinity, Infinity, parseDuration);
export const positiveDuration = amount(`${DURATION_FORM}, and more than 0`, Number.MIN_VALUE, Infinity, parseDuration);

export const positiveNumber = amount("a number above 0", Number.MIN_VALUE, Number.MAX_VALUE, Number);
export const share = amount("a number from 0 to 1", 0, 1, (given) => (given === "" ? undefined : Number(given)));

export function size(most = Infinity, mostText = ""): z.ZodType<number, number | string> {
  return amount(`${SIZE_FORM}${mostText && `, up to ${mostText}`}`, 1, most, parseSize);
}

export function wholeNumber(least: number, most = Number.MAX_SAFE_INTEGER): z.ZodType<number, number | string> {
  const form =
    most === Number.MAX_SAFE_INTEGER ? `a whole number, ${least} or more` : `a whole number from ${least} to ${most}`;
  return amount(form, least, most, (given) => (/^\d+$/.test(String(given)) ? Number(given) : undefined));
}

export const name = z.string({ error: "a name" }).min(1, "must not be empty.");
export const path = parsedOption(z.string({ error: PATH_FORM }), PATH_FORM, parsePath);
export const pathOrName = parsedOption(z.string({ error: PATH_FORM }), PATH_FORM, parsePathOrName);

/** One item, or a list of at least one, read as a list. */
export function oneOrMore<Value, Given>(
  item: z.ZodType<Value, Given>,
  form: string,
): z.ZodType<Value[], Given | Given[]> {
  const list = z.array(item).min(1, "must not be empty.");
  return z.union([item.transform((value) => [value]), list], { error: `${form}, or a list of them` });
}

/**
 * A function, which only a config in code can hold. `Signature` types its parameters where the user has not, and
 * `CallableFunction` lets the user declare narrower ones.
 */
export function callback<Signature>(): z.ZodType<Signature, Signature | CallableFunction> {
  const isFunction = (value: unknown): boolean => typeof value === "function";
  return z.custom<Signature>(isFunction, { error: "a function, given in code", params: { isTypeCheck: true } });
}

/** Returns the schemas of a registry's kinds, as the list that a union takes. */
export function listSchemas<
  Kinds extends Record<string, { options: z.ZodType }>,
  Schema = Kinds[keyof Kinds]["options"],
>(kinds: Kinds): [Schema, ...Schema[]] {
  return Object.values(kinds).map(({ options }) => options) as [Schema, ...Schema[]];
}

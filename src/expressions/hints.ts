// What to write in place of the names that other SQL dialects have, and this one lacks.

const FROM_THE_CLOCK = "Use CURRENT_TIMESTAMP, as in TO_DATE(CURRENT_TIMESTAMP).";

/** Keywords that would otherwise be read as fields, and so be NULL. */
export const CLOCK_KEYWORDS = ["CURRENT_DATE", "CURRENT_TIME", "LOCALTIME", "LOCALTIMESTAMP"];

const SUBSTITUTES: Readonly<Record<string, string>> = {
  ...Object.fromEntries([...CLOCK_KEYWORDS, "NOW", "PROCTIME"].map((name) => [name, FROM_THE_CLOCK])),
  ...Object.fromEntries(
    ["YEAR", "QUARTER", "MONTH", "WEEK", "DAY", "HOUR", "MINUTE", "SECOND"].map((unit) => [
      unit,
      `Use EXTRACT(${unit} FROM …).`,
    ]),
  ),
  LENGTH: "Use CHAR_LENGTH for text, and CARDINALITY for an array.",
  NVL: "Use COALESCE.",
  INSTR: "Use POSITION(… IN …).",
  LOCATE: "Use POSITION(… IN …).",
};

/** `name` is in upper case. */
export function findSubstitute(name: string): string | undefined {
  return SUBSTITUTES[name];
}

// Parses dates and times in the common forms, or by a `format` in Unicode's date patterns. Hand-written, since date-fns
// takes 30 µs for a value and keeps three digits of a fraction. The tests compare it with date-fns.

/** The parts of a date and time, each as it is written. */
export type DateParts = Partial<
  Record<"year" | "month" | "day" | "hour" | "minute" | "second" | "fraction" | "meridiem" | "zone", string>
>;

/** A compiled `format` option. */
export interface DatePattern {
  readonly text: string;
  readonly matcher: RegExp;
}

const MONTHS = "january february march april may june july august september october november december".split(" ");
const MONTH_NAME = `(?<month>${MONTHS.flatMap((name) => [name, name.slice(0, 3)]).join("|")}|sept)`;
const WEEKDAY = "(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*";
const ZONE = String.raw`(?<zone>Z|UTC|GMT|(?:UTC|GMT)?[-+]\d\d(?::?\d\d)?)`;
const TIME_OF_DAY = String.raw`(?<hour>\d\d?):(?<minute>\d\d)(?::(?<second>\d\d)(?:[.,](?<fraction>\d+))?)?`;

const withTime = (date: string): RegExp =>
  new RegExp(String.raw`^${date}(?:(?:T|,? +)${TIME_OF_DAY}(?:\s?(?<meridiem>[AP]M))? ?${ZONE}?)?$`, "i");

const COMMON_FORMS = [
  String.raw`(?<year>\d{4})[-/.年](?<month>\d\d?)[-/.月](?<day>\d\d?)日?`,
  String.raw`(?<year>\d{4})(?<month>\d\d)(?<day>\d\d)`,
  String.raw`(?:${WEEKDAY},? )?(?<day>\d\d?)\.?[- /]${MONTH_NAME}[.,]?[- /](?<year>\d{4})`,
  String.raw`(?:${WEEKDAY},? )?${MONTH_NAME}\.? (?<day>\d\d?),? (?<year>\d{4})`,
].map(withTime);

/** Every locale that writes dates with dots and the year last puts the day first. */
const DOTTED_DATE = withTime(String.raw`(?<day>\d\d?)\. ?(?<month>\d\d?)\. ?(?<year>\d{4})`);
const EITHER_ORDER = withTime(String.raw`(?<day>\d\d?)[-/](?<month>\d\d?)[-/](?<year>\d{4})`);

/** Returns undefined for unknown or ambiguous text. With a pattern, forms that cannot contradict it still apply. */
export function parseDateParts(text: string, pattern?: DatePattern): DateParts | undefined {
  const given = pattern?.matcher.exec(text)?.groups;
  if (given !== undefined) return given;
  for (const form of COMMON_FORMS) {
    const parts = form.exec(text)?.groups;
    if (parts !== undefined) return parts;
  }
  if (pattern !== undefined || isAmbiguousDate(text)) return undefined;
  const parts: DateParts | undefined = EITHER_ORDER.exec(text)?.groups;
  if (parts === undefined) return DOTTED_DATE.exec(text)?.groups;
  return Number(parts.month) > 12 ? { ...parts, day: parts.month, month: parts.day } : parts;
}

/** Whether the text is a date in which the day and the month could change places, as in 03/04/2024. */
export function isAmbiguousDate(text: string): boolean {
  const { day, month } = EITHER_ORDER.exec(text)?.groups ?? {};
  return Number(day) <= 12 && Number(month) <= 12 && Number(day) !== Number(month);
}

/** Returns a month from 1 to 12, given its digits or its English name. */
export function parseMonth(text: string): number {
  return Number(text) || MONTHS.findIndex((name) => name.startsWith(text.toLowerCase())) + 1;
}

const NUMERIC_PARTS = { M: "month", L: "month", d: "day", H: "hour", h: "hour", m: "minute", s: "second" };

/** Compiles a `format`. Returns undefined if it has an unsupported letter or a repeated part. */
export function parsePattern(text: string): DatePattern | undefined {
  const tokens = text.match(/'(?:[^']|'')*'|([a-zA-Z])\1*|[^a-zA-Z]/g) ?? [];
  const sources = tokens.map((token, i) => compileToken(token, [tokens[i - 1], tokens[i + 1]].some(isNumeric)));
  const has = (letter: string): boolean => tokens.some((token) => token[0] === letter);
  const names = sources.flatMap((source) => /^\(\?<(\w+)>/.exec(source ?? "")?.[1] ?? []);
  if (sources.includes(undefined) || names.length === 0 || new Set(names).size < names.length) return undefined;
  // `mm` for `MM`, or `hh` for `HH`, would misread every value.
  if (has("h") !== has("a") || (has("d") && !names.includes("month"))) return undefined;
  return { text, matcher: new RegExp(`^${sources.join("")}$`, "i") };
}

function isNumeric(token: string | undefined): boolean {
  return /^([yuS]+|[MLdHhms]{1,2})$/.test(token ?? "");
}

/** Returns a token's regular expression. A packed number, which touches another, must have all its digits. */
function compileToken(token: string, isPacked: boolean): string | undefined {
  const letter = token[0]!;
  if (token === "'") return undefined;
  if (!/[a-z]/i.test(letter)) {
    const literal = letter === "'" ? token.slice(1, -1).replaceAll("''", "'") || "'" : token;
    return literal.replace(/[^\w\s]/g, "\\$&");
  }
  const part: string | undefined = NUMERIC_PARTS[letter as keyof typeof NUMERIC_PARTS];
  if (part && token.length <= 2) return String.raw`(?<${part}>\d\d${isPacked && token.length === 2 ? "" : "?"})`;
  if ("yu".includes(letter)) return String.raw`(?<year>\d{${token.length === 2 ? 2 : 4}})`;
  if ("ML".includes(letter)) return MONTH_NAME;
  if ("XxZ".includes(letter)) return ZONE;
  return { S: String.raw`(?<fraction>\d+)`, a: "(?<meridiem>[AP]M)", E: WEEKDAY }[letter];
}

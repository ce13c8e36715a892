import { ConfigError } from "../base/errors.js";
import { formatPath, toOrderedKey } from "../base/path.js";
import { pointAt, SyntaxProblem } from "../expressions/errors.js";
import { parseExpression } from "../expressions/parser.js";
import type { SqlToken } from "../expressions/tokens.js";
import { TokenStream } from "../expressions/tokens.js";

const EXAMPLE = '--select "id, qty * price AS total"';

/** Converts SQL's select list to the option of a `select` step. @throws ConfigError */
export function parseSelectFlag(flag: string): string[] | Record<string, string> {
  try {
    const items = splitItems(flag).map((tokens) => parseItem(flag, tokens));
    const repeated = items.find(({ name }, i) => items.findIndex((other) => other.name === name) < i);
    if (repeated !== undefined) throw new ConfigError(`--select has ${repeated.name} twice. Rename one with AS.`);
    return items.some(({ isNamed }) => isNamed)
      ? Object.fromEntries(items.map(({ name, text }) => [toOrderedKey(name), text]))
      : items.map(({ name }) => name);
  } catch (error) {
    if (!(error instanceof SyntaxProblem)) throw error;
    throw new ConfigError(`--select is not valid:\n${pointAt(flag, error.position)}\n  ${error.message}`);
  }
}

/** Splits the tokens at the commas that are outside parentheses. */
function splitItems(flag: string): SqlToken[][] {
  const tokens = new TokenStream(flag);
  const items: SqlToken[][] = [[]];
  for (let depth = 0; tokens.peek().kind !== "end"; ) {
    depth += Number(tokens.isNext("(")) - Number(tokens.isNext(")"));
    if (depth === 0 && tokens.accept(",")) items.push([]);
    else items.at(-1)!.push(tokens.take());
  }
  return items;
}

function parseItem(flag: string, tokens: readonly SqlToken[]): { name: string; text: string; isNamed: boolean } {
  if (tokens.length === 0) throw new ConfigError(`--select has an empty item. Write it as in: ${EXAMPLE}`);
  const { start, kind, text: first } = tokens[0]!;
  if (kind === "symbol" && first === "*")
    throw new SyntaxProblem("List the fields. To add one and keep all others, use a set step in a config.", start);
  const keyword = tokens.at(-2);
  const isNamed =
    tokens.length > 2 &&
    keyword!.kind === "word" &&
    keyword!.text.toUpperCase() === "AS" &&
    tokens.at(-1)!.kind !== "symbol";
  const text = flag.slice(start, tokens.at(isNamed ? -3 : -1)!.end);
  try {
    const { root, paths } = parseExpression(text);
    if (isNamed) return { name: formatPath([tokens.at(-1)!.text]), text, isNamed };
    if (root.kind === "path" && paths[0]!.every((segment) => typeof segment === "string"))
      return { name: formatPath(paths[0]!), text, isNamed };
  } catch (error) {
    throw error instanceof SyntaxProblem ? new SyntaxProblem(error.message, start + error.position) : error;
  }
  throw new SyntaxProblem(`This value needs a name, as in: ${EXAMPLE}. If it is one name, put it in backticks.`, start);
}

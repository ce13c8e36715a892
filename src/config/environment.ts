import { isPlainObject } from "../base/json.js";
import type { LocatedIssue, OptionPath } from "./issues.js";

const REFERENCE = /\$\$\{|\$\{([A-Za-z_]\w*)(?::-([^}]*))?\}/g;

/**
 * Substitutes `${NAME}` and `${NAME:-default}`; `$${` stands for `${`. Substitution runs on parsed values, so a
 * variable cannot change the config's structure. Inline rows are data, and are left alone.
 */
export function expandVariables(config: unknown): { config: unknown; problems: LocatedIssue[] } {
  const problems: LocatedIssue[] = [];
  const expandText = (text: string, path: OptionPath): string =>
    text.replace(REFERENCE, (whole, name: string | undefined, fallback: string | undefined) => {
      if (name === undefined) return "${";
      const value = fallback === undefined ? process.env[name] : process.env[name] || fallback;
      if (value === undefined)
        problems.push({ path, text: `needs the variable ${name}. Set it, or write \${${name}:-default}.` });
      return value ?? whole;
    });
  const visit = (value: unknown, path: OptionPath): unknown => {
    if (typeof value === "string") return expandText(value, path);
    if (path[2] === "source" && path[3] === "rows") return value;
    if (Array.isArray(value)) return value.map((item, i) => visit(item, [...path, i]));
    if (!isPlainObject(value) || Symbol.asyncIterator in value) return value;
    return Object.fromEntries(Object.entries(value).map(([name, member]) => [name, visit(member, [...path, name])]));
  };
  return { config: visit(config, []), problems };
}

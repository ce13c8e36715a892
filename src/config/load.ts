import { dirname, isAbsolute, join } from "node:path";
import { ConfigError } from "../base/errors.js";
import { formatPath, startsWith } from "../base/path.js";
import { STDIO } from "../io/storage/local.js";
import { crossCheck, findWarnings } from "./cross-checks.js";
import { expandVariables } from "./environment.js";
import { type LocatedIssue, type OptionPath, validateOptions } from "./issues.js";
import { configSchema, type Settings } from "./schema.js";

export interface LoadedConfig {
  readonly settings: Settings;
  /** As the user wrote it, with its variables filled in. */
  readonly given: unknown;
  readonly warnings: readonly string[];
  /** The file that it came from, if any. */
  readonly file: string | undefined;
  /** From a path in the config, which is relative to its file, to one that can be opened. */
  locate(path: string): string;
  /** How a message about an option starts: `sidejoin.yaml:9: tables.products.key`. */
  describeOption(option: OptionPath): string;
}

/**
 * Reads a config from a file, given its path, or from an object.
 * @throws ConfigError with all that is wrong with it.
 */
export async function loadConfig(given: unknown): Promise<LoadedConfig> {
  const file = typeof given === "string" ? given : undefined;
  const parsed = file === undefined ? undefined : await (await import("./file.js")).readConfigFile(file);
  const describeOption = (option: OptionPath): string =>
    `${parsed ? `${file}:${parsed.findLine(option)}: ` : ""}${formatPath(option) || "The config"}`;
  const { config, problems: unset } = expandVariables(parsed ? parsed.config : given, process.env);
  return {
    ...validate(config, describeOption, unset, parsed?.findLine),
    file,
    locate: createPathResolver(file),
    describeOption,
  };
}

export function createPathResolver(file: string | undefined): LoadedConfig["locate"] {
  return (path) => (file === undefined || path === STDIO || isAbsolute(path) ? path : join(dirname(file), path));
}

/** As `loadConfig`, for a config that stands for something else, in whose terms `describeOption` names its options. */
export function adoptConfig(config: unknown, describeOption: LoadedConfig["describeOption"]): LoadedConfig {
  return {
    ...validate(config, describeOption, []),
    file: undefined,
    locate: createPathResolver(undefined),
    describeOption,
  };
}

function validate(
  config: unknown,
  describeOption: LoadedConfig["describeOption"],
  unset: readonly LocatedIssue[],
  lineOf: (option: OptionPath) => number = () => 0,
): Pick<LoadedConfig, "settings" | "given" | "warnings"> {
  const sentences = (problems: readonly LocatedIssue[]): string[] => {
    const inOrder = problems.toSorted((a, b) => lineOf(a.path) - lineOf(b.path));
    return [...new Set(inOrder.map(({ path, text }) => `${describeOption(path)} ${text}`))];
  };
  const { value: settings, problems } = validateOptions(configSchema, config);
  // An option whose variable is unset has no value to find fault with.
  const others = [...problems, ...crossCheck(config)].filter(
    ({ path }) => !unset.some((one) => startsWith(path, one.path)),
  );
  if (settings === undefined || unset.length + others.length > 0)
    throw new ConfigError(...sentences([...unset, ...others]));
  return { settings, given: config, warnings: sentences([...findWarnings(settings)]) };
}

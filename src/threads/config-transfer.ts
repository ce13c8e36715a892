// A config on its way to another thread, which must not read the file again: it may have changed, or be a pipe.
import { isFields, RawJson } from "../base/json.js";
import { formatPath } from "../base/path.js";
import { adoptConfig, createPathResolver, type LoadedConfig } from "../config/load.js";

export interface SerializedConfig {
  readonly given: unknown;
  readonly file: string | undefined;
}

/** A message keeps the class of a boxed string, which therefore stands for exact JSON. */
export function serializeConfig({ given, file }: SerializedConfig): SerializedConfig {
  return { given: mapLeaves(given, (leaf) => (leaf instanceof RawJson ? Object(leaf.text) : leaf)), file };
}

/** Its warnings have been given already. */
export function deserializeConfig({ given, file }: SerializedConfig): LoadedConfig {
  const config = mapLeaves(given, (leaf) => (leaf instanceof String ? new RawJson(String(leaf)) : leaf));
  return { ...adoptConfig(config, formatPath), file, locate: createPathResolver(file), warnings: [] };
}

function mapLeaves(value: unknown, convert: (leaf: unknown) => unknown): unknown {
  if (Array.isArray(value)) return value.map((item) => mapLeaves(item, convert));
  if (!isFields(value) || Object.getPrototypeOf(value) !== Object.prototype) return convert(value);
  return Object.fromEntries(Object.entries(value).map(([name, member]) => [name, mapLeaves(member, convert)]));
}

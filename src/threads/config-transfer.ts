// Sends a config to a worker thread, which must not read the file again: it may have changed, or be a pipe.

import { isFields, RawJson } from "../base/json.js";
import { formatPath } from "../base/path.js";
import { registerSecret } from "../base/secrets.js";
import { adoptConfig, createPathResolver, type LoadedConfig } from "../config/load.js";

export interface SerializedConfig {
  readonly given: unknown;
  readonly file: string | undefined;
  readonly secrets: readonly string[];
}

/** Encodes `RawJson` as a boxed string, because that class survives structured cloning. */
export function serializeConfig({ given, file, secrets }: SerializedConfig): SerializedConfig {
  return { given: mapLeaves(given, (leaf) => (leaf instanceof RawJson ? Object(leaf.text) : leaf)), file, secrets };
}

/** Rebuilds the config without its warnings, which the main thread has already reported. */
export function deserializeConfig({ given, file, secrets }: SerializedConfig): LoadedConfig {
  secrets.forEach(registerSecret);
  const config = mapLeaves(given, (leaf) => (leaf instanceof String ? new RawJson(String(leaf)) : leaf));
  return { ...adoptConfig(config, formatPath), file, locate: createPathResolver(file), warnings: [] };
}

function mapLeaves(value: unknown, convert: (leaf: unknown) => unknown): unknown {
  if (Array.isArray(value)) return value.map((item) => mapLeaves(item, convert));
  if (!isFields(value) || Object.getPrototypeOf(value) !== Object.prototype) return convert(value);
  return Object.fromEntries(Object.entries(value).map(([name, member]) => [name, mapLeaves(member, convert)]));
}

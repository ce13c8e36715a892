// Finds the kind of source for a table's `source` option.

import * as z from "zod";
import { type ConfigIssue, listSchemas } from "../base/options.js";
import type { ResolvePath } from "../io/net/endpoint.js";
import type { TableMode } from "../model/table.js";
import { ownFunction } from "./code/function.js";
import { iterable } from "./code/iterable.js";
import { plugin } from "./code/plugin.js";
import type { SourceContext } from "./context.js";
import type { SourceByUse, SourceKind, SourceTraits } from "./contract.js";
import type { FileSourceOptions } from "./file/file.js";
import * as kinds from "./kinds.js";

export const sourceOptions = z.union(
  [iterable.options, z.discriminatedUnion("type", listSchemas(kinds)), ownFunction.options, plugin.options],
  { error: "a source, such as { type: file, path: products.csv }" },
);

export type SourceOptions = z.output<typeof sourceOptions>;

export interface SourceCapabilities extends SourceTraits {
  /** The supported modes. The first is the default. */
  readonly modes: readonly TableMode[];
  readonly isWritable: boolean;
  readonly supportsInvalidation: boolean;
}

export function getCapabilities(options: SourceOptions): SourceCapabilities {
  const { create, traits: getTraits } = findKind(options);
  const traits = getTraits?.(options);
  const modes = traits?.modes ?? (["lookup", "preload", "changelog"] as const).filter((mode) => mode in create);
  const isWritable = "write" in create && !traits?.isReadOnly;
  return { ...traits, modes, isWritable, supportsInvalidation: "invalidate" in create };
}

/** Returns the default mode of a source that must be opened to know it, unless that is the first of its `modes`. */
export async function findDefaultMode(options: SourceOptions, locate: ResolvePath): Promise<TableMode | undefined> {
  return findKind(options).findDefaultMode?.(options, locate);
}

export function checkSource(options: SourceOptions, key: readonly string[]): Iterable<ConfigIssue> {
  return findKind(options).check?.(options, key) ?? [];
}

/** Creates a source, without connecting it. Its kind must support the use. */
export function createSource<Use extends keyof SourceByUse>(
  options: SourceOptions,
  context: SourceContext,
  use: Use,
): SourceByUse[Use] {
  return findKind(options).create[use]!(options, context);
}

export function isFile(options: SourceOptions): options is FileSourceOptions {
  return typeof options !== "function" && options.type === "file";
}

function findKind(options: SourceOptions): SourceKind {
  return (typeof options === "function" ? ownFunction : { ...kinds, iterable, plugin }[options.type]) as SourceKind;
}

// From a table's `source`, as it is written, to its kind.

import * as z from "zod";
import type { ConfigIssue } from "../base/options.js";
import type { Source, TableMode } from "../model/table.js";
import type { SourceContext } from "./context.js";
import type { FileSourceOptions } from "./file/file.js";
import { ownFunction } from "./function.js";
import { iterable } from "./iterable.js";
import type { SourceCapabilities, SourceKind } from "./kind.js";
import * as types from "./kinds.js";

type TypedSourceSchema = (typeof types)[keyof typeof types]["options"];

export const sourceOptions = z.union(
  [
    iterable.options,
    z.discriminatedUnion(
      "type",
      Object.values(types).map(({ options }) => options) as [TypedSourceSchema, ...TypedSourceSchema[]],
    ),
    ownFunction.options,
  ],
  { error: "a source, such as { type: file, path: products.csv }" },
);

export type SourceOptions = z.output<typeof sourceOptions>;

export function getCapabilities(options: SourceOptions): SourceCapabilities {
  return kindOf(options).capabilities(options);
}

export function checkSource(options: SourceOptions, key: readonly string[]): Iterable<ConfigIssue> {
  return kindOf(options).check?.(options, key) ?? [];
}

/** It connects to nothing yet. */
export function createSource(options: SourceOptions, context: SourceContext, use: TableMode | "write"): Source {
  return kindOf(options).create(options, context, use);
}

export function isFile(options: SourceOptions): options is FileSourceOptions {
  return typeof options !== "function" && options.type === "file";
}

function kindOf(options: SourceOptions): SourceKind {
  return typeof options === "function" ? ownFunction : { ...types, iterable }[options.type];
}

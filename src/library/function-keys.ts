// Infers the type of the keys that a function source receives, from its table's `key` and `types`.

import type { Config } from "../config/schema.js";
import type { SourceFunction, SourcePlugin } from "../sources/code/plugin.js";
import type { ValueOfTyping } from "./inference.js";

type TableConfig = NonNullable<Config["tables"]>[string];
type UntypedSource =
  | Extract<TableConfig["source"], { readonly type: string } | AsyncIterable<unknown>>
  | CallableFunction
  | { readonly [Method in keyof SourcePlugin]?: CallableFunction | undefined };

/** A config whose function sources have no signature, so that `KeyedSources` alone types their parameters. */
export type UntypedConfig = Omit<Config, "tables"> & {
  readonly tables?: Readonly<Record<string, Omit<TableConfig, "source"> & { readonly source: UntypedSource }>>;
};

/** TypeScript infers `Keys` and `Types`, by table, before it types the parameters of the functions. */
export interface KeyedSources<Keys, Types> {
  readonly tables?: { readonly [Name in keyof Types]: { readonly types?: Types[Name] } } & {
    readonly [Name in keyof Keys]: {
      readonly key: Keys[Name];
      readonly source: KeyedSource<KeyedFunction<Keys[Name], Name extends keyof Types ? Types[Name] : unknown>>;
    };
  };
}

/** A function has `bind`, and so cannot pass for a plugin whose methods are all left out. */
type KeyedSource<Get> =
  | Get
  | (Omit<SourcePlugin, "get"> & { readonly get?: Get; readonly bind?: never })
  | { readonly type: string }
  | AsyncIterable<unknown>;

/** If the config is not a literal, the key type is unknown and any function is accepted. */
type KeyedFunction<Key, Types> = string extends keyof Types
  ? SourceFunction | CallableFunction
  : string[] extends Key
    ? SourceFunction | CallableFunction
    : { source(keys: KeyOf<Key, Types>[], signal: AbortSignal): unknown }["source"];

type KeyOf<Key, Types> = Key extends readonly [infer Only]
  ? PartOf<Only, Types>
  : Key extends readonly unknown[]
    ? { -readonly [Position in keyof Key]: PartOf<Key[Position], Types> }
    : PartOf<Key, Types>;

/** The type of one key column. A column whose name or type is not a literal may have any of the types. */
type PartOf<Column, Types> = [Extract<keyof Types, Column>] extends [never]
  ? string
  : ValueOfTyping<Types[Extract<keyof Types, Column>]> | (string extends Column ? string : never);

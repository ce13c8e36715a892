// Every kind of source: its options, what it can do, and how it is made.
import * as z from "zod";
import { callback } from "../core/options.js";
import type { Mode, Source } from "../core/table.js";
import { isRemote } from "../streams/storage/location.js";
import type { SourceContext } from "./context.js";
import { elasticsearchOptions, elasticsearchSource } from "./elasticsearch/elasticsearch.js";
import { fileSource, fileSourceOptions } from "./file/file.js";
import { functionSource, type SourceFunction } from "./function.js";
import { hbaseOptions, hbaseSource } from "./hbase/hbase.js";
import { httpOptions, httpSource } from "./http.js";
import { inlineOptions, inlineSource } from "./inline.js";
import { iterableOptions, iterableSource } from "./iterable.js";
import { kafkaOptions, kafkaSource } from "./kafka.js";
import { pushOptions, pushSource } from "./push.js";
import { redisOptions, redisSource } from "./redis/redis.js";
import { mysqlOptions, mysqlSource } from "./sql/mysql.js";
import { postgresOptions, postgresSource } from "./sql/postgres.js";

export const sourceOptions = z.union(
  [
    iterableOptions,
    z.discriminatedUnion("type", [
      fileSourceOptions,
      inlineOptions,
      redisOptions,
      mysqlOptions,
      postgresOptions,
      elasticsearchOptions,
      hbaseOptions,
      httpOptions,
      kafkaOptions,
      pushOptions,
    ]),
    callback<SourceFunction>(),
  ],
  { error: "a source, such as { type: file, path: products.csv }" },
);

export type SourceOptions = z.output<typeof sourceOptions>;

export interface Abilities {
  /** The first is the default. */
  readonly modes: readonly Mode[];
  /** Whether it is asked by requests, which may fail, and not simply read. */
  readonly isAsked: boolean;
  /** Whether in lookup mode it can find every spelling of a caseless key. */
  readonly findsCaseless: boolean;
  /** The most rows that it can hold for a key, and that can be written for one. */
  readonly holds: "one" | "many";
  readonly writes: "none" | "one" | "many";
}

const LOCAL: Abilities = {
  modes: ["preload", "changelog"],
  isAsked: false,
  findsCaseless: false,
  holds: "many",
  writes: "none",
};
const SERVICE: Abilities = { ...LOCAL, modes: ["lookup"], isAsked: true };
const STORE: Abilities = { ...SERVICE, modes: ["lookup", "preload"], holds: "one", writes: "one" };

export function abilitiesOf(options: SourceOptions): Abilities {
  if (typeof options === "function") return { ...SERVICE, findsCaseless: true };
  switch (options.type) {
    case "file":
      return { ...LOCAL, isAsked: isRemote(options.path) };
    case "inline":
      return LOCAL;
    case "push":
    case "iterable":
      return { ...LOCAL, modes: ["changelog"] };
    case "kafka":
      return { ...SERVICE, modes: ["changelog"] };
    case "http":
      return SERVICE;
    case "redis":
      return { ...STORE, holds: options.format === "json" ? "many" : "one" };
    case "hbase":
      return STORE;
    case "elasticsearch":
      return options.keyTemplate ? STORE : { ...STORE, holds: "many", writes: "many" };
    case "mysql":
    case "postgres":
      return { ...STORE, findsCaseless: true, holds: "many", writes: options.table ? "many" : "none" };
  }
}

/** It connects to nothing yet. */
export function createSource(options: SourceOptions, context: SourceContext, use: Mode | "write"): Source {
  if (typeof options === "function") return functionSource(options as SourceFunction<unknown>, context);
  switch (options.type) {
    case "file":
      // No table times the reading of a log, or tries it again at once.
      return fileSource(options, context, { persists: use === "changelog" });
    case "inline":
      return inlineSource(options, context);
    case "push":
      return pushSource();
    case "iterable":
      return iterableSource(options, context);
    case "kafka":
      return kafkaSource(options, context);
    case "redis":
      return redisSource(options, context);
    case "mysql":
      return mysqlSource(options, context);
    case "postgres":
      return postgresSource(options, context);
    case "elasticsearch":
      return elasticsearchSource(options, context);
    case "hbase":
      return hbaseSource(options, context);
    case "http":
      return httpSource(options, context);
  }
}

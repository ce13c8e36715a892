// What `sidejoin` exports.

export {
  ConfigError,
  isReject,
  type Reject,
  type RejectCode,
  RejectError,
  SidejoinError,
  SourceError,
} from "./base/errors.js";
export { type Json, parse, stringify } from "./base/json.js";
export { type Cache, type CacheOptions, createCache } from "./cache/index.js";
export type { Config } from "./config/schema.js";
export type { Stats } from "./engine/engine.js";
export type {
  App,
  AppTable,
  CallOptions,
  CloseOptions,
  GetOptions,
  JoinOptions,
  Logger,
  OpenOptions,
  Pipeline,
  RunOptions,
  TableKey,
} from "./library/api.js";
export { open } from "./library/open.js";
export type { SourceFunction, SourcePlugin } from "./sources/code/plugin.js";

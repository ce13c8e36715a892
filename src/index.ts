// What `sidejoin` exports.
export type { App, CallOptions, JoinOptions, OpenOptions, Pipeline, RunOptions } from "./app/api.js";
export type { Stats } from "./app/engine.js";
export { open } from "./app/open.js";
export { type Cache, type CacheOptions, createCache } from "./cache/index.js";
export type { Config } from "./config/schema.js";
export {
  ConfigError,
  isReject,
  type Reject,
  type RejectCode,
  RejectError,
  SidejoinError,
  SourceError,
} from "./core/errors.js";
export { type Json, parse, stringify } from "./core/json.js";
export type { SourceFunction } from "./sources/function.js";

// The messages between the main thread and its workers, for both `run` and `serve`.

import type { MessagePort } from "node:worker_threads";
import type { ByteString } from "../base/bytes.js";
import type { OutageEdge, RuntimeContext } from "../base/runtime-context.js";
import type { Stats } from "../engine/engine.js";
import type { Key } from "../model/key.js";
import type { SerializedConfig } from "./config-transfer.js";
import type { LookupRequest, PartialAnswers } from "./remote-table.js";
import type { SharedSnapshot } from "./shared-table.js";

/** A thread's place among all threads. The main thread has the index 0. */
export interface WorkerContext {
  readonly index: number;
  readonly count: number;
  /** The shared memory in which each thread publishes its use of `limits.memory`. */
  readonly accounts: SharedArrayBuffer;
}

/** The data that a worker starts with. */
export interface WorkerInit extends WorkerContext {
  readonly port: MessagePort;
  readonly config: SerializedConfig;
  readonly outageWatch: RuntimeContext["outageWatch"];
}

export interface WorkerMethods {
  open(pipelines: readonly string[], options: { readonly withAllTables?: boolean }): Promise<void>;
  updateSnapshot(tableId: string, snapshot: SharedSnapshot): void;
  stats(): Stats;
  reply(id: number, reply: PartialAnswers): void;
  close(): Promise<void>;
  end(): void;
}

export interface MainThreadMethods {
  warn(message: string, edge: OutageEdge | undefined): void;
  lookUp(id: number, tableId: string, request: LookupRequest): void;
  writeBack(tableId: string, rows: ReadonlyMap<Key, ByteString>): void;
  /** Reports that one of a lookup's callers has gone. */
  abandon(id: number, caller: number): void;
  /** Reports that the worker has no pending work, and how many messages it had received by then. */
  idle(received: number): void;
}

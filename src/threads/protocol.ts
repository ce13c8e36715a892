// What the first thread and its workers say to each other, whichever command they serve.
import type { MessagePort } from "node:worker_threads";
import type { Stats } from "../engine/engine.js";
import type { SerializedConfig } from "./config-transfer.js";
import type { LookupRequest, PartialAnswers } from "./remote-table.js";
import type { SharedSnapshot } from "./shared-table.js";

/** A thread's place among all threads. The main thread has the index 0. */
export interface WorkerContext {
  readonly index: number;
  readonly count: number;
  /** What each thread uses of `limits.memory`. */
  readonly accounts: SharedArrayBuffer;
}

/** What a worker starts with. */
export interface WorkerInit extends WorkerContext {
  readonly port: MessagePort;
  readonly config: SerializedConfig;
}

export interface WorkerMethods {
  open(pipelines: readonly string[], options: { readonly withAllTables?: boolean }): Promise<void>;
  updateSnapshot(table: string, snapshot: SharedSnapshot): void;
  stats(): Stats;
  reply(id: number, reply: PartialAnswers): void;
  close(): Promise<void>;
  end(): void;
}

export interface MainThreadMethods {
  warn(message: string): void;
  ask(id: number, table: string, question: LookupRequest): void;
  /** It has nothing left to wait for, after so many messages. */
  idle(received: number): void;
}

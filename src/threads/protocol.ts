// What the first thread and its workers say to each other, whichever command they serve.
import type { MessagePort } from "node:worker_threads";
import type { Stats } from "../engine/engine.js";
import type { TableReader } from "../model/table.js";
import type { SerializedConfig } from "./config-transfer.js";
import type { LookupRequest, PartialAnswers } from "./remote-table.js";
import type { SharedSnapshot } from "./shared-table.js";

/** An engine's place among several threads. The first lends tables, and the others borrow them. */
export interface WorkerContext {
  readonly index: number;
  readonly count: number;
  /** The accounts of `limits.memory`. */
  readonly accounts: SharedArrayBuffer;
  publish?(table: string, snapshot: SharedSnapshot): Promise<void>;
  /** Undefined for a table of which each thread has its own. */
  borrow?(table: string): TableReader | undefined;
}

/** What a worker starts with. */
export interface WorkerInit extends Omit<WorkerContext, "publish" | "borrow"> {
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

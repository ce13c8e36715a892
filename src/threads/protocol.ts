// What the first thread and its workers say to each other, whichever command they serve.
import type { MessagePort } from "node:worker_threads";
import type { Stats } from "../engine/engine.js";
import type { Reader } from "../model/table.js";
import type { SentConfig } from "./config-transfer.js";
import type { PartialAnswers, Question } from "./remote-table.js";
import type { Reflection } from "./shared-table.js";

/** An engine's place among several threads. The first lends tables, and the others borrow them. */
export interface Seat {
  readonly index: number;
  readonly count: number;
  /** The accounts of `limits.memory`. */
  readonly accounts: SharedArrayBuffer;
  lend?(table: string, reflection: Reflection): Promise<void>;
  /** Undefined for a table of which each thread has its own. */
  borrow?(table: string): Reader | undefined;
}

/** What a worker starts with. */
export interface Brief extends Omit<Seat, "lend" | "borrow"> {
  readonly port: MessagePort;
  readonly config: SentConfig;
}

export interface WorkerMethods {
  open(pipelines: readonly string[], options: { readonly withAllTables?: boolean }): Promise<void>;
  reflect(table: string, reflection: Reflection): void;
  stats(): Stats;
  reply(id: number, reply: PartialAnswers): void;
  close(): Promise<void>;
  end(): void;
}

export interface FirstThreadMethods {
  warn(message: string): void;
  ask(id: number, table: string, question: Question): void;
  /** It has nothing left to wait for, after so many messages. */
  idle(received: number): void;
}

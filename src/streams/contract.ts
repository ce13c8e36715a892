// The contracts of a kind of input and a kind of sink. CONTRIBUTING.md shows how to add one.

import type * as z from "zod";
import type { RecordError } from "../base/errors.js";
import type { ConfigIssue } from "../base/options.js";
import type { OutageBackoff } from "../base/retry/outage-backoff.js";
import type { RuntimeContext } from "../base/runtime-context.js";
import type { ByteBatch } from "../batches/byte-batch.js";
import type { CsvOutputStyle } from "../formats/contract.js";
import type { RowNormalizer } from "../formats/rows/normalizer.js";
import type { FileOptions } from "../io/files/options.js";
import type { CsvLayout } from "../io/files/reader.js";
import type { ResolvePath } from "../io/net/endpoint.js";
import type { Offsets } from "../kafka/offsets.js";
import type { Input, InputColumns, Output, Sink } from "../model/io.js";
import type { KafkaStats } from "../model/log-records.js";
import type { Rows } from "../model/row.js";
import type { FileOutputOptions } from "./file/output-options.js";

/** A kind of input or of sink. */
export interface StreamKind<Plan, Schema extends z.ZodType = z.ZodType> {
  /** With a literal `type`. */
  readonly options: Schema;
  /** Finds options that are valid one by one, but conflict with each other or with the use that is made of them. */
  check?(options: z.output<Schema>, use: "input" | "output" | "rejects"): Iterable<ConfigIssue>;
  /** It connects to nothing, and loads no driver. */
  plan(options: z.output<Schema>, context: { readonly pipeline: string; readonly locate: ResolvePath }): Plan;
}

/** What an input declares of itself. Nothing outside its kind reads its options. */
export interface InputPlan {
  /** Whether all its events are there to be read, as a file's are, and a pipe's are not. */
  readonly isBounded: boolean;
  /** Whether each event comes with a timestamp. */
  readonly hasTimestamps?: boolean;
  /** Equal for an input and a sink that are the same place. */
  readonly address?: string;
  /** Set for files, which flags can respell and which no output may overwrite. */
  readonly file?: { readonly options: FileOptions; readonly locate: ResolvePath };
  /** Finds the input, and reads nothing yet. @throws SidejoinError if it is not there. */
  open(runtime: RuntimeContext, columns: InputColumns): Promise<PipelineInput>;
  /** Set for a log. A run then resumes where the last one stopped, and a join reads each partition by itself. */
  connectLog?(runtime: RuntimeContext): Promise<PartitionedLog>;
  /** For `sidejoin check`: returns what it finds, and with `showsPosition`, where a run would start. */
  inspect?(runtime: RuntimeContext, showsPosition: boolean): Promise<string>;
}

/** The input of one run. */
export interface PipelineInput extends Input<ByteBatch> {
  /** Returns the share that has been read, from 0 to 1, if that is known. */
  progress?(): number | undefined;
  /** Waits for the first events, and returns what they show. */
  peek?(): Promise<InputSample>;
  /** Has the input end in its own time. Without this method, it is simply closed. */
  finish?(): void;
  stats?(): KafkaStats;
  /** Called once all that was read has been written, or never will be. */
  leave?(): Promise<void>;
}

export interface InputSample {
  /** Set if the input is a CSV. */
  readonly layout?: CsvLayout | undefined;
  /** By a field's name, an object that the field may hold, as JSON. */
  readonly samples?: ReadonlyMap<string, string>;
}

/** A topic whose partitions are assigned by its reader, and not by a consumer group. */
export interface PartitionedLog {
  readonly topic: string;
  /** A topic that is created again under the same name has another id. */
  readonly topicId: string;
  readonly partitionCount: number;
  /** Starts to read some partitions: from the offsets of a checkpoint or, without one, from those that were committed. */
  read(partitions: number[], stored: Offsets | undefined, rejectsTombstones: boolean): Promise<PartitionInput[]>;
  /** Only monitoring reads these offsets, so a commit that fails is left to the next. It never rejects. */
  commit(offsets: Offsets): Promise<void>;
  stats(): KafkaStats;
  close(): void;
}

/** One partition. A read may give no items, to say that `state` has changed. */
export interface PartitionInput extends Input<ByteBatch> {
  readonly state: {
    readonly partition: number;
    readonly position: number;
    readonly isCaughtUp: boolean;
    readonly isBehind: boolean;
  };
}

/** What a sink declares of itself. Nothing outside its kind reads its options. */
export interface SinkPlan {
  /** As an input's. */
  readonly address?: string;
  /** Set for a file. Its path is ready to open. */
  readonly file?: FileOutputOptions;
  /** The table that the sink writes to, if any. */
  readonly table?: string;
  /** Makes sure that the sink is there, and changes nothing yet. @throws SidejoinError */
  connect(context: SinkContext): Promise<SinkConnection>;
  /** For `sidejoin check`: returns what it finds, if there is anything to say. */
  inspect?(runtime: RuntimeContext): Promise<string | undefined>;
}

export interface SinkContext {
  readonly runtime: RuntimeContext;
  /** Whether the run can be repeated, so that its output may be written aside and replace the old one at the end. */
  readonly isBounded?: boolean;
  /** Set if the run resumes the last one. The sink must then keep what that one wrote, and wait out any outage. */
  readonly backoff?: OutageBackoff | undefined;
}

export interface SinkConnection {
  /** Set if the sink waits out its outages by itself. */
  readonly backoff?: OutageBackoff;
  openResults(context: ResultContext): Promise<Sink<ByteBatch>>;
  /** For a kind that can be a pipeline's `rejects`. */
  openRejects?(): Promise<Output>;
}

/** What a sink may need to know of the results. */
export interface ResultContext {
  /** Whether every core is busy, so that the calling thread had better do the writing itself. */
  readonly mayBlock: boolean;
  /** What identifies a result, if the pipeline knows. */
  readonly key: RecordKeySpec | undefined;
  findCsvStyle(): Promise<Partial<CsvOutputStyle>>;
  openTable(name: string): TableDestination;
}

/** Where a record's key is. */
export interface RecordKeySpec {
  /** The first of these that an event has is its key. Each is a list of paths, and all are as long. */
  readonly choices: readonly (readonly string[])[];
  /** Whether they are looked for in the event as it came, and not in its result. */
  readonly isOfInput: boolean;
}

/** A table that rows can be written to. */
export interface TableDestination {
  readonly normalizer: RowNormalizer;
  readonly writer: {
    /** Returns the errors of the chosen rows that the source has refused. */
    write(rows: Rows, chosen: readonly number[]): Promise<ReadonlyMap<number, RecordError>>;
    finish(): Promise<void>;
    close(): Promise<void>;
  };
}

/** Each returns its argument, with the types inferred. */
export const defineInput = <Schema extends z.ZodType>(kind: StreamKind<InputPlan, Schema>) => kind;
export const defineSink = <Schema extends z.ZodType>(kind: StreamKind<SinkPlan, Schema>) => kind;

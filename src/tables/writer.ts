import type { RecordError } from "../base/errors.js";
import { splitMembers } from "../base/json-outline.js";
import type { RuntimeContext } from "../base/runtime-context.js";
import type { Key } from "../model/key.js";
import { OP_COLUMN, OPS_BY_NAME, Op, type Rows } from "../model/row.js";
import type { RowWrite, WritableSource } from "../model/source.js";
import { RequestExecutor } from "./request-executor.js";
import type { TableSpec } from "./row-rules.js";

/** Well within the largest request that any of the stores takes by default. */
const MAX_BATCH_BYTES = 2 ** 20;
const OP_NAME = Buffer.from(JSON.stringify(OP_COLUMN));

interface QueuedWrite extends RowWrite {
  /** The row's position in its `Rows`. */
  readonly row: number;
  readonly isDelete: boolean;
}

/** Upserts and deletes rows in a table's source. Batches are sent one at a time, so a key's last change wins. */
export class TableWriter {
  readonly #requests: RequestExecutor;
  /** Whether the store has an `_op` column of its own, and so keeps a log. Undefined until first needed. */
  #storesOps: boolean | undefined;

  constructor(
    private readonly spec: TableSpec,
    private readonly source: WritableSource,
    runtime: RuntimeContext,
  ) {
    this.#requests = new RequestExecutor(spec.name, source, spec.requests, runtime);
  }

  /**
   * Writes the chosen rows, which must have keys. Returns the errors of the rows that the source rejected.
   * @throws SourceError in an outage, after which any of the rows may have been written.
   */
  async write(rows: Rows, chosen: readonly number[]): Promise<Map<number, RecordError>> {
    const { source, spec } = this;
    const appliesOps = await this.#appliesOps(rows);
    const writes = chosen.map((row): QueuedWrite => {
      const json = rows.bytes.subarray(rows.spans[row * 2], rows.spans[row * 2 + 1]);
      const isDelete = appliesOps && rows.ops![row] === Op.delete;
      return { row, key: rows.keys.keyAt(row), json: appliesOps ? removeOp(json) : json, isDelete };
    });
    const faults = new Map<number, RecordError>();
    for (const batch of splitIntoBatches(writes, spec, source)) {
      for (const method of ["delete", "put"] as const) {
        const group = batch.filter(({ isDelete }) => isDelete === (method === "delete"));
        if (group.length === 0) continue;
        const refused = await this.#requests.send((signal) => source[method](group, signal));
        for (const write of group) if (refused.has(write)) faults.set(write.row, refused.get(write)!);
      }
    }
    return faults;
  }

  /** Makes all that was written visible to readers. */
  async finish(): Promise<void> {
    if (this.#requests.stats().requests > 0)
      await this.#requests.sendUnmetered(async (signal) => this.source.flush?.(signal));
  }

  async close(): Promise<void> {
    this.#requests.close();
    await this.source.close();
  }

  /** Returns whether some rows have an `_op` that is an instruction, and not a value to store. */
  async #appliesOps({ ops, bytes }: Rows): Promise<boolean> {
    if (ops === undefined || !(ops.includes(Op.delete) || bytes.includes(OP_NAME))) return false;
    const { source } = this;
    this.#storesOps ??= await this.#requests.sendUnmetered(
      async (signal) => source.hasColumn?.(OP_COLUMN, signal) ?? false,
    );
    return !this.#storesOps;
  }
}

function removeOp(json: Buffer): Buffer {
  if (!json.includes(OP_NAME)) return json;
  const members = splitMembers(json.toString());
  const op: unknown = JSON.parse(members.get(OP_COLUMN) ?? "0") ?? "";
  if (typeof op !== "string" || !OPS_BY_NAME.has(op.toLowerCase())) return json;
  members.delete(OP_COLUMN);
  return Buffer.from(`{${Array.from(members, ([name, value]) => `${JSON.stringify(name)}:${value}`).join()}}`);
}

/** Ends a batch before a change that must follow one already in it, since no store promises order within a batch. */
function* splitIntoBatches(
  writes: readonly QueuedWrite[],
  { requests, many }: TableSpec,
  source: WritableSource,
): Generator<QueuedWrite[]> {
  const byKey = new Map<Key, QueuedWrite>();
  const batch: QueuedWrite[] = [];
  let sizeBytes = 0;
  for (const write of writes) {
    const earlier = byKey.get(write.key);
    const changesKind = source.hasConstraints && batch.at(-1)?.isDelete === !write.isDelete;
    const conflicts = earlier !== undefined && (!many || earlier.isDelete !== write.isDelete);
    if (batch.length === requests.batchSize || sizeBytes > MAX_BATCH_BYTES || conflicts || changesKind) {
      yield batch.splice(0);
      byKey.clear();
      sizeBytes = 0;
    }
    batch.push(write);
    byKey.set(write.key, write);
    sizeBytes += write.json.length;
  }
  if (batch.length > 0) yield batch;
}

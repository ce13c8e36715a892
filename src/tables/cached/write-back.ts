import type { ByteString } from "../../base/bytes.js";
import { getMessage } from "../../base/errors.js";
import type { RuntimeContext } from "../../base/runtime-context.js";
import { asSentence } from "../../base/wording.js";
import type { Key } from "../../model/key.js";
import type { LookupSource, RowWrite } from "../../model/source.js";
import { RequestExecutor } from "../request-executor.js";
import type { RowRules, TableSpec } from "../row-rules.js";

/** The most bytes of rows that may wait. Beyond that rows are dropped, since a write-back only saves a later request. */
const MAX_QUEUED_BYTES = 2 ** 24;

/** Writes the rows of the next tier to a table's source, in the background. No failure here affects a lookup. */
export class WriteBackQueue {
  readonly counts = { writeBacks: 0, failedWriteBacks: 0 };
  readonly #queued = new Map<Key, ByteString>();
  /** Its own executor keeps a failed write from opening the circuit breaker of the lookups. */
  readonly #requests: RequestExecutor;
  #queuedBytes = 0;
  #draining: Promise<void> | undefined;

  /** `onWritten` is called with keys whose cached misses are now out of date. */
  constructor(
    private readonly spec: TableSpec & { readonly ttlMs: number },
    private readonly source: LookupSource,
    private readonly onWritten: (keys: readonly Key[]) => void,
    private readonly rules: RowRules,
    runtime: RuntimeContext,
  ) {
    this.#requests = new RequestExecutor(spec.name, source, { ...spec.requests, retries: 0 }, runtime);
  }

  add(rows: ReadonlyMap<Key, ByteString>): void {
    for (const [key, json] of rows) {
      if (this.#queued.has(key)) continue;
      if (this.#queuedBytes + json.length > MAX_QUEUED_BYTES) this.#fail(1, "its source is slower than the lookups.");
      else {
        this.#queued.set(key, json);
        this.#queuedBytes += json.length;
      }
    }
    if (this.#queued.size > 0) this.#draining ??= this.#drain();
  }

  /** Waits for the queued rows. */
  async close(): Promise<void> {
    await this.#draining;
    this.#requests.close();
  }

  async #drain(): Promise<void> {
    while (this.#queued.size > 0) {
      const batch = this.#takeBatch();
      try {
        const refused = await this.#requests.sendUnmetered((signal) =>
          this.source.putIfAbsent!(batch, this.spec.ttlMs, signal),
        );
        this.counts.writeBacks += batch.length - refused.size;
        for (const fault of refused.values()) this.#fail(1, fault.message);
        this.onWritten(batch.filter((row) => !refused.has(row)).map(({ key }) => key));
      } catch (error) {
        // The rows behind a failed write grow old, and each batch of them could take a whole timeout.
        this.#fail(batch.length + this.#queued.size, getMessage(Object(error).cause ?? error));
        this.#queued.clear();
        this.#queuedBytes = 0;
      }
    }
    this.#draining = undefined;
  }

  #takeBatch(): RowWrite[] {
    const batch: RowWrite[] = [];
    for (const [key, json] of this.#queued) {
      this.#queued.delete(key);
      this.#queuedBytes -= json.length;
      if (batch.push({ key, json: Buffer.from(json, "latin1") }) === this.spec.requests.batchSize) break;
    }
    return batch;
  }

  #fail(rowCount: number, reason: string): void {
    this.counts.failedWriteBacks += rowCount;
    this.rules.warnOnce("writeBack", `a write-back has failed: ${asSentence(reason)} Further ones are only counted.`);
  }
}

// A checkpoint is a join's state, with the matching offset in each partition. It is written only once all earlier
// results and rejects have been acknowledged, so a restart from it repeats some results and loses none.

import type { Clock } from "../../base/clock.js";
import { Wakeup } from "../../base/wakeup.js";
import type { ByteBatch } from "../../batches/byte-batch.js";
import type { InputBatch } from "../../model/batch.js";
import type { Checkpoint, CheckpointFile, CheckpointManifest } from "../../state/checkpoint-file.js";
import type { Join } from "../join.js";
import type { JoinSide } from "./side.js";

export interface CheckpointPlan {
  readonly file: Pick<CheckpointFile, "write">;
  /** The fields of the manifest that are the same in every checkpoint. */
  readonly layout: Pick<CheckpointManifest, "identity" | "shard" | "partitionCounts" | "topicIds">;
  /** The checkpoint to restore. Its pieces are removed from it as they are restored. */
  readonly stored: Checkpoint<Buffer[]> | undefined;
  readonly everyMs: number;
  onSaved(places: CheckpointManifest["places"]): void;
}

export class Checkpointer {
  /** When the next checkpoint is due. The first is due at once, so that a restart cannot apply `from: latest` again. */
  dueMs = -Infinity;
  #unacknowledged = 0;
  #lastManifest = "";
  #isStopped = false;
  readonly #wakeup = new Wakeup();

  constructor(
    private readonly plan: CheckpointPlan,
    private readonly clock: Clock,
  ) {}

  get isDue(): boolean {
    return this.clock.now() >= this.dueMs;
  }

  restore(join: Join, sides: readonly JoinSide[]): void {
    if (this.plan.stored === undefined) return;
    const { label, pieces } = this.plan.stored;
    join.restore(label, pieces.splice(0));
    for (const { side, readers } of sides) {
      for (const { position, watermark } of readers) {
        const saved = label.places[side]!.find(({ partition }) => partition === position.partition);
        if (saved !== undefined) watermark.observe(Number(saved.highestMs));
      }
    }
  }

  /** Counts a batch as unacknowledged. Every batch that the join emits must pass through here. */
  track(inputBatch: InputBatch<ByteBatch>): InputBatch<ByteBatch> {
    this.#unacknowledged += inputBatch.count;
    const acknowledge = (events: number): void => {
      this.#unacknowledged -= events;
      if (this.#unacknowledged === 0) this.#wakeup.wake();
    };
    return { ...inputBatch, acknowledge };
  }

  /** Saves a join that is settled, has no results left, and gets no events meanwhile. @throws SidejoinError */
  async save(join: Join, sides: readonly JoinSide[]): Promise<void> {
    const { file, layout, everyMs, onSaved } = this.plan;
    if (this.#unacknowledged > 0) await this.#wakeup.sleep();
    if (this.#isStopped) return;
    const { summary, pieces } = join.save();
    const places = sides.map(({ readers }) =>
      readers.map(({ position, watermark }) => ({ ...position, highestMs: String(watermark.highestMs) })),
    );
    const label = { ...layout, ...summary, watermarks: [...summary.watermarks], places };
    if (JSON.stringify(label) !== this.#lastManifest) await file.write({ label, pieces });
    this.#lastManifest = JSON.stringify(label);
    this.dueMs = this.clock.now() + everyMs;
    onSaved(places);
  }

  stop(): void {
    this.#isStopped = true;
    this.#wakeup.wake();
  }
}

// A checkpoint is a join's state, and the place in each partition that it stands for. It is written only once every
// result and reject from before it has been acknowledged, so a restart from it repeats some results and loses none.

import type { Clock } from "../../base/clock.js";
import { Wakeup } from "../../base/wakeup.js";
import type { ByteBatch } from "../../batches/byte-batch.js";
import type { InputBatch } from "../../model/batch.js";
import type { Checkpoint, CheckpointFile, CheckpointManifest } from "../../state/checkpoint-file.js";
import type { Join } from "../join.js";
import type { JoinSide } from "./side.js";

export interface CheckpointPlan {
  readonly file: Pick<CheckpointFile, "write">;
  /** What every checkpoint says of the join. */
  readonly layout: Pick<CheckpointManifest, "identity" | "shard" | "partitionCounts" | "topicIds">;
  /** Its pieces are taken out as they are restored. */
  readonly stored: Checkpoint<Buffer[]> | undefined;
  readonly everyMs: number;
  onSaved(places: CheckpointManifest["places"]): void;
}

export class Checkpointer {
  /** By the clock. The first is at once, so that a start `from: latest` is not made a second time, further on. */
  dueMs = -Infinity;
  #unacknowledged = 0;
  #lastLabel = "";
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
      for (const { place, progress } of readers)
        progress.observe(Number(label.places[side]!.find(({ partition }) => partition === place.partition)?.highestMs));
    }
  }

  /** All that the join hands on must pass here. */
  watch(inputBatch: InputBatch<ByteBatch>): InputBatch<ByteBatch> {
    this.#unacknowledged += inputBatch.count;
    const acknowledge = (events: number): void => {
      this.#unacknowledged -= events;
      if (this.#unacknowledged === 0) this.#wakeup.wake();
    };
    return { ...inputBatch, acknowledge };
  }

  /** The join must be settled, have no results left, and be given nothing meanwhile. @throws SidejoinError */
  async save(join: Join, sides: readonly JoinSide[]): Promise<void> {
    const { file, layout, everyMs, onSaved } = this.plan;
    if (this.#unacknowledged > 0) await this.#wakeup.sleep();
    if (this.#isStopped) return;
    const { summary, pieces } = join.save();
    const places = sides.map(({ readers }) =>
      readers.map(({ place, progress }) => ({ ...place, highestMs: String(progress.highestMs) })),
    );
    const label = { ...layout, ...summary, watermarks: [...summary.watermarks], places };
    if (JSON.stringify(label) !== this.#lastLabel) await file.write({ label, pieces });
    this.#lastLabel = JSON.stringify(label);
    this.dueMs = this.clock.now() + everyMs;
    onSaved(places);
  }

  stop(): void {
    this.#isStopped = true;
    this.#wakeup.wake();
  }
}

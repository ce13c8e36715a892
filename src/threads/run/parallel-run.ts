import { availableParallelism } from "node:os";
import type { ByteBatch } from "../../batches/byte-batch.js";
import type { CompiledPipeline, RunContext } from "../../engine/compiled-pipeline.js";
import type { Spreading } from "../../engine/pipeline-run.js";
import type { OperatorFactory } from "../../lookup/operator.js";
import type { WorkerPool } from "../worker-pool.js";
import { ParallelOperator } from "./parallel-operator.js";
import { RemoteOperator } from "./remote-operator.js";

export interface RunWorkerMethods {
  begin(pipeline: string, columns: RunContext["columns"], isPatient: boolean): void;
  giveUp(): void;
}

/** For a crew's one run. */
export function spreadOver(pool: WorkerPool): Spreading {
  return {
    takesEveryCore: pool.channels.length + 1 >= availableParallelism(),
    operatorOf: (compiled, setting) => operatorOf(pool, compiled, setting),
  };
}

function operatorOf(
  { channels }: WorkerPool,
  compiled: CompiledPipeline,
  setting: RunContext,
): OperatorFactory<ByteBatch> {
  const { columns, backoff } = setting;
  const { capacity, order } = compiled.settings;
  const own = compiled.operatorOf<ByteBatch>(setting);
  const workers = channels.map((channel) => channel.to<RunWorkerMethods>());
  for (const worker of workers) {
    worker.post("begin", [compiled.name, columns, backoff !== undefined]);
    backoff?.onGivenUp(() => worker.post("giveUp", []));
  }
  return (notify) => {
    const others = workers.map(
      (worker) => new RemoteOperator(worker.to(), { capacity, stepCounters: compiled.stepCounters }, notify),
    );
    return new ParallelOperator(own(notify), others, { capacity, order });
  };
}

import { availableParallelism } from "node:os";
import type { ByteBatch } from "../../batches/byte-batch.js";
import type { Flow, RunSetting } from "../../engine/compiled-pipeline.js";
import type { Spreading } from "../../engine/pipeline-run.js";
import type { OperatorOf } from "../../lookup/operator.js";
import type { Crew } from "../worker-pool.js";
import { Spread } from "./parallel-operator.js";
import { RemoteOperator } from "./remote-operator.js";

export interface RunWorkerMethods {
  begin(pipeline: string, columns: RunSetting["columns"], isPatient: boolean): void;
  giveUp(): void;
}

/** For a crew's one run. */
export function spreadOver(crew: Crew): Spreading {
  return {
    takesEveryCore: crew.channels.length + 1 >= availableParallelism(),
    operatorOf: (flow, setting) => operatorOf(crew, flow, setting),
  };
}

function operatorOf({ channels }: Crew, flow: Flow, setting: RunSetting): OperatorOf<ByteBatch> {
  const { columns, patience } = setting;
  const { capacity, order } = flow.settings;
  const own = flow.operatorOf<ByteBatch>(setting);
  const workers = channels.map((channel) => channel.to<RunWorkerMethods>());
  for (const worker of workers) {
    worker.tell("begin", [flow.name, columns, patience !== undefined]);
    patience?.onGivenUp(() => worker.tell("giveUp", []));
  }
  return (notify) => {
    const others = workers.map(
      (worker) => new RemoteOperator(worker.to(), { capacity, tallies: flow.tallies }, notify),
    );
    return new Spread(own(notify), others, { capacity, order });
  };
}

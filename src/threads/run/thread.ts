// The script of a worker of `sidejoin run`.
import { OutageBackoff } from "../../base/retry/outage-backoff.js";
import { startWorker } from "../worker.js";
import { hostOperator } from "./operator-host.js";
import type { RunWorkerMethods } from "./parallel-run.js";

const { engine, mainThread } = startWorker();
let backoff: OutageBackoff | undefined;

mainThread.serve<RunWorkerMethods>({
  begin(pipeline, columns, isPatient) {
    const compiled = engine.compiled(pipeline);
    backoff = isPatient ? new OutageBackoff(`Pipeline "${pipeline}"`, engine.runtime) : undefined;
    hostOperator(mainThread.to(), compiled.operatorOf({ columns, backoff }), compiled.stepCounters);
  },
  giveUp: () => backoff?.giveUp(),
});

// The script of a worker of `sidejoin run`.

import { OutageBackoff } from "../../base/retry/outage-backoff.js";
import { startWorker } from "../worker.js";
import { hostOperator } from "./operator-host.js";
import type { RunWorkerMethods } from "./parallel-run.js";

const { engine, mainThread } = startWorker();
let backoff: OutageBackoff | undefined;

mainThread.serve<RunWorkerMethods>({
  begin(name, columns, waitsOutOutages) {
    const pipeline = engine.pipeline(name);
    backoff = waitsOutOutages ? new OutageBackoff(`Pipeline "${name}"`, engine.runtime) : undefined;
    hostOperator(mainThread.to(), pipeline.compile({ columns, backoff }), pipeline.counters.steps);
  },
  giveUp: () => backoff?.giveUp(),
});

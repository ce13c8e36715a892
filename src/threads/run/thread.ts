// The script of a worker of `sidejoin run`.
import { Patience } from "../../base/retry/outage-backoff.js";
import { joinCrew } from "../worker.js";
import { hostOperator } from "./operator-host.js";
import type { RunWorkerMethods } from "./parallel-run.js";

const { engine, firstThread } = joinCrew();
let patience: Patience | undefined;

firstThread.serve<RunWorkerMethods>({
  begin(pipeline, columns, isPatient) {
    const flow = engine.flow(pipeline);
    patience = isPatient ? new Patience(`Pipeline "${pipeline}"`, engine.runtime) : undefined;
    hostOperator(firstThread.to(), flow.operatorOf({ columns, patience }), flow.tallies);
  },
  giveUp: () => patience?.giveUp(),
});

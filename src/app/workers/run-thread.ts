// The script of a worker of `sidejoin run`.
import { Patience } from "../../core/patience.js";
import { hostOperator } from "../../pipeline/workers/operator-host.js";
import { joinCrew } from "./member.js";
import type { RunWorkerMethods } from "./spread-run.js";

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

// The calls that the sidecar's workers make to its main thread.

import type { TableStats } from "../model/table.js";
import type { AdminRequest } from "./admin.js";
import type { ApiError } from "./api-error.js";
import type { ProblemLog } from "./log.js";
import type { SidecarStatus } from "./status.js";

/** Operations that involve all threads. The main thread performs them, and the workers forward such requests to it. */
export interface Coordinator {
  status(): Promise<SidecarStatus>;
  /** Returns the metrics in Prometheus' text format. */
  metrics(): Promise<string>;
  /** Resolves with the table's counters once every thread has applied the request. */
  administer(request: AdminRequest): Promise<TableStats | Pick<ApiError, "code" | "message">>;
}

export interface CoordinatorMethods extends Coordinator, ProblemLog {
  /** Reports that the calling thread has no pending responses, and resolves once every thread has reported that. */
  drained(): Promise<unknown>;
}

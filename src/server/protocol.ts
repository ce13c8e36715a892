// The calls that the sidecar's workers make to its main thread.

import type { TableChanges } from "../engine/tables/table-set.js";
import type { TableStats } from "../model/table.js";
import type { AdminRequest } from "./admin.js";
import type { ApiError } from "./api-error.js";
import type { ProblemLog } from "./log.js";
import type { SidecarStatus } from "./status.js";

/** An `ApiError`, as it is sent to another thread. */
export type SentApiError = Pick<ApiError, "code" | "message">;

/** Operations that involve all threads. The main thread performs them, and the workers forward such requests to it. */
export interface Coordinator {
  status(): Promise<SidecarStatus>;
  /** Returns the metrics in Prometheus' text format. */
  metrics(): Promise<string>;
  /** Resolves with the table's counters once every thread has applied the request. */
  administer(request: AdminRequest): Promise<TableStats | SentApiError>;
  /** Resolves once every thread serves the new config. */
  reloadConfig(): Promise<{ readonly tables: TableChanges } | SentApiError>;
}

export interface CoordinatorMethods extends Coordinator, ProblemLog {
  /** A barrier for the steps of a drain: resolves once every thread has called it. */
  waitForOthers(): Promise<unknown>;
}

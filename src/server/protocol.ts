// What the sidecar's main thread and its workers say to each other.

import type { TableStats } from "../model/table.js";
import type { AdminRequest } from "./admin.js";
import type { ApiError } from "./api-error.js";
import type { ProblemLog } from "./log.js";
import type { SidecarStatus } from "./status.js";

/** What concerns all threads at once. The main thread coordinates, and the workers pass such requests on to it. */
export interface Coordinator {
  status(): Promise<SidecarStatus>;
  /** In Prometheus' text format. */
  metrics(): Promise<string>;
  /** Resolves with the table's counters once every thread has applied the request. */
  administer(request: AdminRequest): Promise<TableStats | Pick<ApiError, "code" | "message">>;
}

export interface CoordinatorMethods extends Coordinator, ProblemLog {
  /** Says that a thread has no more pending responses, and resolves once none has. */
  drained(): Promise<unknown>;
}

// Limits on how much a server may send in one reply.
import { RequestError } from "../../base/errors.js";
import { formatSize } from "../../base/units.js";

/** A reply is read whole, and may then have to fit a string. */
export const MAX_REPLY_BYTES = 2 ** 28;

export const PAGE = { firstRows: 16, maxRows: 2000, sizeBytes: 2 ** 22 } as const;

export function createReplyTooLargeError(maxBytes = MAX_REPLY_BYTES): RequestError {
  const fix = 'Keep fewer "columns" or, in lookup mode, lower requests.batchSize.';
  return new RequestError(`its reply is larger than ${formatSize(maxBytes)}. ${fix}`, { isPermanent: true });
}

/** Returns how many rows a scan should request next. Growth is capped, since a few rows say little about the rest. */
export function computeNextPageRows(rows: number, sizeBytes: number): number {
  return Math.max(1, Math.min(Math.floor((rows * PAGE.sizeBytes) / (sizeBytes + 1)), rows * 4, PAGE.maxRows));
}

// Admission control: limits the requests in flight and the bytes of their bodies, across HTTP and gRPC together.

import type { Caller } from "../base/caller.js";
import { formatSize } from "../base/units.js";
import { groupDigits } from "../base/wording.js";
import type { ServerOptions } from "../config/server-options.js";
import { ApiError } from "./api-error.js";

/**
 * A share may hold this many times what it leaves free. So a slow pipeline takes at most three quarters of a bound, a
 * second one three quarters of the rest, and so on. Switches divide their packet buffers by the same rule.
 */
const HELD_PER_FREE = 3;

type Bounds = Pick<ServerOptions, "maxRequests" | "maxWaitingBytes">;

interface Usage {
  requests: number;
  sizeBytes: number;
}

export class Admission implements Usage {
  requests = 0;
  sizeBytes = 0;
  readonly #shares = new Map<string, AdmissionShare>();

  constructor(readonly bounds: Bounds) {}

  /** Returns the share of a subject, such as `Pipeline "orders"`. One that `isAlone` has no other to leave room for. */
  findShare(subject: string, isAlone: boolean): AdmissionShare {
    if (!this.#shares.has(subject)) this.#shares.set(subject, new AdmissionShare(this, subject));
    const share = this.#shares.get(subject)!;
    share.isAlone = isAlone;
    return share;
  }
}

/** The part of the bounds that one pipeline or table holds. */
export class AdmissionShare implements Usage {
  requests = 0;
  sizeBytes = 0;
  isAlone = false;
  readonly #errors: Record<`${"all" | "own"}${"Requests" | "Bytes"}`, ApiError>;

  constructor(
    private readonly all: Admission,
    subject: string,
  ) {
    const [requests, bytes] = [groupDigits(all.bounds.maxRequests), formatSize(all.bounds.maxWaitingBytes)];
    const createError = (problem: string): ApiError => new ApiError("overloaded", `${problem}. Try again shortly.`);
    this.#errors = {
      allRequests: createError(`${requests} requests are under way (server.maxRequests)`),
      allBytes: createError(`${bytes} of requests are waiting (server.maxWaitingBytes)`),
      ownRequests: createError(`${subject} has its share of ${requests} requests under way (server.maxRequests)`),
      ownBytes: createError(`${subject} has its share of ${bytes} of requests waiting (server.maxWaitingBytes)`),
    };
  }

  /** Returns the error that a request would get now. Checking before the body is read makes load shedding cheap. */
  check(sizeBytes: number): ApiError | undefined {
    const free = this.all.bounds.maxRequests - this.all.requests - 1;
    if (free < 0) return this.#errors.allRequests;
    if (this.requests > 0 && this.#isTooMuch(this.requests + 1, free)) return this.#errors.ownRequests;
    return this.#checkBytes(sizeBytes, 0);
  }

  /** Reserves more bytes for a body that already has `reservedBytes`, or returns an error if they do not fit. */
  reserve(sizeBytes: number, reservedBytes = 0): ApiError | undefined {
    const apiError = this.#checkBytes(sizeBytes, reservedBytes);
    if (apiError === undefined) this.#add(0, sizeBytes);
    return apiError;
  }

  release(sizeBytes: number): void {
    this.#add(0, -sizeBytes);
  }

  /** Counts a request, and returns a function that ends that and may be called again. @throws ApiError */
  enter(sizeBytes = 0): () => void {
    const apiError = this.check(sizeBytes);
    if (apiError !== undefined) throw apiError;
    this.#add(1, 0);
    let held = 1;
    return () => {
      this.#add(-held, 0);
      held = 0;
    };
  }

  /**
   * Counts a request until `work` settles or the caller goes. Its body counts until `work` settles, since it is held
   * until then. @throws ApiError if the server is overloaded.
   */
  async run<Result>(sizeBytes: number, caller: Caller, work: () => Promise<Result>): Promise<Result> {
    const leave = this.enter(sizeBytes);
    caller.onGone?.(leave);
    this.#add(0, sizeBytes);
    try {
      return await work();
    } finally {
      this.release(sizeBytes);
      leave();
    }
  }

  /** The only body in flight always fits, so that no setting can refuse it for ever. */
  #checkBytes(sizeBytes: number, reservedBytes: number): ApiError | undefined {
    if (this.all.sizeBytes === reservedBytes) return undefined;
    const free = this.all.bounds.maxWaitingBytes - this.all.sizeBytes - sizeBytes;
    if (free < 0) return this.#errors.allBytes;
    const isTooMuch = this.sizeBytes > reservedBytes && this.#isTooMuch(this.sizeBytes + sizeBytes, free);
    return isTooMuch ? this.#errors.ownBytes : undefined;
  }

  #isTooMuch(held: number, free: number): boolean {
    return !this.isAlone && held > free * HELD_PER_FREE;
  }

  #add(requests: number, sizeBytes: number): void {
    this.requests += requests;
    this.sizeBytes += sizeBytes;
    this.all.requests += requests;
    this.all.sizeBytes += sizeBytes;
  }
}

import { formatSize } from "../base/units.js";
import { groupDigits } from "../base/wording.js";
import type { ServerOptions } from "../config/server-options.js";
import { ApiError } from "./api-error.js";

/** Admission control: limits the requests in flight and the bytes of their bodies, across HTTP and gRPC together. */
export class Admission {
  requests = 0;
  sizeBytes = 0;
  readonly #tooManyRequests: ApiError;
  readonly #tooManyBytes: ApiError;

  constructor(private readonly options: Pick<ServerOptions, "maxRequests" | "maxWaitingBytes">) {
    const requests = `${groupDigits(options.maxRequests)} requests are under way (server.maxRequests)`;
    const bytes = `${formatSize(options.maxWaitingBytes)} of requests are waiting (server.maxWaitingBytes)`;
    this.#tooManyRequests = new ApiError("overloaded", `${requests}. Try again shortly.`);
    this.#tooManyBytes = new ApiError("overloaded", `${bytes}. Try again shortly.`);
  }

  /** Returns the error that a request would get now. Checking before the body is read makes load shedding cheap. */
  check(sizeBytes: number): ApiError | undefined {
    if (this.requests >= this.options.maxRequests) return this.#tooManyRequests;
    return this.#fits(sizeBytes, 0) ? undefined : this.#tooManyBytes;
  }

  /** Reserves more bytes for a body that already has `reservedBytes`, or returns an error if they do not fit. */
  reserve(sizeBytes: number, reservedBytes = 0): ApiError | undefined {
    if (!this.#fits(sizeBytes, reservedBytes)) return this.#tooManyBytes;
    this.sizeBytes += sizeBytes;
    return undefined;
  }

  release(sizeBytes: number): void {
    this.sizeBytes -= sizeBytes;
  }

  /** Counts a request and its body until `work` settles. @throws ApiError if the server is overloaded. */
  async run<Result>(sizeBytes: number, work: () => Promise<Result>): Promise<Result> {
    const apiError = this.check(sizeBytes);
    if (apiError !== undefined) throw apiError;
    this.requests++;
    this.sizeBytes += sizeBytes;
    try {
      return await work();
    } finally {
      this.sizeBytes -= sizeBytes;
      this.requests--;
    }
  }

  /** Checks the byte limit. The only body in flight always fits, so that no setting can refuse it for ever. */
  #fits(sizeBytes: number, reservedBytes: number): boolean {
    return this.sizeBytes === reservedBytes || this.sizeBytes + sizeBytes <= this.options.maxWaitingBytes;
  }
}

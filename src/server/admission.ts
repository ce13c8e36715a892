import { formatSize } from "../base/units.js";
import { groupDigits } from "../base/wording.js";
import type { ServerOptions } from "../config/server-options.js";
import { ApiError } from "./api-error.js";

/** Bounds the requests under way and their bodies, on both protocols together. */
export class Admission {
  requests = 0;
  sizeBytes = 0;
  readonly #tooMany: ApiError;
  readonly #tooMuch: ApiError;

  constructor(private readonly options: Pick<ServerOptions, "maxRequests" | "maxWaitingBytes">) {
    const overloaded = (problem: string): ApiError => new ApiError("overloaded", `${problem}. Try again shortly.`);
    this.#tooMany = overloaded(`${groupDigits(options.maxRequests)} requests are under way (server.maxRequests)`);
    this.#tooMuch = overloaded(
      `${formatSize(options.maxWaitingBytes)} of requests are waiting (server.maxWaitingBytes)`,
    );
  }

  /** What a request would be told now. Asking before its body is read makes a refusal cheap. */
  check(sizeBytes: number): ApiError | undefined {
    if (this.requests >= this.options.maxRequests) return this.#tooMany;
    return this.#fits(sizeBytes, 0) ? undefined : this.#tooMuch;
  }

  /** Counts more bytes of a body that has `heldBytes` counted already, unless they are refused. */
  hold(sizeBytes: number, heldBytes = 0): ApiError | undefined {
    if (!this.#fits(sizeBytes, heldBytes)) return this.#tooMuch;
    this.sizeBytes += sizeBytes;
    return undefined;
  }

  release(sizeBytes: number): void {
    this.sizeBytes -= sizeBytes;
  }

  /** Counts a request and its body for as long as its work takes. @throws ApiError */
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

  /** A body that is alone always fits, so that no setting refuses it for ever. */
  #fits(sizeBytes: number, heldBytes: number): boolean {
    return this.sizeBytes === heldBytes || this.sizeBytes + sizeBytes <= this.options.maxWaitingBytes;
  }
}

// NDJSON in and out, at the pace of the slower side.

import type { ServerResponse } from "node:http";
import type { FastifyReply } from "fastify";
import { RecordError } from "../../base/errors.js";
import { formatDuration } from "../../base/units.js";
import type { ByteBatch } from "../../batches/byte-batch.js";
import type { CompiledPipeline } from "../../engine/compiled-pipeline.js";
import type { InFlightBatch } from "../../model/batch.js";
import type { Input } from "../../model/io.js";
import { formatWithRejects } from "../../runtime/rejects.js";
import { createJsonInput } from "../../streams/text-input.js";
import { ApiError } from "../api-error.js";
import type { Service } from "../service.js";
import { NDJSON_TYPE } from "./body.js";

/**
 * Many clients read nothing until they have sent everything. So that they and the server do not wait for each other,
 * a stream may get this far ahead of its reader, and all streams together that far.
 */
const AHEAD = { eachBytes: 2 ** 25, allBytes: 2 ** 27 };

export class NdjsonStreams {
  #unreadBytes = 0;
  /** What ends each stream that is under way. */
  readonly #stops = new Set<(apiError: ApiError) => void>();

  constructor(private readonly service: Service) {}

  /** Ends every stream with an `_error` line. */
  stopAll(apiError: ApiError): void {
    for (const stop of this.#stops) stop(apiError);
  }

  /** A failure before the first line is thrown, and one after it is the last line. */
  async pump(compiled: CompiledPipeline, reply: FastifyReply): Promise<void> {
    const { service } = this;
    const {
      raw: response,
      request: { raw: request },
    } = reply;
    const text = createJsonInput(request.iterator({ destroyOnReturn: false }), service.limits, "ndjson");
    let [inside, isBlocked] = [0, false];
    const counted: Input<ByteBatch> = {
      close: text.close,
      async read(max) {
        const inputBatch = await text.read(max);
        inside += inputBatch?.count ?? 0;
        return inputBatch;
      },
    };
    const run = compiled.start(counted);
    let failure: { readonly error: unknown } | undefined;
    // The events inside still finish, so that each is accounted for.
    const stop = (error: unknown): void => {
      failure ??= { error };
      run.finish();
    };
    const onQuiet = (): void => {
      if (isBlocked) response.destroy();
      else if (inside === 0)
        stop(
          new ApiError(
            "stalled",
            `Nothing came for ${formatDuration(service.options.stallTimeout)} (server.stallTimeout).`,
          ),
        );
      else response.setTimeout(service.options.stallTimeout);
    };
    response.on("timeout", onQuiet).once("close", () => stop(undefined));
    this.#stops.add(stop);
    try {
      for await (const inFlight of run.batches()) {
        inside -= inFlight.indexes.length;
        const outage = [...inFlight.failures.values()].find((problem) => !(problem instanceof RecordError));
        const written = failure === undefined ? this.#write(reply, inFlight) : undefined;
        // The socket may read the results for long yet, so `#write` releases them.
        run.complete(inFlight, { keepsResults: true });
        if (outage !== undefined) stop(outage);
        isBlocked = written !== undefined;
        await written;
        isBlocked = false;
        // Its `close` comes only after all the events that are at hand.
        if (response.destroyed) stop(undefined);
      }
    } catch (error) {
      stop(error);
    }
    this.#stops.delete(stop);
    response.off("timeout", onQuiet);
    if (failure !== undefined) discardRest(request);
    if (response.destroyed) return void reply.hijack();
    if (failure !== undefined && !response.headersSent) throw failure.error;
    begin(reply).end(failure && `${JSON.stringify(service.explain(failure.error))}\n`);
  }

  /** If the reader must catch up first, it gives what to wait for. */
  #write(reply: FastifyReply, inFlight: InFlightBatch<ByteBatch>): Promise<void> | undefined {
    const lines = formatWithRejects(inFlight);
    if (lines.length === 0) return undefined;
    const response = begin(reply);
    this.#unreadBytes += lines.length;
    const written = new Promise<void>((resolve) => {
      const done = (): void => {
        response.off("close", done);
        resolve();
      };
      response.once("close", done).write(lines, (error) => {
        if (!error) inFlight.batch.release();
        done();
      });
    }).then(() => {
      this.#unreadBytes -= lines.length;
    });
    return response.writableLength > AHEAD.eachBytes || this.#unreadBytes > AHEAD.allBytes ? written : undefined;
  }
}

function begin(reply: FastifyReply): ServerResponse {
  if (!reply.raw.headersSent) reply.hijack().raw.setMaxListeners(0).writeHead(200, { "content-type": NDJSON_TYPE });
  return reply.raw;
}

/** A client that is still sending must be able to finish, or it may never read the error. */
function discardRest(request: FastifyReply["request"]["raw"]): void {
  request.removeAllListeners("readable").resume();
}

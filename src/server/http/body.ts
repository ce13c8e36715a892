// Reading a request's body, within its bounds.
import type { IncomingMessage } from "node:http";
import type { Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import { concat } from "../../base/pool.js";
import { formatDuration, formatSize } from "../../base/units.js";
import { quote } from "../../base/wording.js";
import { stripByteOrderMark } from "../../formats/encodings.js";
import { ApiError } from "../api-error.js";
import type { Service } from "../service.js";

export const JSON_TYPE = "application/json";
export const NDJSON_TYPE = "application/x-ndjson";

/** @throws ApiError unless it is JSON or, where that is allowed, NDJSON. */
export function requireBodyFormat({ headers }: IncomingMessage, takesLines: boolean): "json" | "ndjson" {
  const { "content-type": type = "", "content-encoding": coding = "identity" } = headers;
  if (!/^(identity|gzip)$/i.test(coding))
    throw wrongType(`The Content-Encoding cannot be ${quote(coding)}. Use gzip, or none.`);
  if (type === JSON_TYPE || /^application\/([\w.-]+\+)?json *(;|$)/i.test(type)) return "json";
  if (takesLines && /^application\/(x-)?(ndjson|jsonl|jsonlines) *(;|$)/i.test(type)) return "ndjson";
  const problem = type === "" ? "There is no Content-Type" : `The Content-Type cannot be ${quote(type)}`;
  throw wrongType(`${problem}. Use ${JSON_TYPE}${takesLines ? ` or ${NDJSON_TYPE}` : ""}.`);
}

/** As UTF-8, in a borrowed buffer. What comes after a refusal is dropped, so that the client gets to read it. @throws ApiError */
export async function readBody(request: IncomingMessage, service: Service): Promise<Buffer> {
  const { maxBodyBytes } = service.options;
  const declaredBytes = Number(request.headers["content-length"] ?? 0);
  const apiError = declaredBytes > maxBodyBytes ? tooLarge(maxBodyBytes) : service.admission.check(declaredBytes);
  if (apiError !== undefined) throw apiError;
  return stripByteOrderMark(await gather(request, service));
}

/** Bytes count only once they have come and are unpacked, so a client that promises much and sends little holds up no other. */
function gather(request: IncomingMessage, { options, admission, engine }: Service): Promise<Buffer> {
  const { maxBodyBytes, stallTimeout } = options;
  const gunzip = /gzip/i.test(request.headers["content-encoding"] ?? "") ? request.pipe(createGunzip()) : undefined;
  const text: Readable = gunzip ?? request;
  return new Promise((resolve, reject) => {
    let chunks: Buffer[] | undefined = [];
    let sizeBytes = 0;
    const end = (apiError?: ApiError): void => {
      if (chunks === undefined) return;
      if (apiError === undefined) resolve(chunks.length === 1 ? chunks[0]! : concat(chunks));
      else reject(apiError);
      chunks = undefined;
      admission.release(sizeBytes);
      cancel();
      if (gunzip !== undefined) request.unpipe(gunzip.destroy()).resume();
    };
    const cancel = engine.runtime.clock.after(stallTimeout, () =>
      end(new ApiError("stalled", `The body took more than ${formatDuration(stallTimeout)} (server.stallTimeout).`)),
    );
    text.on("end", end).on("data", (chunk: Buffer) => {
      if (chunks === undefined) return;
      const apiError =
        sizeBytes + chunk.length > maxBodyBytes ? tooLarge(maxBodyBytes) : admission.hold(chunk.length, sizeBytes);
      if (apiError !== undefined) return end(apiError);
      sizeBytes += chunk.length;
      chunks.push(chunk);
    });
    gunzip?.on("error", () => end(new ApiError("bad-request", "The gzip data is damaged or cut short.")));
    request.on("error", () => end(new ApiError("bad-request", "The body was cut off.")));
    // Unheard, the socket's own timeout could close it just before the client is told why.
    request.on("timeout", () => {});
  });
}

function tooLarge(maxBytes: number): ApiError {
  return new ApiError(
    "too-large",
    `The body is larger than ${formatSize(maxBytes)} (server.maxBodyBytes). Send less at once, or stream it as NDJSON.`,
  );
}

function wrongType(message: string): ApiError {
  return new ApiError("wrong-content-type", message);
}

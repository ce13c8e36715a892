// Spans through OpenTelemetry's API. Nothing is loaded or traced unless the user has registered an SDK.

import type { Attributes, Context, Span, SpanKind } from "@opentelemetry/api";
import type { TraceContext } from "../base/caller.js";
import { getMessage } from "../base/errors.js";
import { loadOpenTelemetry } from "../base/lazy-packages.cjs";
import type { SourceRequest } from "../base/runtime-context.js";
import { redactSecrets } from "../base/secrets.js";
import { hasTracerProvider } from "../io/net/private-apis.js";

/** The span of a request to the sidecar, or of a call to the library. */
export interface RequestSpan {
  readonly trace: TraceContext;
  /** `failure` is the message of an error that was not the caller's own fault. */
  end(attributes: Attributes, failure?: string): void;
}

/** Starts the span of a request, under the one that its headers name. Returns undefined if it is not recorded. */
export function startServerSpan(name: string, readHeaders: () => object): RequestSpan | undefined {
  if (!hasTracerProvider()) return undefined;
  const { context, propagation, trace, ROOT_CONTEXT, SpanKind } = loadOpenTelemetry();
  // An instrumentation of HTTP or gRPC has already read the headers.
  const parent = trace.getActiveSpan() ? context.active() : propagation.extract(ROOT_CONTEXT, readHeaders());
  return startSpan(name, SpanKind.SERVER, parent);
}

/** Starts the span of a call, under the caller's active span. Returns undefined if it is not recorded. */
export function startCallSpan(name: string): RequestSpan | undefined {
  if (!hasTracerProvider()) return undefined;
  const { context, SpanKind } = loadOpenTelemetry();
  return startSpan(name, SpanKind.INTERNAL, context.active());
}

/** Traces a request to a source. Callers share it, so it is the child of the first one's span, and links to the others. */
export async function traceSourceRequest<Result>(request: SourceRequest, send: () => Promise<Result>): Promise<Result> {
  const { table, source, keyCount, traces } = request;
  const [first, ...others] = traces;
  if (first === undefined) return send();
  const { context, trace, ROOT_CONTEXT, SpanKind } = loadOpenTelemetry();
  const attributes = { "sidejoin.table": table, "sidejoin.source": redactSecrets(source), "sidejoin.keys": keyCount };
  const options = { kind: SpanKind.CLIENT, attributes, links: others.map((other) => ({ context: other })) };
  const span = trace
    .getTracer("sidejoin")
    .startSpan(`lookup ${table}`, options, trace.setSpanContext(ROOT_CONTEXT, first));
  try {
    const result = await context.with(trace.setSpan(ROOT_CONTEXT, span), send);
    endSpan(span, undefined);
    return result;
  } catch (error) {
    endSpan(span, getMessage(error));
    throw error;
  }
}

function startSpan(name: string, kind: SpanKind, parent: Context): RequestSpan | undefined {
  const span = loadOpenTelemetry().trace.getTracer("sidejoin").startSpan(name, { kind }, parent);
  if (!span.isRecording()) return undefined;
  const { traceId, spanId, traceFlags } = span.spanContext();
  return {
    trace: { traceId, spanId, traceFlags },
    end: (attributes, failure) => endSpan(span.setAttributes(attributes), failure),
  };
}

function endSpan(span: Span, failure: string | undefined): void {
  if (failure !== undefined) span.setStatus({ code: loadOpenTelemetry().SpanStatusCode.ERROR, message: failure });
  span.end();
}

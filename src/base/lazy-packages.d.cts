export function loadRe2(): typeof import("re2js");
export function loadOpenTelemetry(): typeof import("@opentelemetry/api");

// The packages that are loaded on first use, by code that cannot wait for an import. This file is CommonJS because
// `require` is the one synchronous way to load a package that a bundler can follow.
exports.loadRe2 = () => require("re2js");
exports.loadOpenTelemetry = () => require("@opentelemetry/api");

// Every kind of sink, under the name that `type` gives it.

export { fileSink as file } from "./file/sink.js";
export { kafkaSink as kafka } from "./kafka/kinds.js";
export { tableSink as table } from "./table-sink.js";

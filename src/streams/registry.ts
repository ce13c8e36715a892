import * as z from "zod";
import { listSchemas } from "../base/options.js";
import type { InputPlan, SinkPlan, StreamKind } from "./contract.js";
import { fileSink } from "./file/sink.js";
import * as inputs from "./input-kinds.js";
import { kafkaSink } from "./kafka/kinds.js";
import * as sinks from "./sink-kinds.js";

export const inputOptions = z.discriminatedUnion("type", listSchemas(inputs));
export const outputOptions = z.discriminatedUnion("type", listSchemas(sinks));
export const rejectsOptions = z.discriminatedUnion("type", [fileSink.options, kafkaSink.options]);

export function findInputKind({ type }: z.output<typeof inputOptions>): StreamKind<InputPlan> {
  return { ...inputs }[type];
}

export function findSinkKind({ type }: z.output<typeof outputOptions>): StreamKind<SinkPlan> {
  return { ...sinks }[type];
}

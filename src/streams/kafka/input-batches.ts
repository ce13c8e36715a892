// A topic's records as frames of JSON, and as events.

import { isSpace, upTo } from "../../base/bytes.js";
import { createReject, RecordError } from "../../base/errors.js";
import type { Limits } from "../../base/memory-budget.js";
import { giveBack } from "../../base/pool.js";
import { ByteBatch } from "../../batches/byte-batch.js";
import { rejectOfFrame } from "../../batches/input-batches.js";
import type { Frames } from "../../formats/frames.js";
import { framesAt } from "../../formats/json/request-frames.js";
import { TOMBSTONE } from "../../formats/json/validation.js";
import type { InputBatch } from "../../model/batch.js";
import { type LogRecords, NullFlag } from "../../model/log-records.js";

/** A zero, and the schema's number. */
const REGISTRY_LEAD_BYTES = 5;

export function framesOfRecords({ bytes, values, nulls, faults: unread }: LogRecords, maxBytes: number): Frames {
  const spans = values.slice();
  const faults = new Map(unread);
  for (let i = 0; i < nulls.length; i++) {
    let start = spans[i * 2]!;
    let end = spans[i * 2 + 1]!;
    if (nulls[i]! & NullFlag.value) faults.set(i, TOMBSTONE);
    else if (bytes[start] === 0 && end - start >= REGISTRY_LEAD_BYTES)
      faults.set(i, framed(bytes.readUInt32BE(start + 1)));
    while (start < end && isSpace(bytes[start])) spans[i * 2] = ++start;
    while (start < end && isSpace(bytes[end - 1])) spans[i * 2 + 1] = --end;
  }
  const frames = framesAt(bytes, spans, maxBytes);
  return faults.size === 0 ? frames : { ...frames, faults: new Map([...frames.faults, ...faults]) };
}

export function arrivalOfRecords(records: LogRecords, { maxEventBytes, maxDepth }: Limits): InputBatch<ByteBatch> {
  const { topic, partition, bytes, values, offsets } = records;
  const { spans, faults } = framesOfRecords(records, maxEventBytes);
  let held = offsets.length;
  return {
    batch: new ByteBatch(bytes, spans, upTo(held), { faults, maxDepth }),
    records,
    rejectOf(event, fault) {
      const { _error, _input } = rejectOfFrame({ bytes, spans: values }, event, fault);
      return createReject({ ..._error, topic, partition, offset: offsets[event]! }, _input);
    },
    release(events) {
      held -= events;
      if (held === 0) giveBack(bytes);
    },
  };
}

function framed(schema: number): RecordError {
  const problem = `It is in a schema registry's framing (schema ${schema}), as Avro and Protobuf are`;
  return new RecordError("invalid-json", `${problem}. sidejoin reads only plain JSON.`);
}

import { NO_BYTES, type Spans } from "../../base/bytes.js";
import type { Clock } from "../../base/clock.js";
import { type Reject, SidejoinError } from "../../base/errors.js";
import { EXCERPT_BYTES } from "../../base/memory-budget.js";
import { frameLines } from "../../formats/json/framing.js";
import type { Output } from "../../model/io.js";
import { type LogWriter, NullFlag } from "../../model/log-records.js";

/** Writes rejects to a topic. A reject that is too large for the topic keeps only the start of its `_input`. */
export function createRejectsOutput(writer: LogWriter, clock: Clock): Output {
  const send = (bytes: Buffer, spans: Spans): Promise<ReadonlyMap<number, string>> => {
    const count = spans.length / 2;
    const none = { bytes: NO_BYTES, spans: new Uint32Array(spans.length) };
    const nulls = new Uint8Array(count).fill(NullFlag.key);
    const timestamps = new Float64Array(count).fill(Math.floor(clock.wallTime()));
    return writer.write({ keys: none, values: { bytes, spans }, headers: none, nulls, timestamps, origin: undefined });
  };
  const sendTruncated = async (text: string, maxLength: number): Promise<void> => {
    const { _error, _input } = JSON.parse(text) as Reject;
    const truncated = { _error: { ..._error, isCut: true }, _input: _input.slice(0, maxLength).toWellFormed() };
    const bytes = Buffer.from(JSON.stringify(truncated));
    const reason = (await send(bytes, Uint32Array.of(0, bytes.length))).get(0);
    if (reason !== undefined && maxLength === 0) throw new SidejoinError(`A reject cannot be written. ${reason}`);
    if (reason !== undefined) await sendTruncated(text, 0);
  };
  return {
    async write(lines) {
      const { bytes, spans } = frameLines(lines, Infinity);
      const refused = [...(await send(bytes, spans)).keys()];
      const texts = refused.map((i) => bytes.toString("utf8", spans[i * 2], spans[i * 2 + 1]));
      await Promise.all(texts.map((text) => sendTruncated(text, EXCERPT_BYTES)));
    },
    close: () => writer.close(),
  };
}

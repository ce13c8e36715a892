import { RecordError } from "../../base/errors.js";
import { Op, type Rows } from "../../model/row.js";
import { Status } from "../../model/status.js";
import type { Frames } from "../frames.js";
import { pickJson } from "../json/text.js";
import type { RowOrigin } from "../rows/row-writer.js";
import { canal } from "./canal.js";
import { CdcDecoder, type CdcSpec } from "./cdc-decoder.js";
import { debezium } from "./debezium/debezium.js";
import { PLACEHOLDER } from "./debezium/toast.js";
import { maxwell } from "./maxwell.js";
import type { ChangeOptions } from "./options.js";

/** Decodes a log's records into changes, in order and each with its op. The result may share the frames' bytes. */
export type ChangeDecoder = (frames: Frames, origin: RowOrigin) => Rows;

const CDC_FORMATS = { debezium, canal, maxwell };

/** Creates the decoder for a `changeFormat`. For `plain`, the normalizer must be set up to read ops. */
export function createChangeDecoder(
  { changeFormat = "plain", changeTable }: ChangeOptions,
  spec: Omit<CdcSpec, "table">,
): ChangeDecoder {
  if (changeFormat === "plain") return createPlainDecoder(spec);
  const decoder = new CdcDecoder(CDC_FORMATS[changeFormat], { ...spec, table: changeTable });
  return (frames, origin) => decoder.decode(frames, origin);
}

function createPlainDecoder({ normalizer, warn }: Pick<CdcSpec, "normalizer" | "warn">): ChangeDecoder {
  let hasWarned = false;
  return (frames, origin) => {
    if (!hasWarned && frames.bytes.includes(PLACEHOLDER)) {
      hasWarned = true;
      warn(`a row has ${PLACEHOLDER} in place of a value. Set changeFormat: debezium, which keeps the last value.`);
    }
    const rows = normalizer.normalize(frames, origin);
    const { keys, ops } = rows;
    const first = keys.statuses.findIndex((status, row) => status === Status.noKey && ops![row] !== Op.delete);
    if (first < 0) return rows;
    const likely = guessFormat(frames.bytes.subarray(frames.spans[first * 2], frames.spans[first * 2 + 1]));
    if (likely === undefined) return rows;
    const problem = `The change has no ${normalizer.keyShape.columns.join(" or no ")}, the table's key`;
    const fault = new RecordError("invalid-key", `${problem}. It looks like changeFormat: ${likely}.`);
    return { ...rows, faults: new Map([...rows.faults, [first, fault]]) };
  };
}

function guessFormat(record: Buffer): keyof typeof CDC_FORMATS | undefined {
  const [op, wrappedOp, source, isDdl, data, type] =
    pickJson(record, ["op"], ["payload", "op"], ["source"], ["isDdl"], ["data"], ["type"]) ?? [];
  if (wrappedOp || (op && source)) return "debezium";
  return isDdl ? "canal" : data && type ? "maxwell" : undefined;
}

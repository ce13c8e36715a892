import { RecordError } from "../../base/errors.js";
import { Op, type Rows } from "../../model/row.js";
import { Status } from "../../model/status.js";
import type { Frames } from "../frames.js";
import { pick } from "../json/text.js";
import type { RowNormalizer } from "../rows/normalizer.js";
import type { RowOrigin } from "../rows/row-writer.js";
import { canal } from "./canal.js";
import { CdcDecoder, type CdcSpec } from "./cdc-decoder.js";
import { debezium } from "./debezium/debezium.js";
import { PLACEHOLDER } from "./debezium/toast.js";
import { maxwell } from "./maxwell.js";
import type { ChangeOptions } from "./options.js";

/** Makes changes of a log's records, in their order. Their bytes may be the frames' own. Every one has its op. */
export type ChangeDecoder = (frames: Frames, origin: RowOrigin) => Rows;

const CDC_FORMATS = { debezium, canal, maxwell };

/** In the plain format, the shaper must read ops. */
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
    return decodePlain(frames, origin, normalizer);
  };
}

function decodePlain(frames: Frames, origin: RowOrigin, normalizer: RowNormalizer): Rows {
  const rows = normalizer.normalize(frames, origin);
  const first = rows.keys.statuses.findIndex((status, row) => status === Status.noKey && rows.ops![row] !== Op.delete);
  const likely =
    first < 0 ? undefined : formatOf(frames.bytes.subarray(frames.spans[first * 2], frames.spans[first * 2 + 1]));
  if (likely === undefined) return rows;
  const problem = `The change has no ${normalizer.keyShape.columns.join(" or no ")}, the table's key`;
  const fault = new RecordError("invalid-key", `${problem}. It looks like changeFormat: ${likely}.`);
  return { ...rows, faults: new Map([...rows.faults, [first, fault]]) };
}

function formatOf(record: Buffer): keyof typeof CDC_FORMATS | undefined {
  const [op, wrappedOp, source, isDdl, data, type] =
    pick(record, ["op"], ["payload", "op"], ["source"], ["isDdl"], ["data"], ["type"]) ?? [];
  if (wrappedOp || (op && source)) return "debezium";
  return isDdl ? "canal" : data && type ? "maxwell" : undefined;
}

import { RecordError } from "../../base/errors.js";
import { quote } from "../../base/wording.js";
import { Op } from "../../model/row.js";
import type { CdcRecord } from "./contract.js";

/** One log often holds the changes of a whole database, whose tables all have an `id`. */
export class TableFilter {
  /** The first two that have come. */
  readonly #seen: string[] = [];

  constructor(
    private readonly wanted: string | undefined,
    private readonly warn: (message: string) => void,
  ) {}

  /** Undefined for a record of another table. */
  apply(read: CdcRecord | RecordError | undefined): CdcRecord | RecordError | undefined {
    if (read === undefined || read instanceof RecordError) return read;
    const name = read.table.filter((part) => part !== undefined).join(".");
    if (this.wanted !== undefined) return `.${name}`.endsWith(`.${this.wanted}`) ? read : this.#passOver(name);
    const seen = this.#seen;
    if (!seen.includes(name) && seen.length < 2) seen.push(name);
    if (seen.length < 2) return read;
    const problem = `its log has the changes of several tables, such as ${quote(seen[0]!)} and ${quote(seen[1]!)}`;
    if (read.op === Op.truncate)
      return new RecordError("invalid-event", `It empties ${quote(name)}, and ${problem}. Set changeTable.`);
    this.warn(`${problem}. Unless they are shards of one, set changeTable.`);
    return read;
  }

  /** A name that is misspelled would leave the table empty, with no other sign. */
  #passOver(name: string): undefined {
    if (this.#seen.length > 0) return;
    this.#seen.push(name);
    this.warn(
      `passing over the changes of ${quote(name)}, and of any other table but ${quote(this.wanted!)} (changeTable).`,
    );
  }
}

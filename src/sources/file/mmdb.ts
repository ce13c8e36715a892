// A MaxMind database (MMDB) as a table of networks. Its own search tree answers, since millions of networks share a few
// records, and as rows they would take a hundred times the file's size.

import { LRUCache } from "lru-cache";
import { Reader, type Response } from "mmdb-lib";
import { ByteWriter } from "../../base/bytes.js";
import { getMessage, SidejoinError } from "../../base/errors.js";
import type { NetworkPrefix } from "../../base/ip-addresses.js";
import { ADDRESS_BYTES, formatNetwork, getPrefixLength, IPV6, readNetwork } from "../../base/ip-addresses.js";
import { isPlainObject, stringify } from "../../base/json.js";
import { borrowWords } from "../../base/pool.js";
import { asSentence } from "../../base/wording.js";
import { formatBinary } from "../../formats/rows/types.js";
import type { PackedRows } from "../../model/answers.js";
import { createKey } from "../../model/key.js";
import type { Probe } from "../../model/probe.js";
import { releaseRows } from "../../model/row.js";
import type { SourceIndex } from "../../model/source.js";
import type { SourceContext } from "../context.js";

const CACHED_RECORDS = 10_000;
/** How many networks are tried in the search for a sample row. */
const MAX_SAMPLE_STEPS = 10_000;

export class MmdbIndex implements SourceIndex {
  readonly sizeBytes: number;
  /** The nodes of the search tree, which are about as many as the networks. */
  readonly entryCount: number;
  readonly #reader: Reader<Response>;
  /** The JSON members of each cached record, without the braces. */
  readonly #members = new WeakMap<object, string>();
  readonly #address = Buffer.alloc(ADDRESS_BYTES);
  #isReleased = false;

  /** @throws SidejoinError if the bytes are not a database, or do not fit `limits.memory`. */
  constructor(
    bytes: Buffer,
    description: string,
    private readonly context: SourceContext,
  ) {
    try {
      this.#reader = new Reader(bytes, { cache: new LRUCache({ max: CACHED_RECORDS }) });
      if (!(this.#reader.metadata.searchTreeSize < bytes.length)) throw new Error("its search tree is cut short");
      this.first();
    } catch (cause) {
      throw new SidejoinError(`${description} is not a whole MaxMind database: ${asSentence(getMessage(cause))}`, {
        cause,
      });
    }
    [this.sizeBytes, this.entryCount] = [bytes.length, this.#reader.metadata.nodeCount];
    context.runtime.memory.reserve(this.sizeBytes);
  }

  read({ bytes, bounds, count }: Probe): PackedRows {
    const rows: string[] = [];
    const counts = borrowWords(count).fill(0);
    for (let slot = 0; slot < count; slot++) {
      // The library would also find `10.1` and `10.1.2.999`, and miss an IPv4-mapped address.
      const prefix = readNetwork(bytes, bounds[slot]!, bounds[slot + 1]!, this.#address, 0);
      const found = prefix === undefined ? undefined : this.#find(prefix);
      if (found?.row !== undefined) {
        rows.push(found.row);
        counts[slot] = 1;
      }
    }
    return this.#pack(rows, counts);
  }

  first(): ReturnType<SourceIndex["first"]> {
    for (let step = 0, next = 0; step < MAX_SAMPLE_STEPS && next < 2 ** 32; step++) {
      this.#address.writeUInt32BE(next);
      const { row, network, bits } = this.#find(32)!;
      if (row !== undefined)
        return { key: createKey([network]), row: this.#pack([row], Uint32Array.of(1)).bytes.toString() };
      next += 2 ** (32 - bits);
    }
    return undefined;
  }

  release(): void {
    if (!this.#isReleased) this.context.runtime.memory.release(this.sizeBytes);
    this.#isReleased = true;
  }

  /** Looks up `#address`, which may itself be a network with this prefix. */
  #find(
    prefix: NetworkPrefix,
  ): { readonly row: string | undefined; readonly network: string; readonly bits: number } | undefined {
    const isIPv6 = prefix >= IPV6;
    if (isIPv6 && this.#reader.metadata.ipVersion === 4) return undefined;
    const address = this.#address.subarray(0, isIPv6 ? ADDRESS_BYTES : 4);
    const text = isIPv6 ? address.toString("hex").replace(/.{4}(?!$)/g, "$&:") : address.join(".");
    const [record, bits] = this.#reader.getWithPrefixLength(text);
    if (record === null || bits > getPrefixLength(prefix)) return { row: undefined, network: "", bits };
    const masked = address.map((byte, i) => byte & (0xff00 >> Math.max(0, Math.min(bits - i * 8, 8))));
    const network = formatNetwork(masked, isIPv6 ? IPV6 + bits : bits);
    const key = JSON.stringify(this.context.normalizer.keyShape.columns[0]);
    return { row: `{${key}:"${network}"${this.#formatMembers(record)}}`, network, bits };
  }

  #formatMembers(record: unknown): string {
    if (!isPlainObject(record)) return `,"value":${stringify(encodeBytes(record))}`;
    if (!this.#members.has(record)) {
      const own = Object.entries(record).filter(([name]) => name !== this.context.normalizer.keyShape.columns[0]);
      this.#members.set(
        record,
        own.map(([name, value]) => `,${JSON.stringify(name)}:${stringify(encodeBytes(value))}`).join(""),
      );
    }
    return this.#members.get(record)!;
  }

  /** Applies `columns` to the rows, and gives them in order to the slots whose count is 1. */
  #pack(texts: readonly string[], counts: Uint32Array): PackedRows {
    const { normalizer } = this.context;
    const rows = normalizer.normalize(normalizer.toFrames(texts, Infinity), { locate: () => "a record" });
    const out = new ByteWriter(rows.bytes.length);
    const spans = borrowWords(counts.length * 2);
    for (let slot = 0, row = 0; slot < counts.length; row += counts[slot++]!) {
      spans[slot * 2] = out.length;
      if (counts[slot] === 1) out.slice(rows.bytes, rows.spans[row * 2]!, rows.spans[row * 2 + 1]!);
      spans[slot * 2 + 1] = out.length;
    }
    releaseRows(rows);
    return { bytes: out.written(), spans, counts };
  }
}

/** Turns the byte strings in a value into base64, as in every other source. */
function encodeBytes(value: unknown): unknown {
  if (value instanceof Uint8Array) return formatBinary(value, undefined);
  if (Array.isArray(value)) return value.map(encodeBytes);
  if (!isPlainObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([name, member]) => [name, encodeBytes(member)]));
}

import type { KeyMatch } from "../../model/key.js";
import { networks } from "./networks.js";
import type { PrefixCodec } from "./prefixes.js";
import { PrefixIndex } from "./prefixes.js";
import { textPrefixes } from "./text-prefixes.js";

const CODECS: Partial<Record<KeyMatch, PrefixCodec>> = { cidr: networks, prefix: textPrefixes };

/** Returns the index for a table whose keys are prefixes of some kind. */
export function createPrefixIndex(match: KeyMatch, prefixes?: readonly number[]): PrefixIndex | undefined {
  const codec = CODECS[match];
  return codec && new PrefixIndex(codec, prefixes);
}

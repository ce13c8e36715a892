import { quote } from "../../base/wording.js";
import { formatObject, type JsonMember } from "../json/text.js";
import { convertValue, DEFAULT_DIALECT } from "../rows/types.js";

/** Converts a non-null JSON value. Throws on a type mismatch, with a `RecodeError` if it can say more. */
export type Recoder = (json: string) => string;
export type Recoders = ReadonlyMap<string, Recoder>;

/** Converts a number that was sent as text. Any other value is returned unchanged. */
export const recodeNumber: Recoder = (json) => convertValue(json, "number", DEFAULT_DIALECT) ?? json;

/** Collects the recoders of the columns that have one. */
export function createRecoders(entries: readonly (readonly [column: string, Recoder | undefined])[]): Recoders {
  return new Map(entries.filter((entry): entry is [string, Recoder] => entry[1] !== undefined));
}

/** An error whose message says what is wrong with a column's value. */
export class RecodeError extends Error {}

/** Formats the members as a JSON object, recoding those that have a recoder. @throws RecodeError */
export function recode(members: ReadonlyMap<string, string>, recoders: Recoders): string {
  const recoded = Array.from(members, ([name, json]): JsonMember => {
    try {
      return [name, json === "null" ? json : (recoders.get(name)?.(json) ?? json)];
    } catch (error) {
      if (error instanceof RecodeError) throw error;
      throw new RecodeError(`The column ${quote(name)} is not of the type that its schema gives.`);
    }
  });
  return formatObject(recoded);
}

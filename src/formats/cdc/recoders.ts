import { quote } from "../../base/wording.js";
import { formatObject } from "../json/text.js";

/** From JSON that is not null to JSON. It throws if the value is not of its type, or a `RecodeError` that says more. */
export type Recoder = (json: string) => string;
export type Recoders = ReadonlyMap<string, Recoder>;

export function createRecoders<Item>(
  items: Iterable<Item>,
  entryOf: (item: Item) => [string, Recoder | undefined],
): Recoders {
  return new Map(Array.from(items, entryOf).filter((entry): entry is [string, Recoder] => entry[1] !== undefined));
}

/** Its message says what is wrong with a column's value. */
export class RecodeError extends Error {}

/** An object with these members, some of them recoded. @throws RecodeError */
export function recode(members: ReadonlyMap<string, string>, recoders: Recoders): string {
  return formatObject(
    Array.from(members, ([name, json]) => {
      try {
        return [name, json === "null" ? json : (recoders.get(name)?.(json) ?? json)];
      } catch (error) {
        if (error instanceof RecodeError) throw error;
        throw new RecodeError(`The column ${quote(name)} is not of the type that its schema gives.`);
      }
    }),
  );
}

import { objectOf } from "../formats/json-text.js";

/** From JSON that is not null to JSON. It throws if the value is not of its type. */
export type Recoder = (json: string) => string;
export type Recoders = ReadonlyMap<string, Recoder>;

export function recodersWith<Item>(
  items: Iterable<Item>,
  entryOf: (item: Item) => [string, Recoder | undefined],
): Recoders {
  return new Map(Array.from(items, entryOf).filter((entry): entry is [string, Recoder] => entry[1] !== undefined));
}

/** An object with these members, some of them recoded. @throws Error, whose message is the name of one that cannot be. */
export function recode(members: ReadonlyMap<string, string>, recoders: Recoders): string {
  return objectOf(
    Array.from(members, ([name, json]) => {
      try {
        return [name, json === "null" ? json : (recoders.get(name)?.(json) ?? json)];
      } catch {
        throw new Error(name);
      }
    }),
  );
}

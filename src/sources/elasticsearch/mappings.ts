// How the indices map their fields. `_field_caps` needs only the read privilege, and works on Serverless too.
import { RequestError } from "../../base/errors.js";
import { ignoreRefusal } from "./client.js";
import type { Documents } from "./documents.js";

/** The types of the fields that one index maps, by their full names. */
export type FieldTypes = ReadonlyMap<string, string>;

interface FieldCapabilities {
  readonly indices: readonly string[];
  /** By field and type. `indices` is left out where all have that type. */
  readonly fields: Readonly<Record<string, Readonly<Record<string, { readonly indices?: readonly string[] }>>>>;
  readonly failures?: readonly unknown[];
}

interface Mapping {
  readonly ignore_above?: number;
  readonly dynamic?: string;
  readonly dynamic_templates?: readonly object[];
  readonly properties?: Readonly<Record<string, Mapping>>;
  readonly fields?: Readonly<Record<string, Mapping>>;
}

/** By index. */
export type Mappings = Readonly<Record<string, { readonly mappings: Mapping }>>;

/** By index. A name may end in `*`. */
export async function readFieldTypes(
  documents: Documents,
  names: readonly string[],
  signal: AbortSignal,
): Promise<Map<string, FieldTypes>> {
  const querystring = { fields: names.join(), include_unmapped: true };
  const { indices, fields, failures } = await documents.ask<FieldCapabilities>("GET", "_field_caps", signal, {
    querystring,
  });
  if (failures?.length) throw new RequestError("some of its indices did not tell their fields.");
  const byIndex = new Map(indices.map((index) => [index, new Map<string, string>()]));
  for (const [field, types] of Object.entries(fields)) {
    for (const [type, own] of Object.entries(types))
      for (const index of type === "unmapped" ? [] : (own.indices ?? indices)) byIndex.get(index)?.set(field, type);
  }
  return byIndex;
}

/** The parts that a `filter_path` names. Undefined for a user without the privilege `view_index_metadata`. */
export function readMappings(documents: Documents, filter: string, signal: AbortSignal): Promise<Mappings | undefined> {
  return documents
    .ask<Mappings>("GET", "_mapping", signal, { querystring: { filter_path: filter } })
    .catch(ignoreRefusal);
}

export function findFieldMapping(parent: Mapping | undefined, name: string): Mapping | undefined {
  for (const [child, mapping] of Object.entries({ ...parent?.properties, ...parent?.fields })) {
    const found =
      name === child
        ? mapping
        : name.startsWith(`${child}.`) && findFieldMapping(mapping, name.slice(child.length + 1));
    if (found) return found;
  }
  return undefined;
}

/**
 * Maps some fields as `double` before they are first written. Dynamic mapping would make a field `long` if its first
 * value is whole, and index 5.99 as 5 from then on. An index that maps a field, or has rules of its own for new ones, is
 * left alone, and so is one that the user may not manage.
 */
export async function mapAsDoubles(documents: Documents, names: readonly string[], signal: AbortSignal): Promise<void> {
  if (names.length === 0) return;
  await documents.createIndex(signal);
  const rules = await readMappings(documents, "*.mappings.dynamic,*.mappings.dynamic_templates", signal);
  const hasRules = ({ mappings }: Mappings[string]): boolean =>
    Boolean(mappings.dynamic_templates?.length) || String(mappings.dynamic ?? true) !== "true";
  if (rules === undefined || Object.values(rules).some(hasRules)) return;
  const indices = [...(await readFieldTypes(documents, names, signal)).values()];
  const unmapped = names.filter((name) => indices.every((types) => !types.has(name)));
  const body = { properties: Object.fromEntries(unmapped.map((name) => [name, { type: "double" }])) };
  if (unmapped.length > 0) await documents.ask("PUT", "_mapping", signal, { body }).catch(ignoreRefusal);
}

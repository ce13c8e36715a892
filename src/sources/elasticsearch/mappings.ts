// Reads and sets field mappings. `_field_caps` needs only the read privilege, and works on Serverless too.
import { RequestError } from "../../base/errors.js";
import { ignorePermanentError } from "./client.js";
import type { Documents } from "./documents.js";

/** The types of the fields that one index maps, by their full names. */
export type FieldTypes = ReadonlyMap<string, string>;

interface FieldCapabilities {
  readonly indices: readonly string[];
  /** The capabilities by field and type. `indices` is left out where all indices have that type. */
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

/** The mappings by index name. */
export type Mappings = Readonly<Record<string, { readonly mappings: Mapping }>>;

/** Returns the types of the named fields, by index. A name may end in `*`. */
export async function readFieldTypes(
  documents: Documents,
  names: readonly string[],
  signal: AbortSignal,
): Promise<Map<string, FieldTypes>> {
  const querystring = { fields: names.join(), include_unmapped: true };
  const capabilities = await documents.request<FieldCapabilities>("GET", "_field_caps", signal, { querystring });
  const { indices, fields, failures } = capabilities;
  if (failures?.length) throw new RequestError("some of its indices did not report their fields.");
  const byIndex = new Map(indices.map((index) => [index, new Map<string, string>()]));
  for (const [field, types] of Object.entries(fields)) {
    for (const [type, capability] of Object.entries(types))
      for (const index of type === "unmapped" ? [] : (capability.indices ?? indices))
        byIndex.get(index)?.set(field, type);
  }
  return byIndex;
}

/** Returns the parts that a `filter_path` names, or undefined without the privilege `view_index_metadata`. */
export function readMappings(documents: Documents, filter: string, signal: AbortSignal): Promise<Mappings | undefined> {
  const querystring = { filter_path: filter };
  return documents.request<Mappings>("GET", "_mapping", signal, { querystring }).catch(ignorePermanentError);
}

export function findFieldMapping(parent: Mapping | undefined, name: string): Mapping | undefined {
  for (const [child, mapping] of Object.entries({ ...parent?.properties, ...parent?.fields })) {
    if (name === child) return mapping;
    const found = name.startsWith(`${child}.`) && findFieldMapping(mapping, name.slice(child.length + 1));
    if (found) return found;
  }
  return undefined;
}

/**
 * Maps some fields as `double` before they are first written. Dynamic mapping would make a field `long` if its first
 * value is an integer, and index 5.99 as 5 from then on. An index is left alone if it already maps the field, has its
 * own rules for new fields, or may not be managed by the user.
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
  if (unmapped.length > 0) await documents.request("PUT", "_mapping", signal, { body }).catch(ignorePermanentError);
}

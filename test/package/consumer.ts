// A user's program. package.test.ts compiles it strictly against the packed package, and runs it.
import { deepEqual } from "node:assert/strict";
import { type App, type Config, isReject, type Json, open, parse, type Reject, stringify } from "sidejoin";
import { createCache } from "sidejoin/cache";

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;

/** `typeOf(value).is<Type>()` compiles only if the value has exactly that type. */
function typeOf<Actual>(_value: Actual) {
  return { is<Expected>(..._mismatch: Same<Actual, Expected> extends true ? [] : [never]): void {} };
}

async function* orders() {
  yield { id: 1 };
}

const app = await open({
  tables: {
    products: { source: { type: "inline", rows: [{ id: 1, name: "kettle" }] }, key: "id" },
    reviews: { source: async (ids) => ids.map((id) => ({ id, stars: 5 })), key: "id", many: true },
  },
  pipelines: {
    orders: {
      steps: [
        { lookup: "products", by: "sku", into: "product", status: "state" },
        { lookup: "reviews", by: "sku" },
      ],
    },
    known: { steps: [{ lookup: "products", by: "items[*].sku", fields: { name: "title" }, how: "inner" }] },
    shipped: { join: { type: "pair", left: { by: "id", input: orders() }, right: { by: "order" } } },
    shaped: {
      steps: [
        { where: "qty > 0" },
        { lookup: "products", by: { expr: "sku + 0" }, into: "product" },
        { set: { total: "qty * 2", "user.copy": "qty" } },
        { drop: ["user.phone", "sku"] },
      ],
    },
    chosen: { steps: [{ select: { id: "id", buyer: "user.name", twice: "id * 2" } }] },
    listed: { steps: [{ select: ["id", "user.name"] }, { set: { flag: true }, when: "id > 1" }] },
    lines: { steps: [{ unnest: "items", into: "item" }, { drop: "items" }] },
    mapped: { steps: [{ map: async (event: { n: number }) => (event.n > 0 ? { twice: event.n * 2 } : null) }] },
  },
});

const order = await app.pipeline("orders").enrich({ sku: 1 });
typeOf(order.sku).is<number>();
typeOf(order.product?.name).is<string | undefined>();
typeOf(order.reviews[0]?.stars).is<number | undefined>();
typeOf(order.state).is<"found" | "missing" | "stale" | "fallback" | "failed">();
deepEqual(order, { sku: 1, product: { id: 1, name: "kettle" }, state: "found", reviews: [{ id: "1", stars: 5 }] });

const known = await app.pipeline("known").enrich({ items: [{ sku: 1 }] });
typeOf(known).is<{ items: { sku: number; title: string }[] } | null>();

const user = { name: "a", phone: "1" };
const shaped = await app.pipeline("shaped").enrich({ sku: 1, qty: 2, user });
typeOf(shaped?.user).is<{ name: string; copy: number } | undefined>();
typeOf(shaped?.total).is<Json | undefined>();
typeOf("" as keyof NonNullable<typeof shaped>).is<"qty" | "user" | "product" | "total">();
typeOf(await app.pipeline("chosen").enrich({ id: 1, user })).is<{ id: number; buyer: string; twice: Json }>();
typeOf(await app.pipeline("listed").enrich({ id: 1, user })).is<{
  id: number;
  user: { name: string };
  flag?: boolean;
}>();
for await (const line of app.pipeline("lines").run([{ id: 1, items: [{ n: 1 }] }]))
  typeOf(line).is<{ id: number; item: { n: number } }>();

const [mapped] = await app.pipeline("mapped").enrichAll([{ n: 2 }]);
if (isReject(mapped)) typeOf(mapped).is<Reject>();
else typeOf(mapped).is<{ twice: number } | null | undefined>();

for await (const pair of app.pipeline("shipped").run({ right: [{ order: 1 }] })) {
  typeOf(pair.left.id).is<number>();
  typeOf(pair.right?.order).is<Json | undefined>();
}

// @ts-expect-error There is no such pipeline.
export const misnamed = () => app.pipeline("order");
// @ts-expect-error There is no such kind of source.
export const misspelled = () => open({ tables: { t: { source: { type: "fiel", path: "t.csv" }, key: "id" } } });

await app.close();

const keyed = await open({
  tables: {
    plain: {
      source: (ids) => {
        typeOf(ids).is<string[]>();
        return [];
      },
      key: "id",
      types: { other: "integer" },
    },
    typed: { source: (ids) => ids.map((id) => ({ id, kind: typeof id })), key: "id", types: { id: "integer" } },
    pairs: {
      source: (ids) => {
        typeOf(ids).is<[number | bigint, string][]>();
        return [];
      },
      key: ["a", "b"],
      types: { a: "integer" },
    },
    narrow: { source: (ids: number[]) => ids.map((id) => ({ id })), key: ["id"], types: { id: "integer" } },
  },
  pipelines: { p: { steps: [{ lookup: "typed", by: "k", how: "inner" }] } },
});
deepEqual((await keyed.pipeline("p").enrich({ k: "7" }))?.typed.kind, "number");
await keyed.close();

export const untyped = () =>
  // @ts-expect-error Without types, the keys are strings.
  open({ tables: { t: { source: (ids: number[]) => ids.map((id) => ({ id })), key: "id" } } });
export const mistyped = () =>
  // @ts-expect-error With them, they are not.
  open({
    tables: { t: { source: (ids: string[]) => ids.map((id) => ({ id })), key: "id", types: { id: "integer" } } },
  });

const declared: Config = { tables: { t: { source: (ids) => ids.map((id) => ({ id: id.trim() })), key: "id" } } };
const loose = { tables: { t: { source: async (ids: string[]) => ids.map((id) => ({ id })), key: "id" } } };
export const others = async (either: string | Config) => {
  typeOf(await open("sidejoin.yaml")).is<App>();
  typeOf(await open(either)).is<App>();
  typeOf(await open(declared)).is<App<Config>>();
  typeOf(await open<Config>(declared)).is<App<Config>>();
  await open(JSON.parse("{}"));
  await open({ pipelines: {} });
  await open(loose);
};

const cache = createCache({ expireAfterWrite: "10m", load: async (key: string) => key.length });
typeOf(await cache.get("four")).is<number | undefined>();
typeOf(parse("1")).is<Json>();
console.log(stringify([await cache.get("four"), parse("9007199254740993")]));

export const withPlugins = () =>
  open({
    tables: {
      t: { source: { get: (ids) => ids.map((id) => ({ id, size: id.length })), close() {} }, key: "id" },
      u: { source: { scan: () => [{ id: 1 }] }, key: "id" },
    },
  });

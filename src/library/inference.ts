// Infers the type of an enriched event from a config that is written in code. Anything that cannot be inferred, such as
// the columns of a file, is `Json`.
import type { Fields, Json, JsonObject } from "../base/json.js";
import type { StatusName } from "../model/status.js";

/** The type of an `Event` after it has passed through `Steps`. */
export type Enriched<Event, Steps, Tables> = Steps extends readonly [infer Step, ...infer Rest]
  ? Enriched<AfterStep<Event, Step, Tables>, Rest, Tables>
  : Steps extends readonly []
    ? Event
    : Fields;

/** A result of a join with these options. The join has serialized its events to JSON and parsed them again. */
export type Joined<Join> = Join extends { type: "cogroup" }
  ? { left: EventOf<Join, "left">[]; right: EventOf<Join, "right">[]; key: Json; window: Window }
  : Join extends { type: infer Type }
    ? Flatten<
        {
          left: EventOf<Join, "left"> | (Join extends { how: "right" | "full" } ? null : never);
          right: EventOf<Join, "right"> | (Join extends { how: "left" | "full" } | { type: "pair" } ? null : never);
        } & (Type extends "window"
          ? { window: Window }
          : Type extends "regular"
            ? { _op: "insert" | "delete" }
            : unknown)
      >
    : Fields;

type Window = { start: number; end: number };
type EventOf<Join, Side extends string> =
  Join extends Record<Side, { input: AsyncIterable<infer Event extends object>; changeFormat?: "plain" }>
    ? Widen<Event>
    : JsonObject;

/** `null` if one of the steps can filter events, and otherwise `never`. */
export type Filtered<Steps> = Steps extends readonly (infer Step)[] ? FilteredBy<Step> : null;

type FilteredBy<Step> = Step extends { map: (event: never) => infer Result }
  ? Extract<Awaited<Result>, null>
  : Step extends { lookup: string; how?: "left" }
    ? never
    : null;

type AfterStep<Event, Step, Tables> = Step extends { map: (event: never) => infer Result }
  ? NonNullable<Awaited<Result>>
  : Step extends { lookup: infer Name extends keyof Tables }
    ? WithStatus<WithRow<Event, Step, Tables[Name]>, Step>
    : Fields;

type WithStatus<Event, Step> = Step extends { status: infer Path }
  ? SetPath<Event, Beside<Step, Path>, StatusName>
  : Event;

type WithRow<Event, Step, Table> = Step extends { fields: infer Copies }
  ? SetPath<Event, Beside<Step, "">, Copied<Copies, RowOf<Table>, MissOf<Step, Json>>>
  : SetPath<Event, IntoOf<Step>, Collected<Step, IntoOf<Step>, AnswerOf<Step, Table>>>;

type IntoOf<Step> = Step extends { into: infer Path } ? Path : Step extends { lookup: infer Name } ? Name : never;

type AnswerOf<Step, Table> = [Table, Step] extends [{ many: true }, { lookup: string; explode?: false }]
  ? readonly RowOf<Table>[] | DefaultOf<Step> | Passed<Step>
  : RowOf<Table> | MissOf<Step, DefaultOf<Step>>;

type Passed<Step> = Step extends { onError: "pass" } ? null : never;
type DefaultOf<Step> = Step extends { default: infer Value } ? Widen<Value> : never;
type MissOf<Step, Default> =
  Passed<Step> | (Step extends { how: "inner" } ? never : Step extends { default: unknown } ? Default : null);

type Copied<Copies, Row, Miss> = Copies extends readonly (infer Column extends string)[]
  ? { [Name in Column]: ColumnOf<Row, Name> | Miss }
  : { -readonly [Name in keyof Copies as Copies[Name] & string]: ColumnOf<Row, Name> | Miss };

type ColumnOf<Row, Name> = Name extends keyof Row ? Row[Name] : Json;

/** The part of a step's `by` up to its last wildcard, with a dot. */
type RangeOf<Step> = Step extends { by: infer By }
  ? WildcardPrefix<By extends readonly (infer Path)[] ? Path : By>
  : never;
type WildcardPrefix<Path> = Path extends `${infer Head}[*]${infer Tail}`
  ? `${Head}[*]${[WildcardPrefix<Tail>] extends [never] ? "." : WildcardPrefix<Tail>}`
  : never;

/** The path at which `fields` and `status` are written: beside the key. */
type Beside<Step, Path> = [RangeOf<Step>] extends [never]
  ? Path
  : Path extends `${string}[*]${string}`
    ? Path
    : `${RangeOf<Step>}${Path & string}`;
type Collected<Step, Path, Value> = [RangeOf<Step>] extends [never]
  ? Value
  : Path extends `${string}[*]${string}`
    ? Value
    : Value[];

/** `Target` with a value at a path. An empty path merges the value's fields in. */
type SetPath<Target, Path, Value> = Path extends ""
  ? MergeFields<Target, Value>
  : Path extends `${infer Head}.${infer Tail}`
    ? Head extends `${infer Name}[*]`
      ? MergeFields<Target, Record<Name, SetPath<ElementOf<MemberOf<Target, Name>>, Tail, Value>[]>>
      : PutName<Target, Head, SetPath<MemberOf<Target, Head>, Tail, Value>>
    : PutName<Target, Path, Value>;

type PutName<Target, Name, Value> = Name extends `${string}[${string}`
  ? Target & Fields
  : MergeFields<Target, Record<Name & string, Value>>;
type MemberOf<Target, Name> = Name extends keyof Target ? NonNullable<Target[Name]> : unknown;
type ElementOf<List> = List extends readonly (infer Element)[] ? Element : unknown;
type MergeFields<Old, New> = Flatten<{ [Name in keyof Old as Name extends keyof New ? never : Name]: Old[Name] } & New>;
type Flatten<Value> = { [Name in keyof Value]: Value[Name] } & {};

type RowOf<Table> = Readonly<
  Kept<
    Table,
    Table extends { types: infer Types } ? MergeFields<SourceRow<Table>, TypedColumns<Types>> : SourceRow<Table>
  >
>;

type Kept<Table, Row> = Table extends { columns: readonly (infer Column extends string)[]; key: infer Key }
  ? { [Name in Column | ((Key extends readonly (infer Part)[] ? Part : Key) & string)]: ColumnOf<Row, Name> }
  : Row;

type SourceRow<Table> = Table extends { source: { rows: readonly (infer Row)[] } }
  ? Widen<Row>
  : Table extends { source: (...parameters: never) => infer Result }
    ? Widen<NonNullable<ElementOf<Awaited<Result>>>>
    : JsonObject;

interface TypeMap {
  string: string;
  integer: number | bigint;
  number: number | bigint;
  boolean: boolean;
  timestamp: string;
  date: string;
  json: Json;
  uuid: string;
  int32: number;
  int64: number | bigint;
  double: number;
}

type TypedColumns<Types> = { [Name in keyof Types]: ValueOfTyping<Types[Name]> | null };
export type ValueOfTyping<Typing> = TypeMap[TypeNameOf<Typing> & keyof TypeMap];
type TypeNameOf<Typing> = Typing extends { type: infer Name } ? Name : Typing;

/** A value as it comes back from JSON, without the literal types that a config in code has. */
type Widen<Value> = Value extends string | Date
  ? string
  : Value extends number
    ? number
    : Value extends bigint
      ? number | bigint
      : Value extends boolean
        ? boolean
        : Value extends readonly (infer Element)[]
          ? readonly Widen<Element>[]
          : Value extends object
            ? { readonly [Name in keyof Value]: Widen<Value[Name]> }
            : Value;

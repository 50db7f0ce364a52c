import type { Duration } from '../common/duration.js';
import type { GroupKeyName, KeyValue, SourceValue, TypedKeyName } from '../keys/types.js';
import type { BatchCall } from '../load/types.js';

/** An aggregate or a connection: one result for each group of a non-unique key. */
export interface GroupAnswerOptions<
  Result = unknown,
  Per = string,
  Context = unknown,
  Value = KeyValue,
> {
  /** The non-unique key whose groups it is about. That needs no batch function of its own. */
  readonly per: Per;
  /** Gives one result per value, by position. An `Error` fails its own value. A drop-in loader may bring its own. */
  load?(
    values: readonly Value[],
    call: BatchCall<Context>,
  ): PromiseLike<ArrayLike<Result | Error>> | ArrayLike<Result | Error>;
  /** Default: the type's. A connection also ends with the first of its rows. */
  readonly ttl?: Duration;
}

type Maybe<Value> = Value | null | undefined;

/** A page of rows. All that it has beside them, such as cursors and `pageInfo`, is kept as given. */
export type Connection<Row = object> =
  | { readonly edges: Maybe<readonly Maybe<{ readonly node: Maybe<Row> }>[]> }
  | { readonly nodes: Maybe<readonly Maybe<Row>[]> };

/** The key that is named as `per` types the batch function's values. */
type PerAnyGroup<Result, Keys, Context> =
  | GroupAnswerOptions<Result, Exclude<GroupKeyName<Keys>, TypedKeyName<Keys>>, Context>
  | {
      [Per in TypedKeyName<Keys>]: Per extends GroupKeyName<Keys>
        ? GroupAnswerOptions<Result, Per, Context, SourceValue<Keys[Per]>>
        : never;
    }[TypedKeyName<Keys>];

export type AggregateDeclarations<Keys, Context> = Readonly<
  Record<string, PerAnyGroup<unknown, Keys, Context>>
>;

/** The rows themselves may be the `edges`. An edge with a `node` must not be inferred as the row. */
type Page<Row> = Connection<Row> | { readonly edges: Maybe<readonly Maybe<NoInfer<Row>>[]> };

// The index signature lets an object literal have `pageInfo` and whatever else.
type AnyConnection<Row> = Page<Row> | (Page<Row> & { readonly [other: string]: unknown });

export type ConnectionDeclarations<Row, Keys, Context> = Readonly<
  Record<string, PerAnyGroup<Maybe<AnyConnection<Row>>, Keys, Context>>
>;

/** A type's keys, with an entry for each aggregate and connection whose name is known. */
export type WithSummaries<Row, Keys, Aggregates, Connections> = [
  Named<Aggregates> | Named<Connections>,
] extends [never]
  ? Keys
  : Keys & Entries<Aggregates, unknown> & Entries<Connections, Connection<Row> | null>;

type Named<Declarations> = string extends keyof Declarations ? never : keyof Declarations;

type Entries<Declarations, Unloaded> = {
  readonly [Name in Named<Declarations>]: {
    unique: false;
    per: Declarations[Name] extends { per: infer Per } ? Per : never;
    result: Declarations[Name] extends { load(...args: never): infer Results }
      ? ResultIn<Awaited<Results>>
      : Unloaded;
  };
};

export type ResultIn<Results> =
  Results extends ArrayLike<infer Result>
    ? NullForUndefined<Exclude<Awaited<Result>, Error>>
    : never;

type NullForUndefined<Result> = Result extends undefined ? null : Result;

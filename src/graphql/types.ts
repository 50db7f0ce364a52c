import type { GraphQLFieldResolver } from 'graphql';
import type { CacheOptions } from '../cache/options.js';
import type {
  AggregateDeclarations,
  ConnectionDeclarations,
  WithSummaries,
} from '../cache/summary-types.js';
import type { IfTyped, KeyDeclarations } from '../keys/types.js';
import type { BatchFunction, BatchFunctions, RefreshOptions } from '../load/types.js';
import type { Loaders } from '../loader/create-loaders.js';

/** `createCache`'s options, any of which directives or `defaults` may give instead. */
export interface TypeOptions<Row extends object = object, Context = unknown, Keys = unknown>
  extends Partial<
    Omit<
      CacheOptions<
        Row,
        KeyDeclarations<Row>,
        Context,
        AggregatesOf<Keys, Context>,
        ConnectionsOf<Row, Keys, Context>
      >,
      'load' | 'refresh'
    >
  > {
  /** One batch function for all keys, or one per key name. Drop-in loaders may bring their own. */
  load?: BatchFunction<Row, Context> | BatchFunctions<Row, Keys, Context>;
  /** Merged with `refreshAfter` of `@cacheOptions`, and with `defaults.refresh`. */
  refresh?: Partial<RefreshOptions<Context>>;
}

type AggregatesOf<Keys, Context> = IfTyped<
  Keys,
  AggregateDeclarations<Keys, Context>,
  AggregateDeclarations<KeyDeclarations, Context>
>;

type ConnectionsOf<Row, Keys, Context> = IfTyped<
  Keys,
  ConnectionDeclarations<Row, Keys, Context>,
  ConnectionDeclarations<Row, KeyDeclarations, Context>
>;

/** What the directives cannot say: each type's batch functions, its scope and its other options. */
export interface SchemaCacheOptions<Rows = AnyRows, Context = unknown, Keys = object> {
  /** Options by type name. They win over the type's directives. */
  types?: {
    readonly [Name in keyof Rows]?: TypeOptions<Rows[Name] & object, Context, Option<Keys, Name>>;
  };
  /** Options for every cached type. Its directives win over them. */
  defaults?: Omit<TypeOptions<object, Context>, 'name' | 'aggregates' | 'connections' | 'feed'>;
  /**
   * Hands on the signal that aborts a request's reads. Directives and references call it each time
   * they read. A request's loaders call it once per type, on first use, and `type(name)` never.
   */
  signal?(context: Context): AbortSignal | null | undefined;
  /**
   * For a transaction that outlasts a mutation's resolver: is handed what `@cacheInvalidate` has
   * just done, or a feed's sync, to run after the commit. `invalidate` never rejects.
   */
  afterCommit?(context: Context, invalidate: () => Promise<void>): unknown;
}

/** The options of a schema cache's `apply`. */
export interface ApplyOptions<Context = unknown> {
  /**
   * Required if the cache resolves any field or federation reference, since the server's own checks
   * do not run for those. `'public'` says that none needs one. A function is called once for each,
   * and gives its resolver: one that runs the checks and then `resolve`, or `resolve` itself.
   */
  guard?: 'public' | Guard<Context>;
}

/** Declared as a method, so that a function written for its own type of context is accepted. */
type Guard<Context> = {
  guard(
    resolve: GraphQLFieldResolver<unknown, Context>,
    field: { readonly coordinate: string; readonly isRoot: boolean },
  ): GraphQLFieldResolver<unknown, Context>;
}['guard'];

/**
 * Infers `Given` and asks nothing of the value, so that a misspelt option is still an error. With
 * `unknown` in place of `object`, the compiler would widen each `per` to `string`.
 */
export type InferOnly<Given> = [Given] extends [never] ? Given : object;

/** `Keys`, with the aggregates and connections in `Types`: the `types` option as it was written. */
export type KeysWithSummaries<Rows, Keys, Types> = [Declaring<Types>] extends [never]
  ? Keys
  : {
      [Name in keyof Rows]: Name extends Declaring<Types>
        ? Summarized<
            RowOf<Rows[Name]>,
            KeysOfType<Rows, Keys, Name>,
            Option<Types[Name], 'aggregates'>,
            Option<Types[Name], 'connections'>
          >
        : KeysOfType<Rows, Keys, Name>;
    };

/** The names of the types that have any. */
type Declaring<Types> = {
  [Name in keyof Types]: [keyof Types[Name] & ('aggregates' | 'connections')] extends [never]
    ? never
    : Name;
}[keyof Types];

type Option<Options, Name> = Name extends keyof Options ? Options[Name] : unknown;

type Summarized<Row, Keys, Aggregates, Connections> = WithSummaries<
  Row,
  WithGroups<Keys, PerIn<Aggregates> | PerIn<Connections>>,
  Aggregates,
  Connections
>;

type PerIn<Declarations> = {
  [Name in keyof Declarations]: Declarations[Name] extends { per: infer Per extends string }
    ? string extends Per
      ? never
      : Per
    : never;
}[keyof Declarations];

/** A key that something is `per` cannot be unique. */
type WithGroups<Keys, Per extends string> = Omit<Keys, Per> & Record<Per, { unique: false }>;

/** One request's DataLoaders, by type name and key name: `loaders.User.email`. */
export type SchemaLoaders<Rows = AnyRows, Keys = unknown> = {
  readonly [Name in keyof Rows]: LoadersOf<RowOf<Rows[Name]>, KeysOfType<Rows, Keys, Name>>;
};

/** Where any name may be a key, as for an unknown row, the names that are known keep their types. */
type LoadersOf<Row, Keys> = string extends keyof Keys
  ? Loaders<Row, Keys> &
      Loaders<Row, { [By in keyof Keys as string extends By ? never : By]: Keys[By] }>
  : Loaders<Row, Keys>;

export type AnyRows = Record<string, object>;

/** A row type that was neither given nor inferred is any object. */
export type RowOf<Given> = [Given] extends [object] ? Given : object;

/** The compiler cannot read directives, so unless told it takes each property for a unique key. */
export type KeysOfType<Rows, Keys, Name extends keyof Rows> = Name extends keyof Keys
  ? Keys[Name]
  : [keyof Rows[Name]] extends [never]
    ? KeyDeclarations
    : Record<keyof Rows[Name] & string, true>;

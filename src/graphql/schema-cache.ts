import { type GraphQLSchema, isSchema } from 'graphql';
import type { EntityCache } from '../cache/entity-cache.js';
import { badOption } from '../common/options.js';
import type { CacheStats } from '../memory/stats.js';
import { guardingOfApply } from './guard.js';
import { parseSchemaSettings } from './options.js';
import { copySchema } from './schema/copy.js';
import { SchemaEngine } from './schema-engine.js';
import type {
  AnyRows,
  ApplyOptions,
  InferOnly,
  KeysOfType,
  KeysWithSummaries,
  RowOf,
  SchemaCacheOptions,
  SchemaLoaders,
} from './types.js';

const engines = new WeakMap<object, SchemaEngine>();

/**
 * Makes the caches of a schema's types. `Rows` maps each type name to its row type. `Keys` maps a
 * type name to its key declarations, for a type that has a non-unique, composite or derived key.
 * With no type arguments, the rows, aggregates and connections are inferred from `types`.
 *
 * @example
 * ```ts
 * import { createSchemaCache } from 'keyloader/graphql';
 *
 * const cache = createSchemaCache({
 *   defaults: { scope: 'global', ttl: '5m' },
 *   types: { User: { load: { id: usersById, email: usersByEmail } } },
 * });
 * const served = cache.apply(schema, { guard: 'public' });
 * ```
 */
export function createSchemaCache<
  Rows = AnyRows,
  Context = unknown,
  Keys extends { [Name in keyof Keys]: Name extends keyof Rows ? object : never } = object,
  const Types = unknown,
>(
  options: SchemaCacheOptions<Rows, Context, NoInfer<Keys>> & { types?: InferOnly<Types> },
): SchemaCache<Rows, Context, KeysWithSummaries<Rows, Keys, Types>> {
  return new SchemaCache(new SchemaEngine(parseSchemaSettings(options as SchemaCacheOptions)));
}

/** @internal The inside of a schema cache, or undefined if the value is none. */
export function schemaEngineOf(cache: unknown): SchemaEngine | undefined {
  return engines.get(cache as object);
}

/** One cache for each cached type of a schema. `createSchemaCache` makes one. */
export class SchemaCache<Rows = AnyRows, Context = unknown, Keys = object> {
  readonly #engine: SchemaEngine;

  /** @internal */
  constructor(engine: SchemaEngine) {
    this.#engine = engine;
    engines.set(this, engine);
  }

  /**
   * A new schema, whose directives read and invalidate this cache. Set all resolvers first, and wrap
   * them afterwards as you like. It throws all mistakes at once.
   */
  apply(schema: GraphQLSchema, options?: ApplyOptions<Context>): GraphQLSchema {
    if (!isSchema(schema)) {
      throw badOption('apply: schema', 'a GraphQLSchema, as makeExecutableSchema() gives', schema);
    }
    const copy = copySchema(schema);
    this.#engine.applyInPlace(copy, guardingOfApply(options));
    return copy;
  }

  /** A type's cache. Until the cache has been applied, only of a type whose keys are all in code. */
  type<Name extends keyof Rows & string>(
    name: Name,
  ): EntityCache<RowOf<Rows[Name]>, KeysOfType<Rows, Keys, Name>, Context> {
    return this.#engine.cacheOf(name) as never;
  }

  /** A request's DataLoaders, each made on first use: `loaders.User.email.load(…)`. */
  loaders(context: Context): SchemaLoaders<Rows, Keys> {
    return this.#engine.loaders.of(context) as SchemaLoaders<Rows, Keys>;
  }

  /**
   * Hears of every type's failures that have no caller, such as a refresh's or an audit's, also of
   * types whose caches are yet to be made. Gives a function that unsubscribes.
   */
  on(event: 'error', listener: (error: Error, type: keyof Rows & string) => void): () => void {
    if (event !== 'error') {
      throw badOption('on: event', `"error" (a type's own cache has "change")`, event);
    }
    if (typeof listener !== 'function') throw badOption('on: listener', 'a function', listener);
    const stops: (() => void)[] = [];
    const stopWatching = this.watchTypes((cache, type) => {
      stops.push(cache.on('error', (error) => listener(error, type as keyof Rows & string)));
    });
    return () => {
      stopWatching();
      for (const stop of stops) stop();
    };
  }

  /** By type name. A type is listed once its cache exists. */
  stats(): Record<keyof Rows & string, CacheStats> {
    const entries = [...this.#engine.caches].map(([type, cache]) => [type, cache.stats()]);
    return Object.fromEntries(entries);
  }

  /** Flushes the writes of every type, and closes every type, even if some fail. */
  close(): Promise<void> {
    return this.#engine.close();
  }

  /** @internal Calls `watcher` for each type's cache, now or when it is made, until stopped. */
  watchTypes(watcher: (cache: EntityCache, type: string) => void): () => void {
    const { caches, watchers } = this.#engine;
    caches.forEach((cache, type) => void watcher(cache, type));
    watchers.add(watcher);
    return () => void watchers.delete(watcher);
  }
}

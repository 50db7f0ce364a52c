import type { AnswerCache, AnswerOf, KeyOf } from '../cache/answer-cache.js';
import { type EntityCache, engineOf } from '../cache/entity-cache.js';
import type { Returned } from '../cache/result-types.js';
import { badOption } from '../common/options.js';
import type { Grouping, KeyName, ResultOfKey, ValueOfKey } from '../keys/types.js';
import type { ReadOptions } from '../load/types.js';
import { checkReadOptions } from '../load/view.js';
import { CACHE_BATCH_FUNCTION, DataLoader } from './loader.js';

/** A DataLoader whose lists a generated resolver may return. */
export interface ListLoader<Value, Result> extends DataLoader<Value, Result> {
  /** The list for a key value. It is shared, and frozen. */
  load<Wanted = unknown>(value: Value): Promise<Returned<Result, Wanted>>;
}

/** A DataLoader for each key, aggregate and connection of a cache. */
export type Loaders<Row, Keys> = {
  readonly [By in KeyName<Keys>]: Keys[By] extends Grouping | { result: readonly unknown[] }
    ? ListLoader<ValueOfKey<Row, Keys, By>, ResultOfKey<Row, Keys, By>>
    : DataLoader<ValueOfKey<Row, Keys, By>, ResultOfKey<Row, Keys, By>>;
};

/** A DataLoader for each name in the `load` of a cache with no keys. */
export type AnswerLoaders<Loads> = {
  readonly [By in keyof Loads & string]: DataLoader<KeyOf<Loads[By]>, AnswerOf<Loads[By]>>;
};

/** One request's loaders, for the names in `load`. */
export function createLoaders<Loads, Context>(
  cache: AnswerCache<Loads, Context>,
  read?: ReadOptions<NoInfer<Context>>,
): AnswerLoaders<Loads>;
/** One request's loaders. A `filter` applies to all but the unique keys. */
export function createLoaders<Row extends object, Keys, Context>(
  cache: EntityCache<Row, Keys, Context>,
  read?: ReadOptions<NoInfer<Context>>,
): Loaders<Row, Keys>;
export function createLoaders(
  cache: Pick<EntityCache, 'name' | 'invalidateAll'>,
  read: ReadOptions = {},
): object {
  const engine = engineOf(cache);
  if (engine === undefined) {
    throw badOption('createLoaders: cache', 'what createCache() returns', cache);
  }
  checkReadOptions(`${cache.name}: createLoaders`, read);
  const loaders = engine.settings.keys.readable.map((key) => {
    const shared = { ...read, filter: key.unique ? undefined : read.filter, cache, by: key.name };
    return [key.name, new DataLoader(CACHE_BATCH_FUNCTION, { name: key.label, shared })];
  });
  return Object.fromEntries(loaders);
}

import type { KeyDeclarations } from '../keys/types.js';
import {
  type AnswerCache,
  type AnswerCacheOptions,
  type AnswerLoads,
  KeylessCache,
} from './answer-cache.js';
import { Engine } from './engine.js';
import { EntityCache } from './entity-cache.js';
import type { CacheOptions } from './options.js';
import { checkFitsRuntime } from './runtime-limits.js';
import { parseSettings } from './settings.js';
import type {
  AggregateDeclarations,
  ConnectionDeclarations,
  WithSummaries,
} from './summary-types.js';

/**
 * Makes a cache with no keys, through which any loader can be shared, whatever it loads. Make it once,
 * at start-up.
 *
 * @example
 * ```ts
 * import { createCache } from 'keyloader';
 * import DataLoader from 'keyloader/dataloader';
 *
 * const answers = createCache({ name: 'Answers', scope: 'global' });
 * // In each request:
 * const userById = new DataLoader(usersById, { shared: { cache: answers, by: 'userById', context } });
 * const ada = await userById.load(1);
 * ```
 */
export function createCache<
  Context = unknown,
  Loads extends AnswerLoads<Context> = AnswerLoads<Context>,
  Instance extends object = object,
  Kept extends object = object,
  Keys = undefined,
>(
  options: AnswerCacheOptions<Loads, Context, Instance, Kept> & { keys?: Keys },
  // With keys this signature is not even tried, so that a mistake is shown at its own option.
  ...nothing: [Keys] extends [undefined] ? [] : [never]
): AnswerCache<Loads, Context>;
/**
 * Makes the cache of one type of entity, which all requests of the process share. Make it once, at
 * start-up.
 *
 * @example
 * ```ts
 * import { createCache } from 'keyloader';
 *
 * const users = createCache({
 *   name: 'User',
 *   keys: { id: { valueType: 'int' }, email: { ignoreCase: true } },
 *   scope: 'global',
 *   load: { id: usersById, email: usersByEmail },
 * });
 * const ada = await users.get('email', 'Ada@example.com');
 * if (ada) await users.invalidate('id', ada.id);
 * ```
 */
export function createCache<
  Row extends object,
  const Keys extends KeyDeclarations<Row> = KeyDeclarations<Row>,
  Context = unknown,
  const Aggregates extends AggregateDeclarations<Keys, Context> = AggregateDeclarations<
    Keys,
    Context
  >,
  const Connections extends ConnectionDeclarations<Row, Keys, Context> = ConnectionDeclarations<
    Row,
    Keys,
    Context
  >,
  Kept extends object = Row,
>(
  options: CacheOptions<Row, Keys, Context, Aggregates, Connections, Kept>,
): EntityCache<Row, WithSummaries<Row, Keys, Aggregates, Connections>, Context>;
export function createCache(options: object, ..._nothing: unknown[]): object {
  const settings = parseSettings(options as CacheOptions);
  checkFitsRuntime(settings);
  const engine = new Engine(settings);
  return settings.keys.hasKeys ? new EntityCache(engine) : new KeylessCache(engine);
}

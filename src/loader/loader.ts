// Not a default import, which the declarations would pass on to users without `esModuleInterop`.
import BaseLoader = require('dataloader');

import { attempt } from '../common/errors.js';
import { afterTick } from '../common/time.js';
import { READS_WITH } from '../load/context-contents.js';
import { batchCalls } from '../load/nested-reads.js';
import type { BatchCall, BatchFunction, ReadOptions } from '../load/types.js';
import { isTooOld, loadUnshared, madeBy, primeUnshared } from './memos.js';
import { PrimedOnly } from './primed.js';
import { SharedKey } from './shared.js';

/** @internal Stands for "the cache's own batch function". */
export const CACHE_BATCH_FUNCTION = async (): Promise<never[]> => [];

// Not a `#private` field, which would keep the base class from being assignable to this one,
// and not a name, which a subclass might have too.
const SHARING = Symbol('keyloader');

interface Sharing<K, V, C> {
  readonly key: SharedKey;
  readonly primed: PrimedOnly<C, Promise<V>>;
  readonly cacheKeyFn: ((key: K) => C) | undefined;
}

/** Declared as a method, so that a function written for its own type of context is accepted. */
type SharedBatchLoadFn<K, V> = {
  load(keys: readonly K[], call: BatchCall): PromiseLike<ArrayLike<V | Error>>;
}['load'];

/**
 * The `dataloader` package's class, which the `shared` option puts a process-wide cache behind.
 *
 * @example
 * ```ts
 * import DataLoader from 'keyloader/dataloader';
 *
 * // Made for each request, as before. `users` is made once, by createCache.
 * const userById = new DataLoader(usersById, { shared: { cache: users, by: 'id', context } });
 * const ada = await userById.load(1);
 * ```
 */
export class DataLoader<K, V, C = K> extends BaseLoader<K, V, C> {
  /** @internal */
  declare readonly [SHARING]?: Sharing<K, V, C>;

  constructor(
    batchLoadFn: SharedBatchLoadFn<K, V>,
    options: DataLoader.Options<K, V, C> & { shared: DataLoader.SharedOptions },
  );
  constructor(batchLoadFn: DataLoader.BatchLoadFn<K, V>, options?: DataLoader.Options<K, V, C>);
  constructor(batchLoadFn: SharedBatchLoadFn<K, V>, options?: DataLoader.Options<K, V, C>) {
    const ownBatch = batchLoadFn as DataLoader.BatchLoadFn<K, V>;
    const sharing = sharingOf(ownBatch, options, () => this);
    super(
      sharing ? (keys) => loadBatch(sharing, keys) : ownBatch,
      sharing ? baseOptions(options ?? {}, sharing) : options,
    );
    if (sharing === undefined) return;
    Object.defineProperty(this, SHARING, { value: sharing });
    Object.defineProperty(this, READS_WITH, { value: options?.shared?.context });
  }

  /** @internal */
  override load(key: K): Promise<V> {
    const sharing = this[SHARING];
    if (key === null || key === undefined) return super.load(key);
    if (sharing !== undefined)
      return sharing.key.joinsBatch() ? super.load(key) : loadAtOnce(sharing, key);
    const caller = batchCalls.current;
    return caller ? loadUnshared(this, key, caller, () => super.load(key)) : super.load(key);
  }

  /** @internal */
  override loadMany(keys: ArrayLike<K>): Promise<(V | Error)[]> {
    const shared = this[SHARING]?.key;
    const loadMany = () => super.loadMany(keys);
    return shared?.loadsAtOnce ? shared.asOneRead(loadMany) : loadMany();
  }

  /** With `shared`, invalidates the entity for every request, unless a batch function calls it. */
  override clear(key: K): this {
    super.clear(key);
    const sharing = this[SHARING];
    if (key === null || key === undefined) sharing?.key.clearNameless(key as null | undefined);
    else sharing?.key.clear(key, sharing.cacheKeyFn?.(key));
    return this;
  }

  /**
   * With `shared`, invalidates the type for every request, or with a feed syncs that. In a batch
   * function it touches only this loader, which then takes nothing that was loaded before.
   */
  override clearAll(): this {
    this[SHARING]?.key.clearAll();
    return super.clearAll();
  }

  /**
   * Stays in this loader, since the row may be partial or uncommitted. `cache.set` shares one.
   * As in any DataLoader, it does nothing for a key whose row has been loaded: `clear` that first.
   */
  override prime(key: K, value: V | PromiseLike<V> | Error): this {
    const prime = (): this => super.prime(key, value);
    const sharing = this[SHARING];
    if (sharing === undefined) return primeUnshared(this, key, prime);
    const admitted = sharing.primed.admit(prime);
    if (admitted && batchCalls.current) madeBy.set(admitted, batchCalls.current.version);
    return this;
  }
}

export declare namespace DataLoader {
  /** As in the `dataloader` package: gives one result per key, in order. */
  export type BatchLoadFn<K, V> = BaseLoader.BatchLoadFn<K, V>;
  /** As in the `dataloader` package. With `shared`, it holds only what is primed. */
  export type CacheMap<K, V> = BaseLoader.CacheMap<K, V>;
  /** The `dataloader` package's options, and `shared`. */
  export type Options<K, V, C = K> = BaseLoader.Options<K, V, C> & {
    /** Reads through a process-wide cache, which asks the batch function only for its misses. */
    shared?: SharedOptions | undefined;
  };
  /** Which key of which cache a loader reads, and for whom. */
  export interface SharedOptions extends ReadOptions {
    /** What `createCache` or a schema cache's `type(name)` gives. */
    cache: { readonly name: string; invalidateAll(): Promise<void> };
    /** The key that this loader's keys are values of. In a cache with no keys, a name for the loader. */
    by: string;
  }
}

function sharingOf<K, V, C>(
  batchLoadFn: DataLoader.BatchLoadFn<K, V>,
  options: DataLoader.Options<K, V, C> | undefined,
  loader: () => unknown,
): Sharing<K, V, C> | undefined {
  if (options?.shared === undefined) return undefined;
  // The base class is about to get stand-ins, so it checks the user's arguments here.
  new BaseLoader(batchLoadFn, options);
  const { shared, cacheKeyFn, cacheMap } = options;
  const batch: BatchFunction<object> = (...args) => Reflect.apply(batchLoadFn, loader(), args);
  const key = new SharedKey(shared, batchLoadFn === CACHE_BATCH_FUNCTION ? undefined : batch, {
    name: options.name ? String(options.name) : undefined,
    maxBatchSize: batchSizeOf(options),
    cacheKeyFn: cacheKeyFn as ((key: unknown) => unknown) | undefined,
    schedules: options.batchScheduleFn !== undefined,
  });
  const identify = cacheKeyFn || cacheMap ? undefined : (value: C) => key.identify(value) as C;
  return { key, primed: new PrimedOnly(cacheMap ?? undefined, identify), cacheKeyFn };
}

function loadBatch<K, V, C>(sharing: Sharing<K, V, C>, keys: readonly K[]): Promise<V[]> {
  sharing.key.endBatch();
  return loadShared(sharing, keys);
}

function loadShared<K, V, C>(sharing: Sharing<K, V, C>, keys: readonly K[]): Promise<V[]> {
  // With `cache: false`, what failed may be the `cacheKeyFn`, which the base class has not tried.
  const gaveNothing = (at: number): void =>
    attempt(() => sharing.primed.gaveNothing(cacheKeyOf(sharing, keys[at] as K)));
  return sharing.key.loadAll(keys, gaveNothing) as Promise<V[]>;
}

/** As the base class's `load`, with a batch of one that goes at once. The cache batches the misses. */
function loadAtOnce<K, V, C>(sharing: Sharing<K, V, C>, key: K): Promise<V> {
  const cacheKey = cacheKeyOf(sharing, key);
  const primed = sharing.primed.get(cacheKey);
  if (primed !== undefined && !isTooOld(primed, batchCalls.current)) {
    batchCalls.current?.noteRemembered(madeBy.get(primed));
    return primed;
  }
  const answer = loadShared(sharing, [key]).then(([value]) => value as V);
  sharing.primed.set(cacheKey, answer);
  return answer;
}

function cacheKeyOf<K, V, C>({ cacheKeyFn }: Sharing<K, V, C>, key: K): C {
  return cacheKeyFn ? cacheKeyFn(key) : (key as unknown as C);
}

function baseOptions<K, V, C>(
  options: DataLoader.Options<K, V, C>,
  { primed }: Sharing<K, V, C>,
): BaseLoader.Options<K, V, C> {
  return {
    ...options,
    // The base class's own schedule hangs under fake timers.
    batchScheduleFn: options.batchScheduleFn ?? afterTick,
    // The cache divides the misses. The base class would count hits too, and answer them early.
    maxBatchSize: batchSizeOf(options) === 1 ? 1 : Infinity,
    cacheMap: options.cacheMap === null ? null : primed,
  };
}

function batchSizeOf(options: { batch?: boolean; maxBatchSize?: number }): number {
  return options.batch === false ? 1 : (options.maxBatchSize ?? Infinity);
}

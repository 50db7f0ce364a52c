import BaseLoader from 'dataloader';
import type { BatchFunction, ReadOptions } from '../cache/types.js';
import { PrimedOnly } from './primed.js';
import { SharedKey } from './shared.js';

/** @internal Stands for "the cache's own batch function". */
export const CACHE_BATCH_FUNCTION = async (): Promise<never[]> => [];

/** The `dataloader` package's class, which the `shared` option puts a process-wide cache behind. */
export class DataLoader<K, V, C = K> extends BaseLoader<K, V, C> {
  /** @internal Not `#private`, which would keep the base class from being assignable to this. */
  private readonly _shared: SharedKey | undefined;
  /** @internal */
  private readonly _primed: PrimedOnly<C, Promise<V>> | undefined;

  constructor(batchLoadFn: DataLoader.BatchLoadFn<K, V>, options?: DataLoader.Options<K, V, C>) {
    const own = (...args: unknown[]): unknown => Reflect.apply(batchLoadFn, this, args);
    // The base class reports a batch function that is none.
    const shared =
      options?.shared !== undefined && typeof batchLoadFn === 'function'
        ? new SharedKey(
            options.shared,
            batchLoadFn === CACHE_BATCH_FUNCTION ? undefined : (own as BatchFunction<object>),
            options.batch === false ? 1 : (options.maxBatchSize ?? Infinity),
          )
        : undefined;
    const primed =
      shared && options?.cacheMap !== null ? new PrimedOnly(options?.cacheMap) : undefined;
    super(
      shared ? (keys) => shared.loadAll(keys) as Promise<V[]> : batchLoadFn,
      shared
        ? {
            ...options,
            cacheKeyFn: options?.cacheKeyFn ?? ((key) => shared.identify(key) as C),
            cacheMap: primed ?? null,
          }
        : options,
    );
    this._shared = shared;
    this._primed = primed;
  }

  /** With `shared`, invalidates the entity for every request. */
  override clear(key: K): this {
    this._shared?.invalidate(key);
    return super.clear(key);
  }

  /** With `shared`, this loader takes nothing loaded before now; other requests keep it all. */
  override clearAll(): this {
    this._shared?.forgetEarlierLoads();
    return super.clearAll();
  }

  /** Stays in this loader, since a primed row may be partial or uncommitted. `cache.set` shares one. */
  override prime(key: K, value: V | PromiseLike<V> | Error): this {
    const primed = this._primed;
    if (primed === undefined) return super.prime(key, value);
    primed.priming = true;
    try {
      return super.prime(key, value);
    } finally {
      primed.priming = false;
    }
  }
}

export declare namespace DataLoader {
  export type BatchLoadFn<K, V> = BaseLoader.BatchLoadFn<K, V>;
  export type CacheMap<K, V> = BaseLoader.CacheMap<K, V>;
  export type Options<K, V, C = K> = BaseLoader.Options<K, V, C> & {
    /** Reads through a process-wide cache, which asks the batch function only for its misses. */
    shared?: SharedOptions | undefined;
  };
  export interface SharedOptions extends ReadOptions {
    /** What `createCache` or a schema cache's `type(name)` gives. */
    cache: { readonly name: string; invalidateAll(): Promise<void> };
    /** The name of the key that this loader's keys are values of. */
    by: string;
  }
}

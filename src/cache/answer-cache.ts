import type { Duration } from '../common/duration.js';
import { attempt } from '../common/errors.js';
import type { Name, Names } from '../keys/names.js';
import type { BatchCall, ReadOptions } from '../load/types.js';
import type { ModelOptions } from '../memory/per-request.js';
import type { CacheStats, NameStats } from '../memory/stats.js';
import type { Engine } from './engine.js';
import { EntityCache } from './entity-cache.js';
import type { Feed } from './feed.js';
import type { CacheOptions } from './options.js';
import type { ResultIn } from './summary-types.js';

/** Batch functions by name. Each gives one result per key, by position, as a DataLoader's does. */
export type AnswerLoads<Context = unknown> = {
  readonly [name: string]: {
    load(
      keys: readonly unknown[],
      call: BatchCall<Context>,
    ): PromiseLike<ArrayLike<unknown>> | ArrayLike<unknown>;
  }['load'];
};

/** The options that mean what they do in a cache with keys. */
type CommonOption =
  | 'name'
  | 'scope'
  | 'expireAfter'
  | 'maxEntries'
  | 'maxBytes'
  | 'eviction'
  | 'maxBatchSize'
  | 'batchWait'
  | 'loadTimeout'
  | 'refresh'
  | 'audit'
  | 'bypass'
  | 'freeze'
  | 'now';

/** How a cache with no keys shares, keeps and drops its answers. */
export interface AnswerCacheOptions<
  Loads = AnswerLoads,
  Context = unknown,
  Instance = object,
  Kept = object,
> extends Pick<CacheOptions<object, never, Context>, CommonOption> {
  /** Batch functions by name, for `get` and `getMany`. A drop-in loader brings its own. */
  load?: Loads & AnswerLoads<Context>;
  /** How long an answer is kept, also a null. Default: `'1m'`. */
  ttl?: Duration;
  /** The size of an answer. */
  sizeOf?(answer: unknown): number;
  /** Gives each request answers of its own. `toRow` takes each object that is a result, or in an array that is. */
  perRequest?: 'copy' | ModelOptions<Instance, Kept>;
  /** Drops an answer when a table that its load has read changes: what `postgresFeed` gives. */
  feed?: Feed | readonly Feed[];
}

export type KeyOf<Load> = Load extends (keys: infer Keys, ...rest: never) => unknown
  ? Keys extends readonly (infer Key)[]
    ? Key
    : unknown
  : never;
export type AnswerOf<Load> = Load extends (...args: never) => infer Results
  ? ResultIn<Awaited<Results>>
  : never;

/** A cache with no keys, which holds the answers of any loaders by their names. `createCache` makes one. */
export interface AnswerCache<Loads = AnswerLoads, Context = unknown>
  extends Pick<EntityCache, 'name' | 'invalidateAll' | 'close'> {
  /** The answer of a name's batch function for a key. */
  get<By extends keyof Loads & string>(
    by: By,
    key: KeyOf<Loads[By]>,
    read?: ReadOptions<Context>,
  ): Promise<AnswerOf<Loads[By]>>;
  /** One answer per key, with an `Error` in place of each that failed. */
  getMany<By extends keyof Loads & string>(
    by: By,
    keys: readonly KeyOf<Loads[By]>[],
    read?: ReadOptions<Context>,
  ): Promise<(AnswerOf<Loads[By]> | Error)[]>;
  /** As `get`, but a hit is no promise, unless it must wait for a feed's poll. Meant for resolvers. */
  resolve<By extends keyof Loads & string>(
    by: By,
    key: KeyOf<Loads[By]>,
    read?: ReadOptions<Context>,
  ): AnswerOf<Loads[By]> | Promise<AnswerOf<Loads[By]>>;
  /** What is cached, or undefined. No load, and no recency. */
  peek<By extends keyof Loads & string>(
    by: By,
    key: KeyOf<Loads[By]>,
    read?: ReadOptions<Context>,
  ): AnswerOf<Loads[By]> | undefined;
  /** Drops a name's answers for a key, in all scopes. For a loader with a `cacheKeyFn`, pass what that gives. */
  invalidate(by: string, key: unknown): Promise<void>;
  /** Hears of the failures that have no caller. Gives a function that unsubscribes. */
  on(event: 'error', listener: (error: Error) => void): () => void;
  /** The counts of the whole cache, and those of each name. */
  stats(): CacheStats & { names: Record<string, NameStats> };
}

/** @internal An `AnswerCache` reads as any other does. Its methods for rows throw. */
export class KeylessCache extends EntityCache {
  readonly #engine: Engine;
  readonly #names: Names;

  constructor(engine: Engine) {
    super(engine);
    this.#engine = engine;
    this.#names = engine.settings.keys as Names;
  }

  /** Where nothing shows that the name and the key are those of the loader, it drops more. */
  override invalidate(by: string, value: never): Promise<void> {
    const name = this.#names.find(by) as Name | undefined;
    if (name === undefined) return this.invalidateAll();
    if (!name.hasCacheKeyFn) return super.invalidate(by, value);
    const id = attempt(() => name.idOf(value));
    const isSure = !name.isMixed && this.#engine.memory.contents.listsOf(name, id).length > 0;
    return isSure ? super.invalidate(by, value) : dropName(this.#engine, name);
  }

  override async remove(): Promise<never> {
    throw this.#names.noEntities();
  }

  override async update(): Promise<never> {
    throw this.#names.noEntities();
  }

  override async flush(): Promise<never> {
    throw this.#names.noEntities();
  }

  override on(event: 'change' | 'error', listener: unknown): () => void {
    if (event === 'change') throw this.#names.noEntities();
    return super.on(event, listener as () => void);
  }

  override stats(): ReturnType<AnswerCache['stats']> {
    const { stats } = this.#engine.memory;
    const names = this.#names.inUse().map((key) => [key.name, stats.of(key)]);
    return { ...super.stats(), names: Object.fromEntries(names) };
  }
}

/** @internal Drops all of a name's answers. */
export function dropName(engine: Engine, { name }: Name): Promise<void> {
  return engine.invalidate(({ invalidator }) => invalidator.apply([['answers', name]]));
}

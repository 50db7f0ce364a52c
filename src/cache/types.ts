import type { Duration } from '../common/duration.js';
import type { Args } from '../keys/args.js';
import type { KeyDeclarations, KeyValue } from '../keys/types.js';
import type { Eviction } from '../store/eviction.js';
import type { Tier } from './tier/tier.js';

// Functions of the context are declared as methods, so that an annotated one is accepted where only
// the row was given as a type argument, which leaves `Context` unknown.

export interface CacheOptions<
  Row extends object = object,
  Keys extends KeyDeclarations<Row> = KeyDeclarations<Row>,
  Context = unknown,
> {
  /** Names the type in errors, metrics and the tier. */
  name: string;
  /** The keys by which an entity is read: `{ id: true, email: { ignoreCase: true } }`. */
  keys: Keys;
  /** Who shares entries: everyone, or those for whom the function gives the same id. */
  scope: 'global' | { of(context: Context): KeyValue | null | undefined }['of'];
  /** One batch function for all keys, or one per key name. Drop-in loaders may bring their own. */
  load?:
    | BatchFunction<Row, Context>
    | { readonly [key: string]: BatchFunction<Row, Context> | undefined };
  /** How long an entity is kept. `0` shares loads and keeps nothing. Default: `'1m'`. */
  ttl?: Duration | ((entity: Row) => Duration);
  /** With `'access'`, each read starts the `ttl` again. Default: `'write'`. */
  expireAfter?: 'write' | 'access';
  /** How long to remember that a key value has no row. Default: not at all. */
  missingTtl?: Duration;
  /** Bounds entities, lists and missing markers together, over all scopes. Default: 10,000. */
  maxEntries?: number;
  /** Default: `'s3-fifo'`. */
  eviction?: Eviction;
  /** The most key values in one source call. Default: 1,000. */
  maxBatchSize?: number;
  /** How long the misses of different requests in one scope may merge. Default: `0`. */
  batchWait?: Duration;
  /** When a hung load rejects, aborts its signal and frees its keys. Default: `'30s'`. */
  loadTimeout?: Duration;
  /** Reloads entries in the background while they are being read. Default: off. */
  refresh?: RefreshOptions<Context>;
  /** True inside a transaction: reads then share nothing, and `set` only invalidates. */
  bypass?(context: Context): boolean | undefined;
  /** Deep-freezes the plain objects and arrays of rows. Default: `true`. */
  freeze?: boolean;
  /** Takes `save`, `remove` and `update` to the source. */
  writer?: Writer<Row, Context>;
  /** A cache shared with other processes: `redisTier(…)` or `keyValueTier(…)`. */
  tier?: Tier;
  /** The time in milliseconds, for expiry and refresh. Default: a monotonic clock. */
  now?: () => number;
}

export interface RefreshOptions<Context = unknown> {
  /** The age at which a hit queues a reload: a duration plus up to 10% jitter, or a range. */
  after: Duration | readonly [min: Duration, max: Duration];
  /** The age past which a read waits for the reload. Default: never. */
  blockAfter?: Duration;
  /** The delay after a failed refresh, which doubles with each further one. Default: `'1s'`. */
  backoff?: Duration;
  /** A queue is sent when it holds this many entries. Default: 100. */
  batchSize?: number;
  /** A queue that is not full is sent after this long. Default: `'50ms'`. */
  batchWait?: Duration;
  /** The context of a refresh. Default: that of the latest read that queued it. */
  context?(scope: KeyValue): Context;
}

export interface ReadOptions<Context = unknown> {
  /** What changes how a row looks, such as a locale. Each argument set has its own entries. */
  args?: Args | undefined;
  /** What only picks or orders the rows of a list, such as `first`. */
  filter?: Args | undefined;
  /** Given to `scope`, `bypass` and the batch function. */
  context?: Context | undefined;
  signal?: AbortSignal | undefined;
  /** Asks the source, and falls back on what is cached if that fails. */
  passthrough?: boolean | undefined;
}

export type LoadReason = 'miss' | 'refresh' | 'passthrough';

export interface BatchCall<Context = unknown> {
  /** The name of the key that the values belong to. */
  readonly by: string;
  /** Empty if the read had none, as `filter` is. */
  readonly args: Args;
  readonly filter: Args;
  /** What the `scope` function gave, or `'global'`. */
  readonly scope: KeyValue;
  readonly context: Context;
  /** Aborts when the load times out, or when all who began it have aborted. */
  readonly signal: AbortSignal;
  readonly reason: LoadReason;
}

type BatchItem<Row> = Row | Error | null | undefined;
type BatchRows<Row> = ArrayLike<BatchItem<Row> | readonly BatchItem<Row>[]>;

/**
 * Gives the rows for some values of one key, in any order. Declared as a method, so that a
 * function written for `string[]` or `number[]` is accepted.
 */
export type BatchFunction<Row, Context = unknown> = {
  load(
    values: readonly KeyValue[],
    call: BatchCall<Context>,
  ): PromiseLike<BatchRows<Row>> | BatchRows<Row>;
}['load'];

export interface WriteCall<Context = unknown> {
  readonly args: Args;
  readonly scope: KeyValue;
  /** The caller's context; for a write behind, that of the batch's latest write. */
  readonly context: Context;
}

export interface Writer<Row = object, Context = unknown> {
  /**
   * Inserts or updates the rows, all or none. If it gives an array, those are the rows as
   * stored, and an `Error` at an entity's position fails that entity alone.
   */
  save(entities: Row[], call: WriteCall<Context>): unknown;
  remove(primaryValues: KeyValue[], call: WriteCall<Context>): unknown;
  /** Changes the cache at once, and lets the writer follow. */
  behind?: WriteBehindOptions;
}

export interface WriteBehindOptions {
  /** How long writes gather before their batch goes. Default: `'100ms'`. */
  wait?: Duration;
  /** A batch goes at once when it holds this many entities. Default: 100. */
  batchSize?: number;
  /** The most writer calls in flight. Default: 1. */
  concurrency?: number;
  /** Further tries of a failed batch, 100 ms later and then twice as late each. Default: 3. */
  retries?: number;
  /** The most writer calls a second. Default: no limit. */
  maxPerSecond?: number;
  /** With this many writes pending, callers wait. Default: 10,000. */
  maxPending?: number;
}

export type ChangeCause =
  'load' | 'refresh' | 'set' | 'invalidate' | 'expire' | 'evict' | 'displace';

export interface ChangeEvent<Row = object> {
  readonly cause: ChangeCause;
  /** Undefined for an entity that entered the cache. */
  readonly before: Row | undefined;
  /** Undefined for an entity that left it. */
  readonly after: Row | undefined;
}

export interface CacheStats {
  /** Entities, lists and missing markers held now. */
  size: number;
  /** Key values answered from memory. */
  hits: number;
  /** Key values that had to wait for a load. */
  misses: number;
  /** Misses that shared a load in flight. */
  joins: number;
  /** Source calls. */
  loads: number;
  /** Key values in those calls. */
  loadedKeys: number;
  /** Source calls that failed as a whole or timed out. */
  loadErrors: number;
  /** Entries for which a refresh was begun. */
  refreshes: number;
  /** Entries given up for room. */
  evictions: number;
  expirations: number;
  invalidations: number;
  /** Entities dropped because another took one of their unique values. */
  displacements: number;
  /** Times that a cached copy stood in for a source that failed. */
  staleServed: number;
  tierHits: number;
  tierMisses: number;
  /** Times that an older record of the tier stood in for a source that failed. */
  tierFallbacks: number;
  /** Writes behind that the writer has yet to complete. */
  pendingWrites: number;
}

import type { Duration } from '../common/duration.js';
import type { KeyDeclarations, KeyValue } from '../keys/types.js';
import type { AuditOptions, BatchFunction, BatchFunctions, RefreshOptions } from '../load/types.js';
import type { ModelOptions } from '../memory/per-request.js';
import type { Eviction } from '../store/eviction.js';
import type { Tier } from '../tier/tier.js';
import type { ReadonlyWriter, Writer } from '../write/types.js';
import type { FeedTable } from './feed.js';
import type { AggregateDeclarations, ConnectionDeclarations } from './summary-types.js';

// Functions of the context are declared as methods, so that an annotated one is accepted where only
// the row was given as a type argument, which leaves `Context` unknown.

/** How one type is loaded, shared, kept and invalidated. */
export interface CacheOptions<
  Row extends object = object,
  Keys extends KeyDeclarations<Row> = KeyDeclarations<Row>,
  Context = unknown,
  Aggregates = AggregateDeclarations<Keys, Context>,
  Connections = ConnectionDeclarations<Row, Keys, Context>,
  Kept = Row,
> {
  /** Names the type in errors, metrics and the tier, where only caches of one name share invalidations. */
  name: string;
  /** The keys by which an entity is read: `{ id: true, email: { ignoreCase: true } }`. */
  keys: Keys;
  /** Who shares entries: everyone, or those for whom the function gives the same id. */
  scope: 'global' | { of(context: Context): KeyValue | null | undefined }['of'];
  /** One batch function for all keys, or one per key name. Drop-in loaders may bring their own. */
  load?: BatchFunction<Row, Context> | BatchFunctions<Row, Keys, Context>;
  /** Data about a group of rows, such as a count, by the name to read it by. */
  aggregates?: Aggregates;
  /** Pages of a group's rows with their cursors, by the name to read them by. */
  connections?: Connections;
  /** How long an entity is kept. `0` shares loads and keeps nothing. Default: `'1m'`. */
  ttl?: Duration | ((entity: Stored<Row, Kept>) => Duration);
  /** With `'access'`, each read starts the `ttl` again, so a hot row never expires. Default: `'write'`. */
  expireAfter?: 'write' | 'access';
  /** How long to remember that a key value has no row. Default: not at all. */
  missingTtl?: Duration;
  /** Bounds entities and every other kind of answer together, over all scopes. Default: 10,000. */
  maxEntries?: number;
  /** Bounds the same by their size. Default: a quarter of the heap's limit, for all such caches together. */
  maxBytes?: number;
  /**
   * The size of a row, an aggregate, or a connection without its rows. Default: an estimate, which
   * cannot see `#private` fields or what a closure holds.
   */
  sizeOf?(value: NoInfer<Stored<Row, Kept>>): number;
  /** Which entry a full cache gives up. Default: `'s3-fifo'`, which a scan cannot flush. */
  eviction?: Eviction;
  /** The most key values in one source call. Default: 1,000. */
  maxBatchSize?: number;
  /** How long the misses of different requests in one scope may merge. Default: `0`. */
  batchWait?: Duration;
  /** When a hung load rejects, aborts its signal and frees its keys. Default: `'30s'`. */
  loadTimeout?: Duration;
  /** Reloads entries in the background while they are being read. Default: off. */
  refresh?: RefreshOptions<Context>;
  /**
   * Also asks the source about this share of hits, and tells the `error` listeners of each that was
   * stale: `{ share: 1, grace: 0 }` in a test suite, `0.001` in production. Default: `0`.
   */
  audit?: number | AuditOptions;
  /** True inside a transaction: reads then share nothing, and `set` only invalidates. */
  bypass?(context: Context): boolean | undefined;
  /** Keeps readers from changing rows, and refuses a row that is a class instance. Default: `true`. */
  freeze?: boolean;
  /** Gives each request objects of its own, which it may change: deep copies, or a model's instances. */
  perRequest?: 'copy' | ModelOptions<Row, Kept>;
  /** Takes `save`, `remove` and `update` to the source. */
  writer?: Writer<Stored<Row, Kept>, Context> | ReadonlyWriter<Stored<Row, Kept>, Context>;
  /** A cache shared with other processes: `redisTier(…)` or `keyValueTier(…)`. `false` is none. */
  tier?: Tier | false;
  /** The tables whose commits invalidate this type: `postgresFeed(…).table('users')`. */
  feed?: FeedTable | readonly FeedTable[];
  /** The time in milliseconds, for expiry and refresh. Default: a monotonic clock. */
  now?: () => number;
}

/** What a write's caller knows of the row's past, which spares the answers of other groups. */
export interface WriteReport<Row = object> {
  /** The row as it was: from the write itself or a read under its lock, never from the cache. */
  before?: Partial<Row> | null | undefined;
  /** The row is new, and was in no group. */
  insert?: boolean | undefined;
}

/** What the cache keeps: with `perRequest`, what `toRow` gives. */
type Stored<Row, Kept> = [Kept] extends [Row] ? Row : NoInfer<Kept>;

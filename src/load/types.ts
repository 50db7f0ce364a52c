import type { Duration } from '../common/duration.js';
import type { Args } from '../keys/args.js';
import type { IfTyped, KeyName, KeyValue, SourceValue } from '../keys/types.js';
import type { MemorySettings } from '../memory/settings.js';

// Functions of the context are declared as methods, for the reason given in cache/options.ts.

/** Reloads the entries that are being read before they expire, so that their readers never wait. */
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

/** Checks hits against the source, to find the writes that nobody reports. */
export interface AuditOptions {
  /** The share of hits that are also asked of the source, from 0 to 1. */
  share: number;
  /** How long after a difference its write may still be reported. Default: `'1s'`. */
  grace?: Duration;
}

/** Who is reading, and with which arguments. */
export interface ReadOptions<Context = unknown> {
  /** What changes how a row looks, such as a locale. Each argument set has its own entries. */
  args?: Args | undefined;
  /** What only picks or orders the rows of a list, such as `first`. */
  filter?: Args | undefined;
  /** Given to `scope`, `bypass` and the batch function. */
  context?: Context | undefined;
  /** Rejects this read when it aborts. The load goes on while anybody else waits for it. */
  signal?: AbortSignal | undefined;
  /** Asks the source, and falls back on what is cached if that fails. It still joins a load in flight. */
  passthrough?: boolean | undefined;
}

export type LoadReason = 'miss' | 'refresh' | 'passthrough';

/** A batch function's second argument: all that it may depend on, beside its values. */
export interface BatchCall<Context = unknown> {
  /** The name of the key that the values belong to. */
  readonly by: string;
  /** What changes how the rows look, such as a locale. Empty if the read had none. */
  readonly args: Args;
  /** What picks or orders each value's rows, such as `first`. Empty if the read had none. */
  readonly filter: Args;
  /** What the `scope` function gave, or `'global'`. */
  readonly scope: KeyValue;
  /** That of the caller who began the load. Others get its rows too, so use it only to connect. */
  readonly context: Context;
  /** Aborts when the load times out, or when all who began it have aborted. */
  readonly signal: AbortSignal;
  /** Why the source is asked. An audit's is `'passthrough'`. */
  readonly reason: LoadReason;
}

type BatchItem<Row> = Row | Error | null | undefined;
type BatchRows<Row> = ArrayLike<BatchItem<Row> | readonly BatchItem<Row>[]>;

/**
 * Gives the rows for some values of one key, in any order. Declared as a method, so that a
 * function written for `string[]` or `number[]` is accepted.
 */
export type BatchFunction<Row, Context = unknown, Value = KeyValue> = {
  load(
    values: readonly Value[],
    call: BatchCall<Context>,
  ): PromiseLike<BatchRows<Row>> | BatchRows<Row>;
}['load'];

/** A batch function for each key, by its name. A key's `valueType` types its values. */
export type BatchFunctions<Row, Keys, Context> =
  | IfTyped<
      Keys,
      {
        readonly [By in KeyName<Keys>]?:
          | BatchFunction<Row, Context, SourceValue<Keys[By]>>
          | undefined;
      },
      { readonly [key: string]: BatchFunction<Row, Context> | undefined }
    >
  // While `Keys` is generic, this keeps every name from counting as an unknown property.
  | { readonly [key: string]: undefined };

/** A batch function, and how it is to be called. */
export interface Source {
  readonly batch: BatchFunction<object>;
  /** Whether results belong to values by position, as a DataLoader's do, or by their own keys. */
  readonly positional: boolean;
  readonly maxBatchSize: number;
  /** Whether it may have been given objects for key values, which it then wants back. */
  readonly takesObjects: boolean;
  readonly cacheKeyFn?: ((key: unknown) => unknown) | undefined;
}

/** The options that loads need, checked, with durations in milliseconds. */
export interface LoadSettings extends MemorySettings {
  /** Undefined for the global scope. */
  readonly scope: ((context: unknown) => unknown) | undefined;
  readonly bypass: ((context: unknown) => unknown) | undefined;
  /** By a key's position. */
  readonly sources: readonly (Source | undefined)[];
  readonly maxBatchSize: number;
  readonly batchWait: number;
  readonly loadTimeout: number;
  readonly refresh: RefreshSettings | undefined;
  /** That of `refresh`, or Infinity. */
  readonly blockAfter: number;
  /** Undefined if the share is 0. */
  readonly audit: AuditSettings | undefined;
}

export interface AuditSettings {
  readonly share: number;
  readonly grace: number;
}

export interface RefreshSettings {
  readonly minAge: number;
  readonly maxAge: number;
  readonly blockAfter: number;
  readonly backoff: number;
  readonly batchSize: number;
  readonly batchWait: number;
  readonly context: ((scope: KeyValue) => unknown) | undefined;
}

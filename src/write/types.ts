import type { Duration } from '../common/duration.js';
import type { Args } from '../keys/args.js';
import type { RowId } from '../keys/key.js';
import type { KeyValue } from '../keys/types.js';
import type { CallContext } from '../load/call-context.js';
import type { LoadSettings } from '../load/types.js';
import type { View } from '../load/view.js';
import type { Mark } from '../memory/marks.js';
import type { Memory } from '../memory/memory.js';

/** A writer's second argument. One call has one scope and one argument set. */
export interface WriteCall<Context = unknown> {
  /** Those under which the entities were written, such as a locale. Empty if there were none. */
  readonly args: Args;
  /** What the `scope` function gave, or `'global'`. */
  readonly scope: KeyValue;
  /** The caller's context; for a write behind, that of the batch's latest write. */
  readonly context: Context;
}

/** Takes a cache's `save`, `remove` and `update` to the source, in batches. */
export interface Writer<Row = object, Context = unknown> {
  /**
   * Inserts or updates the rows, all or none. If it gives an array, those are the rows as
   * stored, and an `Error` at an entity's position fails that entity alone.
   */
  save(entities: Row[], call: WriteCall<Context>): unknown;
  /** Deletes the rows with these primary key values, all or none. */
  remove(primaryValues: KeyValue[], call: WriteCall<Context>): unknown;
  /** Changes the cache at once, and lets the writer follow, outside any request's AsyncLocalStorage. */
  behind?: WriteBehindOptions;
}

/**
 * A writer whose `remove` takes a read-only array, such as `readonly string[]`. It has two
 * signatures so that an unannotated function takes its types from `Writer` alone.
 */
export interface ReadonlyWriter<Row, Context> extends Omit<Writer<Row, Context>, 'remove'> {
  /** As the next, from which it differs only in being generic. */
  remove<_>(primaryValues: readonly KeyValue[], call: WriteCall<Context>): unknown;
  /** Deletes the rows with these primary key values, all or none. */
  remove(primaryValues: readonly KeyValue[], call: WriteCall<Context>): unknown;
}

/** When the writes that the cache has taken go to the writer. A crash loses those that have not. */
export interface WriteBehindOptions {
  /** How long writes gather before their batch goes. Default: `'100ms'`. */
  wait?: Duration;
  /** A batch goes at once when it holds this many entities. Default: 100. */
  batchSize?: number;
  /** The most writer calls in flight. Default: 1. */
  concurrency?: number;
  /**
   * Further tries of a failed batch, 100 ms later and then twice as late each. By default a write
   * is given up when it fails while others of its scope succeed, after five minutes of failures, or at `close()`.
   */
  retries?: number;
  /** The most writer calls a second. Default: no limit. */
  maxPerSecond?: number;
  /** With this many writes pending, callers wait. Default: 10,000. */
  maxPending?: number;
}

export interface BehindSettings
  extends Readonly<Record<Exclude<keyof WriteBehindOptions, 'retries'>, number>> {
  readonly retries: number | undefined;
}

/** What every part of this floor works with. */
export interface WriteParts {
  readonly memory: Memory<LoadSettings>;
  readonly writer: Writer;
  /** Tells other processes of marks. Its promise, if it gives one, never rejects. */
  announce(marks: readonly Mark[]): Promise<void> | undefined;
}

/** Who asked for an edit. */
export interface Caller {
  readonly view: View;
  readonly context: CallContext;
}

interface RowOfEdit {
  /** A save's may lack the primary one. A remove has no other. */
  readonly ids: readonly RowId[];
  /** The ids of the row that it replaces, if the operation has read that. */
  readonly before: readonly RowId[] | undefined;
}

export interface Save extends RowOfEdit {
  readonly kind: 'save';
  /** The caller's own object, and what the writer gets for it. */
  readonly entity: object;
  readonly sent: object;
}

interface Remove extends RowOfEdit {
  readonly kind: 'remove';
  readonly value: unknown;
}

/** What one `save`, `remove` or `update` asks of the writer. */
export type RowEdit = Save | Remove;

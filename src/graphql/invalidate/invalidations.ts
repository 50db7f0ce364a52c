import type { Engine } from '../../cache/engine.js';
import { type EntityCache, engineOf } from '../../cache/entity-cache.js';
import { ensure } from '../../common/objects.js';
import { snapshot } from '../../keys/args.js';
import type { Id } from '../../keys/id.js';
import { isId, type Key, type RowId } from '../../keys/key.js';
import type { KeyValue } from '../../keys/types.js';
import { isEntity } from '../../memory/entries.js';

/** One invalidation, which can be run more than once. */
export interface Invalidation {
  readonly cache: EntityCache;
  /** The id under the primary key, if it names one entity so. */
  readonly entity?: Id | undefined;
  /** The row in the result that it was made from. */
  readonly shows?: ShownRow;
  /** The ids of the row that it is about, as far as they are known. Empty for the whole type. */
  readonly ids?: readonly RowId[];
  /** For the whole type: why no row was named, if that is a fault. */
  readonly cause?: unknown;
  run(): Promise<void>;
}

/** A row in a mutation's result. */
export interface ShownRow {
  readonly cache: EntityCache;
  readonly ids: readonly RowId[];
  readonly insert: boolean;
}

/** A write may have happened, and nothing says to which entity: none may stay. */
export function ofType(cache: EntityCache, cause?: unknown): Invalidation {
  return { cache, ids: [], cause, run: () => cache.invalidateAll() };
}

/** Throws for what is no value of the key. */
export function ofValue(cache: EntityCache, key: Key, value: KeyValue): Invalidation {
  const id = key.idOfGiven(value);
  if (id === undefined) {
    throw new Error(
      `The value cannot be of ${key.label}'s valueType. If it is a global id, give the key a parse function.`,
    );
  }
  const kept = snapshot(value);
  const entity = key.slot === 0 ? id : undefined;
  return { cache, entity, run: () => cache.invalidate(key.name, kept) };
}

/** For a row that may have been inserted, changed or deleted, of which one unique value is known. */
export function ofSuspect(cache: EntityCache, key: Key, value: KeyValue): Invalidation {
  const { settings, memory } = engineBehind(cache);
  const id = key.idOfGiven(value);
  if (id === undefined) return ofType(cache);
  const ids = settings.keys.all.map((each) => (each === key ? id : undefined));
  if ((key.slot === 0 || key.immutable) && isDecoded(key, id)) return ofIds(cache, ids);
  // The value may be a global id, or a new one as in changeEmail(email). Neither finds the row's copies.
  const isTaken = memory.contents.rowsWith(key, id).some(isEntity);
  return isTaken ? ofIds(cache, ids) : ofType(cache);
}

/** Whether a client's value is sure to be no global id. */
function isDecoded({ parse, valueTypes }: Key, id: Id): boolean {
  const isTyped = valueTypes.length > 0 && !valueTypes.includes(null);
  return parse !== undefined || isTyped || typeof id === 'number';
}

/** A secondary value may be the one that has changed, so only the primary key names a row. */
export function ofRow(cache: EntityCache, row: unknown, insert: boolean): Invalidation {
  const { keys } = engineBehind(cache).settings;
  try {
    const ids = engineBehind(cache).idsOfWritten(row);
    if (!isId(ids[0])) {
      throw new Error(`A row has no value of ${keys.primary.label}. Return its primary key too.`);
    }
    const run = () => cache.invalidateEntity(row as object, { insert });
    return { cache, ids, shows: { cache, ids, insert }, run };
  } catch (error) {
    return ofType(cache, error);
  }
}

/** What a value that no directive has named shows of a row, if it is one. */
export function shownBy(cache: EntityCache, value: unknown): ShownRow[] {
  try {
    return [{ cache, ids: engineBehind(cache).idsOfWritten(value), insert: false }];
  } catch {
    return [];
  }
}

/**
 * An argument names an entity but not its groups, so alone it may drop those of all. Where the
 * result shows that entity, this gives a narrower invalidation.
 */
export function narrowed(
  named: readonly Invalidation[],
  rows: readonly ShownRow[],
): Invalidation[] {
  const byCache = new Map<EntityCache, Map<RowId, ShownRow>>();
  for (const row of rows) ensure(byCache, row.cache, () => new Map()).set(row.ids[0], row);
  return named.map((invalidation) => {
    const { cache, entity } = invalidation;
    const row = entity === undefined ? undefined : byCache.get(cache)?.get(entity);
    // A new row says nothing of the one that had its id before.
    const tells = row !== undefined && !row.insert && hasLifelongGroups(cache);
    return tells ? ofLifelongIds(row) : invalidation;
  });
}

export function hasLifelongGroups(cache: EntityCache): boolean {
  return engineBehind(cache).settings.keys.nonUnique.some((key) => key.immutable && !key.whole);
}

/** The row may be as it was before the write or after it, so only what never changes is believed. */
function ofLifelongIds({ cache, ids }: ShownRow): Invalidation {
  return ofIds(cache, engineBehind(cache).settings.keys.lifelongOf(ids));
}

/** All answers go of each key under which the row has no id here. */
export function ofIds(
  cache: EntityCache,
  ids: readonly RowId[],
  before?: readonly RowId[],
): Invalidation {
  const run = () =>
    engineBehind(cache).invalidate(({ invalidator }) => invalidator.written(ids, { before }));
  return { cache, ids, run };
}

export function engineBehind(cache: EntityCache): Engine {
  return engineOf(cache) as Engine;
}

import { isError } from '../../common/errors.js';
import { snapshot } from '../../keys/args.js';
import type { RowId } from '../../keys/key.js';
import type { KeyedRow, Keys } from '../../keys/keys.js';
import type { KeyValue } from '../../keys/types.js';
import { Failure } from '../load/match.js';
import type { Writer } from '../types.js';
import type { View } from '../view.js';

/** A row to save, which may still lack its primary key, or a primary key value to remove. */
export type Change =
  | { readonly kind: 'save'; readonly entity: object; readonly ids: readonly RowId[] }
  | { readonly kind: 'remove'; readonly value: unknown; readonly ids: readonly RowId[] };

/** The row as it now is in the source, or undefined if it was removed or that is not known. */
export type Written = KeyedRow | undefined | Failure;

/** One writer call, for changes of one kind. Rejects if it fails as a whole. */
export async function callWriter(
  writer: Writer,
  keys: Keys,
  view: View,
  changes: readonly Change[],
): Promise<Written[]> {
  const call = { args: snapshot(view.args) ?? {}, scope: view.scope, context: view.context };
  const entities = changes.flatMap((change) => (change.kind === 'save' ? [change.entity] : []));
  const values = changes.flatMap((change) => (change.kind === 'remove' ? [change.value] : []));
  const saves = entities.length > 0;
  const result = await (saves
    ? writer.save(entities, call)
    : writer.remove(values as KeyValue[], call));

  const items: unknown[] | undefined = Array.isArray(result) ? result : undefined;
  const byPosition = items?.length === changes.length ? items : undefined;
  if (byPosition === undefined && items?.some(isError)) throw items.find(isError);
  const storedRow = saves && items ? storedRows(keys, items, changes) : undefined;
  return changes.map((change, at) => {
    if (isError(byPosition?.[at])) return new Failure(byPosition[at]);
    if (change.kind === 'remove') return undefined;
    return storedRow ? storedRow(change, at) : tryKeyed(keys, change.entity);
  });
}

/** Finds each change's row among those returned: by a unique key, or else by position. */
function storedRows(
  keys: Keys,
  items: readonly unknown[],
  changes: readonly Change[],
): (change: Change, position: number) => KeyedRow | undefined {
  const rows = items.map((item) => tryKeyed(keys, item));
  const indexes = keys.all.map(({ slot }) => new Map(rows.map((row) => [row?.ids[slot], row])));
  const byKey = changes.map(({ ids }) => {
    const key = keys.identifying(ids);
    return key && indexes[key.slot]?.get(ids[key.slot]);
  });
  const claimed = new Set(byKey);
  return (change, position) => {
    const inPlace = items.length === changes.length ? rows[position] : undefined;
    const isNew = (change.ids[0] ?? null) === null;
    return byKey[position] ?? (isNew && !claimed.has(inPlace) ? inPlace : undefined);
  };
}

/** The write has succeeded by now, so something that is no row only means that none is cached. */
function tryKeyed(keys: Keys, item: unknown): KeyedRow | undefined {
  try {
    return keys.keyed(item, 'BAD_BATCH_RESULT');
  } catch {
    return undefined;
  }
}

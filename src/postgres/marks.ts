import { isId, type Key, type RowId } from '../keys/key.js';
import type { Keys } from '../keys/keys.js';
import { type Mark, markOf } from '../memory/marks.js';
import type { ChangedRows } from './changed-rows.js';

/*
 * A row is in the log as it was and as it is, so each names its own groups, and the two need not be
 * paired. That is all that a reported write must guess at: see `memory/groups.ts`.
 */

/** For a change to a type's own table. `rows` is undefined if anything may have changed. */
export function marksOfOwn(
  keys: Keys,
  rows: ChangedRows | undefined,
  leavesToRelated: (key: Key) => boolean,
): Mark[] {
  if (rows === undefined || [...rows.old, ...rows.new].some((ids) => !isId(ids[0])))
    return [['all']];
  // Answers by a join table's key that have read this table go with any change to it.
  const entered = keys.all.filter((key) => !leavesToRelated(key));
  // A row that has left a unique value is dropped by its primary key.
  const left = keys.all.filter((key) => key.slot === 0 || !key.unique);
  return [
    ...rows.old.flatMap((ids) => named(left, ids)),
    ...rows.new.flatMap((ids) => named(entered, ids)),
  ];
}

/**
 * For a change to a related table, which has the columns of the `shown` keys, and names entities by those of
 * `naming`. Undefined if it may have changed any answer that it can name.
 */
export function marksOfRelated(
  shown: readonly Key[],
  naming: readonly Key[],
  rows: ChangedRows,
): Mark[] | undefined {
  const all = [...rows.old, ...rows.new];
  if (all.some((ids) => shown.some((key) => ids[key.slot] === undefined))) return undefined;
  return all.flatMap((ids) => [
    ...named(shown, ids),
    ...naming.flatMap((key): Mark[] => {
      const id = ids[key.slot];
      return isId(id) && !key.unique ? [['rows', key.name, id]] : [];
    }),
  ]);
}

function named(keys: readonly Key[], ids: readonly RowId[]): Mark[] {
  return keys.flatMap((key): Mark[] => {
    const id = key.whole ? key.idOf([]) : ids[key.slot];
    if (id === undefined) return [['answers', key.name]];
    return id === null ? [] : [markOf(key, id)];
  });
}

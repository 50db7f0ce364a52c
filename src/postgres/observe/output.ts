import { ensure } from '../../common/objects.js';
import type { Key, RowId } from '../../keys/key.js';
import { idIn } from '../changed-rows.js';
import type { FollowedTable } from '../followed-table.js';
import type { Column } from '../replies.js';

/** A statement's result, as far as its driver shows it. */
export interface Output {
  /** `table` is 0 for what is no table's column. */
  readonly columns: readonly { name: string; table: number; number: number }[];
  /** Objects, or arrays in the order of the columns. */
  readonly rows: ArrayLike<unknown>;
}

export const NO_OUTPUT: Output = { columns: [], rows: [] };

/** By key, the ids that a result has in the columns by which the feed follows that key. */
export type KeyValues = ReadonlyMap<Key, ReadonlySet<RowId>>;

/** For the primary key, and the one that is being loaded. */
export function keyValuesIn(output: Output, tables: readonly FollowedTable[], by: Key): KeyValues {
  const found = new Map<Key, Set<RowId>>();
  for (const { watched, columns } of tables) {
    const placeOf = ({ number }: Column): number =>
      output.columns.findIndex((it) => it.table === watched.catalog?.oid && it.number === number);
    for (const [key, wanted] of columns) {
      if (key.slot !== 0 && key !== by) continue;
      // Where another of the table's columns goes by the key's name, the result has none of its ids.
      const isPosing = output.columns.some(
        ({ table, name, number }) =>
          table === watched.catalog?.oid &&
          key.fields.includes(name) &&
          wanted.every((it) => it.number !== number),
      );
      if (isPosing && wanted.some((it) => placeOf(it) < 0)) ensure(found, key, () => new Set());
      if (wanted.some((it) => !it.kind || placeOf(it) < 0)) continue;
      const places = new Map(wanted.map((column) => [column, placeOf(column)]));
      const ids = ensure(found, key, () => new Set());
      for (let at = 0; at < output.rows.length; at++) {
        const row = output.rows[at] as Record<string | number, unknown>;
        const read = (column: Column): unknown => {
          const place = places.get(column) as number;
          return row[Array.isArray(row) ? place : (output.columns[place]?.name ?? '')];
        };
        ids.add(idIn(key, wanted, read));
      }
    }
  }
  return found;
}

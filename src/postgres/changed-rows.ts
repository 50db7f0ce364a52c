import { attempt } from '../common/errors.js';
import type { Key, RowId } from '../keys/key.js';
import type { Column, LogEntry } from './replies.js';

/** The ids of the rows that some statements have changed, as they were and as they are. */
export interface ChangedRows {
  readonly old: readonly (readonly RowId[])[];
  readonly new: readonly (readonly RowId[])[];
  /** An updated row counts once. */
  readonly count: number;
}

/** A string, which is skipped, or a number that may have more digits than JavaScript's. */
const LONG_NUMBER = /"(?:[^"\\]|\\.)*"|-?\d[\d.]{15,}/g;

/** Turns a table's entries into ids, which are undefined under a key that it does not show. */
export function changedRows(
  keys: readonly Key[],
  columns: ReadonlyMap<Key, readonly Column[]>,
  entries: readonly LogEntry[],
): ChangedRows {
  const idsIn = (side: string | null): RowId[][] =>
    rowsIn(side).map((row) =>
      keys.map((key) => idIn(key, columns.get(key), ({ name }) => row[name])),
    );
  const sides = entries.map(([old, fresh]) => [idsIn(old), idsIn(fresh)] as const);
  return {
    old: sides.flatMap(([old]) => old),
    new: sides.flatMap(([, fresh]) => fresh),
    count: sides.reduce((sum, [old, fresh]) => sum + Math.max(old.length, fresh.length), 0),
  };
}

/**
 * A key's id from its columns' values. It is unknown unless their types leave the application no other
 * form of them: the database takes `'4.5'` for `4.50`, and an ORM may rename an enum's labels.
 */
export function idIn(
  key: Key,
  columns: readonly Column[] | undefined,
  read: (column: Column) => unknown,
): RowId {
  const parts = columns?.map((column) => {
    const value = read(column);
    return column.kind === 'bigint' && typeof value === 'number' ? String(value) : value;
  });
  if (parts === undefined || parts.includes(undefined)) return undefined;
  if (parts.includes(null)) return null;
  if (columns?.some(({ kind }) => kind === null)) return undefined;
  return attempt(() => key.idOf(key.normalize(key.composite ? parts : parts[0])));
}

function rowsIn(side: string | null): Record<string, unknown>[] {
  const exact = (text: string): string => (text.startsWith('"') ? text : `"${text}"`);
  return side === null
    ? []
    : JSON.parse(/\d{16}/.test(side) ? side.replace(LONG_NUMBER, exact) : side);
}

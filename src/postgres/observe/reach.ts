import { type Id, splitIds, valueIdOf } from '../../keys/id.js';
import { isId, type Key, type RowId } from '../../keys/key.js';
import type { KeyedRow } from '../../keys/keys.js';
import type { FollowedTable } from '../followed-table.js';
import type { Column, Mention } from '../replies.js';
import { valuesOf } from '../statements/statements.js';
import type { SeenQuery } from './seen.js';

/* Whether the marks of a table's changed rows are sure to reach a load's answers. */

/** What a load asked for and gave. */
export interface Loaded {
  /** That of its values, and so a summary's group. */
  readonly key: Key;
  readonly isSummary: boolean;
  readonly ids: readonly Id[];
  readonly rows: readonly KeyedRow[];
}

export interface TableUse {
  readonly query: SeenQuery;
  readonly mention: Mention;
}

/** The plain spellings of the values of each kind of column. */
const SPELLINGS = {
  integer: /^-?\d+$/,
  bigint: /^-?\d+$/,
  uuid: /^[\da-f-]{36}$|^\d{1,32}$/,
  text: /^/,
};

/** Whether a load has read rows of the type's own table beside those that it was asked for. */
export function readsOtherRows(
  table: FollowedTable,
  uses: readonly TableUse[],
  loaded: Loaded,
): boolean {
  const { key, ids, isSummary } = loaded;
  if ((key.unique && uses.some(looksAround)) || goesBeyondKey(table, uses, loaded)) return true;
  if (uses.length <= 1 || asksInTurn(uses, key, ids)) return false;
  if (key.unique || !isSummary) return true;
  if (key.whole) return uses.filter(({ mention }) => mention.columns.length > 0).length > 1;
  // A page and its total read the table twice, each by the group's column. One query may join the two.
  const columns = table.columns.get(key);
  const isByGroup = ({ mention }: TableUse): boolean =>
    columns !== undefined && usesAll(mention, columns);
  return !uses.every(isByGroup) || hasQueryTwice(uses);
}

/** False only for one plain read of the table. */
export function mayReadOtherRows(
  table: FollowedTable,
  uses: readonly TableUse[],
  loaded: Loaded,
): boolean {
  return uses.length !== 1 || uses.some(looksAround) || goesBeyondKey(table, uses, loaded);
}

/** The key, if any, whose values a load has taken from other columns than those that the feed follows. */
export function misfollowedKey(
  table: FollowedTable,
  uses: readonly TableUse[],
  loaded: Loaded,
): Key | undefined {
  const { rows } = loaded;
  for (const [key, columns] of table.columns) {
    if (key !== loaded.key && (key.slot !== 0 || rows.length === 0)) continue;
    if (!columns.every((column) => uses.some(({ mention }) => usesAll(mention, [column]))))
      return key;
    const seen = uses.flatMap(({ query }) => query.keyValues.get(key) ?? []);
    const isSeen = ({ ids }: KeyedRow): boolean =>
      !isId(ids[key.slot]) ||
      seen.some((values) => values.has(valueIdOf(ids[key.slot])) || values.has(undefined));
    if (seen.length > 0 && !rows.every(isSeen)) return key;
  }
  return undefined;
}

/** Whether the values asked for are spelt so that a changed row's meet them. The server takes 0x1F for 31. */
export function isSpeltPlainly(table: FollowedTable, { key, ids }: Loaded): boolean {
  const columns = table.columns.get(key) ?? [];
  return ids.every((id) => {
    if (typeof id === 'number') return true;
    const parts = partsOf(key, key.plainId(id));
    return columns.every(({ kind }, at) => SPELLINGS[kind ?? 'text'].test(parts[at] ?? ''));
  });
}

/** Whether a related table's changes name each of these rows, by a key of theirs. */
export function reachesRows(table: FollowedTable, { rows }: Loaded): boolean {
  return table.naming.some(({ slot }) => rows.every(({ ids }) => ids[slot] !== undefined));
}

/** The same for the lists, summaries and missing markers. */
export function reachesAnswers(table: FollowedTable, loaded: Loaded): boolean {
  return table.columns.has(loaded.key) && isSpeltPlainly(table, loaded);
}

/** A function that sends a query for each value, or each chunk, names a new one of them every time. */
function asksInTurn(uses: readonly TableUse[], key: Key, ids: readonly Id[]): boolean {
  if (hasQueryTwice(uses)) return false;
  const unnamed = new Set(ids.flatMap((id) => partsOf(key, id)));
  const given = uses.map(({ query: { text, values } }) => valuesOf(text, values));
  const sets = given.map((values) => new Set(values));
  // What all of them have, as a LIMIT, names nothing.
  const common = new Set(given[0]?.filter((value) => sets.every((each) => each.has(value))));
  return given.every((values) => {
    const own = values.filter((value, at) => !common.has(value) || values.indexOf(value) < at);
    return own.filter((value) => unnamed.delete(value)).length > 0;
  });
}

function hasQueryTwice(uses: readonly TableUse[]): boolean {
  return new Set(uses.map(({ query }) => query)).size < uses.length;
}

/** Whether a query does not pick its rows by the key's columns, or has given rows with other values in them. */
function goesBeyondKey(
  table: FollowedTable,
  uses: readonly TableUse[],
  { key, ids }: Loaded,
): boolean {
  const names = key.fields.flatMap((field) => table.columnOf(field)?.name ?? []);
  const asked = new Set(ids.map((id) => key.plainId(id)));
  // A batch of composite values is often asked for as all of their parts' combinations.
  const isOther = (id: RowId): boolean => !key.composite && isId(id) && !asked.has(key.plainId(id));
  return uses.some(
    ({ query: { tested, keyValues } }) =>
      !names.every((name) => tested.has(name)) || [...(keyValues.get(key) ?? [])].some(isOther),
  );
}

function looksAround({ query, mention }: TableUse): boolean {
  return mention.isPicked || query.lookup.uses?.looksAround === true;
}

function usesAll(mention: Mention, columns: readonly Column[]): boolean {
  return columns.every(({ name }) => mention.columns.includes(name));
}

function partsOf(key: Key, id: Id): string[] {
  return key.composite ? splitIds(String(id)) : [String(id)];
}

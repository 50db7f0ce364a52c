import { show } from '../common/options.js';
import type { Key } from '../keys/key.js';
import type { MemorySettings } from '../memory/settings.js';
import type { Catalog, CatalogIndex, Column } from './replies.js';

/**
 * Why a key needs a `where`, if one does. Only a partial index makes it unique, so a row outside that
 * index, once it is loaded by another key, would be given in place of the one inside.
 */
export function lackOfWhere(
  { keys, isScoped }: MemorySettings,
  catalog: Catalog,
  columnOf: (field: string) => Column | undefined,
): string | undefined {
  for (const key of keys.unique) {
    if (key.slot === 0 || key.where !== undefined || key.fields.length === 0) continue;
    const own = key.fields.flatMap((field) => columnOf(field)?.number ?? []);
    if (own.length < key.fields.length) continue;
    const indexes = (catalog.uniqueIndexes ?? []).filter((it) => makesUnique(it, own, isScoped));
    // A test of the key's own columns, such as IS NOT NULL, never parts two rows with one value.
    const tests = indexes.map(({ tested }) => tested.find((number) => !own.includes(number)));
    if (indexes[0] === undefined || tests.includes(undefined)) continue;
    const tested = catalog.columns?.find(({ number }) => number === tests[0]);
    return problemWith(key, indexes[0], tested?.name ?? 'removed_at');
  }
  return undefined;
}

/** Nothing says which columns hold a scope, so in a scoped cache any further ones may. */
function makesUnique(
  { columns }: CatalogIndex,
  own: readonly number[],
  isScoped: boolean,
): boolean {
  if (columns.length > 0 && columns.every((number) => own.includes(number))) return true;
  return isScoped && own.every((number) => columns.includes(number));
}

function problemWith(key: Key, index: CatalogIndex, column: string): string {
  const property = column.replace(/(?<=[^_])_(\p{Ll})/gu, (_, first) => first.toUpperCase());
  return (
    `the key ${key.name} is unique only among the rows of the partial index ${show(index.name)}, ` +
    `so a read by it could get a row outside them. Add that index's condition to keys.${key.name}, ` +
    `in a line such as where: (row) => row.${property} === null.`
  );
}

import type { Id } from '../../keys/id.js';
import type { RowId } from '../../keys/key.js';
import type { Keys } from '../../keys/keys.js';

/** Text that is equal only for one value of one key in one scope. Slot 0 names an entity. */
export function nameOf(scope: string, slot: number, id: Id): string {
  return `${slot}:${scope.length}:${scope}${id}`;
}

export function isId(id: RowId): id is Id {
  return id !== null && id !== undefined;
}

/** The names of a row's secondary unique values, less those that it had `before`. */
export function uniqueNames(
  keys: Keys,
  scope: string,
  ids: readonly RowId[] | undefined,
  before?: readonly RowId[],
): string[] {
  const names: string[] = [];
  for (const { slot } of keys.unique) {
    const id = ids?.[slot];
    if (slot > 0 && isId(id) && id !== before?.[slot]) names.push(nameOf(scope, slot, id));
  }
  return names;
}

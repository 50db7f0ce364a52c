import type { Key } from '../keys/key.js';
import type { Keys } from '../keys/keys.js';
import { plainDataId } from '../keys/names.js';
import type { IndexOptions } from '../store/slot-index.js';

/** Where a type's table files its entries. */
export interface Layout {
  readonly indexes: readonly (IndexOptions | undefined)[];
  /** By a key's position, the index in which a read by that key finds its answer. */
  readonly answerSlots: readonly number[];
}

/**
 * An index per key, and then one more for the answers of each name that is not unique. With no keys
 * there is just one, in which the names' places tell them apart.
 */
export function layoutOf({ all, readable, hasKeys }: Keys): Layout {
  if (!hasKeys) return { indexes: [{ kind: 'unique', plainId: plainDataId }], answerSlots: [0] };
  const grouping = readable.filter((key) => !key.unique);
  return {
    indexes: [...all.map(rowIndexOf), ...grouping.map((key) => indexOf(key, 'unique'))],
    answerSlots: readable.map((key) =>
      key.unique ? key.slot : all.length + grouping.indexOf(key),
    ),
  };
}

function rowIndexOf(key: Key): IndexOptions | undefined {
  // Nothing looks for the rows of a key that all of them have.
  if (key.whole) return undefined;
  if (!key.unique) return indexOf(key, 'group');
  return indexOf(key, key.slot === 0 ? 'unique' : 'secondary');
}

function indexOf(key: Key, kind: IndexOptions['kind']): IndexOptions {
  return { kind, plainId: (id) => key.plainId(id) };
}

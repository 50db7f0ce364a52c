import type { Id } from '../keys/id.js';
import { isId, type Key } from '../keys/key.js';
import type { KeyedRow, Keys } from '../keys/keys.js';
import { type Address, isFiltered } from './address.js';

/**
 * Every invalidation is a list of marks, and every loaded result depends on some. A result is
 * stale if one of its marks was set after its load began. Memory, loads in flight and the tier
 * all apply this one rule. A mark reaches every scope, argument set and spelling.
 */
export type Mark =
  /** The entities that have this key value, and its missing markers. */
  | readonly [kind: 'rows', key: string, id: Id]
  /** The lists and summaries of this key value, under every filter. */
  | readonly [kind: 'lists', key: string, id: Id]
  /** All of the key's lists and summaries, or missing markers. */
  | readonly [kind: 'answers', key: string]
  /** All of the key's summaries, and its lists that have a filter. */
  | readonly [kind: 'filtered', key: string]
  /** Everything. Each result depends on it, without saying so. */
  | readonly [kind: 'all'];

/** Text that is equal only for equal marks. */
export function markName([kind, key = '', id = '']: Mark): string {
  return `${kind}:${key.length}:${key}:${id}`;
}

/** The mark that names a key value itself. */
export function markOf(key: Key, id: Id): Mark {
  return [key.unique ? 'rows' : 'lists', key.per.name, id];
}

/**
 * The same, and that of the value's plain spelling, where an invalidation and an answer meet though
 * their spellings differ. The exact one is what a process of version 0.1 goes by.
 */
export function marksOfValue(kind: 'rows' | 'lists', key: Key, id: Id): Mark[] {
  const plain = key.plainId(id);
  return (plain === id ? [id] : [id, plain]).map((each) => [kind, key.per.name, each]);
}

export function marksOfRow(keys: Keys, row: Pick<KeyedRow, 'ids'>): Mark[] {
  return keys.all.flatMap((key) => {
    const id = row.ids[key.slot];
    return isId(id) && !key.whole ? marksOfValue('rows', key, id) : [];
  });
}

/** What an answer depends on, beside its rows. An entity needs only its own key value's mark. */
export function marksOfAnswer(address: Address, id: Id, isEntity: boolean): Mark[] {
  const key = address.key.per;
  const marks = marksOfValue(key.unique ? 'rows' : 'lists', key, id);
  if (isEntity) return marks;
  marks.push(['answers', key.name]);
  if (isFiltered(address)) marks.push(['filtered', key.name]);
  return marks;
}

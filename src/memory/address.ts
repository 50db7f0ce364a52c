import { type Id, joinIds } from '../keys/id.js';
import type { Key } from '../keys/key.js';
import type { Partition } from '../store/entry.js';

/** Where the answers to the reads of one key are. */
export interface Address {
  readonly key: Key;
  /** That of the entities of one scope and argument set. */
  readonly partition: Partition;
  /** That of the answer: the partition itself, unless there is a filter. */
  readonly place: Partition;
}

// No key value's id starts with these tags, so no two scopes or argument sets share a partition.
export const GLOBAL = '\0g';
export const WITH_ARGS = '\0a';
export const WITH_FILTER = '\0l';

/** The part of `outer` for the arguments or the filter with this canonical text. */
export function narrow(outer: Id, tag: string, text: string): Partition {
  return text === '' ? outer : tag + joinIds([outer]) + text;
}

/** Whether an answer depends on rows of its group that it does not hold, as a page or a count does. */
export function isFiltered(address: Address): boolean {
  return address.place !== address.partition || address.key.isSummary;
}

/** Whether a partition or a place has arguments or a filter. */
export function isNarrowed(place: Partition): boolean {
  if (place === GLOBAL || typeof place === 'number') return false;
  return place.startsWith(WITH_ARGS) || place.startsWith(WITH_FILTER);
}

/** The scope that a partition belongs to, as text. */
export function scopeOf(partition: Partition): string {
  const text = String(partition);
  if (!text.startsWith(WITH_ARGS)) return text;
  const start = text.indexOf(':') + 1;
  return text.slice(start, start + Number(text.slice(WITH_ARGS.length, start - 1)));
}

import { isDeepStrictEqual, types } from 'node:util';
import { attempt } from '../common/errors.js';
import { dataProperty, isPlainObject } from '../common/objects.js';
import { argsText } from '../keys/args.js';
import type { RowId } from '../keys/key.js';
import type { Keys } from '../keys/keys.js';
import type { Answer } from '../memory/entries.js';
import { alike, differingNames, Parts, visibleParts } from '../memory/equality.js';
import { mapNodes, rowsIn } from '../memory/frames.js';
import { isBytes } from '../memory/properties.js';
import type { View } from './view.js';

/** How a cached answer differs from the source's. It holds no value of either. */
export interface Difference {
  /** What differs beside the rows' properties, such as "which rows it has". */
  readonly aspects: Set<string>;
  readonly properties: Set<string>;
  /** The cached rows that have those properties. */
  readonly rows: object[];
  /** Whether one side lacks a property altogether, as when two queries select different columns. */
  reshaped: boolean;
}

/** A `toJSON` may give new instances without end. */
const MAX_DEPTH = 100;
const FIELD_NAME = /^[a-z_]\w*$/i;

/** Undefined if a reader could not tell the two apart. */
export function differenceOf(
  keys: Keys,
  { key, filter }: Pick<View, 'key' | 'filter'>,
  cached: Answer,
  fresh: Answer,
): Difference | undefined {
  const isOrdered = key.isSummary || argsText('', filter) !== '';
  const found: Difference = {
    aspects: new Set(),
    properties: new Set(),
    rows: [],
    reshaped: false,
  };
  const idOf = (row: unknown): RowId => attempt(() => keys.primary.idIn(row as object));
  const [held, given] = [rowsIn(key, cached), rowsIn(key, fresh)];
  const [heldIds, givenIds] = [held.map(idOf), given.map(idOf)];

  if (!isDeepStrictEqual(new Set(heldIds), new Set(givenIds))) {
    found.aspects.add(key.unique ? 'which row has the value, if any' : 'which rows it has');
  } else if (isOrdered && !isDeepStrictEqual(heldIds, givenIds)) {
    // A list with no filter has asked for no order, and a query need not give one twice.
    found.aspects.add('the order of its rows');
  } else if (key.kind === 'connection') {
    compare(mapNodes(cached, idOf), mapNodes(fresh, idOf), found);
  } else if (key.kind === 'aggregate') {
    compare(cached, fresh, found);
    hideValues(cached, fresh, found);
  }

  const givenById = new Map(given.map((row, at) => [givenIds[at], row]));
  for (const [at, row] of held.entries()) {
    const other = givenById.get(heldIds[at]);
    if (other !== undefined && compare(row, other, found)) found.rows.push(row);
  }
  return found.aspects.size + found.properties.size > 0 ? found : undefined;
}

/** An aggregate may be a tally, whose property names are rows' values. */
function hideValues(cached: unknown, fresh: unknown, found: Difference): void {
  for (const name of found.properties) {
    if (FIELD_NAME.test(name) && name in Object(cached) && name in Object(fresh)) continue;
    found.properties.delete(name);
    found.aspects.add('its value');
  }
  // It has one batch function, so none can disagree with it.
  found.reshaped = false;
}

/** Notes how two values differ, and gives whether they do. */
function compare(cached: unknown, fresh: unknown, found: Difference): boolean {
  if (alike(cached, fresh, asShown)) return false;
  const [a, b] = [shownBy(cached), shownBy(fresh)];
  if (!isRecord(a) || !isRecord(b)) {
    found.aspects.add('its value');
    return true;
  }
  const [held, given] = [visibleParts(a), visibleParts(b)];
  const lacks = (owner: unknown, name: string): boolean =>
    isPlainObject(owner) && !Object.hasOwn(owner, name);
  let differs = false;
  for (const name of differingNames(a, b, asShown) as Iterable<string>) {
    if (isInstance(cached) && isInstance(fresh)) {
      const isAbsent = asShown(given.get(name), 0) === undefined;
      if (isAbsent ? isOnDemand(fresh, name) : expands(held.get(name), given.get(name))) continue;
    }
    differs = true;
    found.properties.add(name);
    found.reshaped ||= lacks(cached, name) || lacks(fresh, name);
  }
  return differs;
}

/** Whether all that a value shows is in named properties. */
function isRecord(value: unknown): value is object {
  const parts = asShown(value, 0);
  return parts instanceof Parts && [...parts.keys()].every((name) => typeof name === 'string');
}

function isInstance(value: unknown): value is object {
  const isObject = typeof value === 'object' && value !== null;
  return isObject && !isPlainObject(value) && !Array.isArray(value);
}

/**
 * Whether a property that a fresh instance does not show is one that use fills in: a private
 * memo, as TypeORM keeps of a lazy relation, or a collection that is there but not yet loaded.
 */
function isOnDemand(fresh: object, name: string): boolean {
  return name in fresh ? isInstance(dataProperty(fresh, name)) : name.startsWith('_');
}

/** Whether `loaded` has the related rows in place of the ids that `reference` has. */
function expands(loaded: unknown, reference: unknown): boolean {
  const [a, b] = [shownBy(loaded), shownBy(reference)];
  if (Array.isArray(a) && Array.isArray(b)) {
    return a.length === b.length && a.every((each, at) => expands(each, b[at]));
  }
  if (!isRecord(a) || b === undefined) return false;
  const parts = visibleParts(a);
  return shownBy(parts.get('id') ?? parts.get('_id')) === b;
}

/**
 * Functions, promises and getters are left out, and so is a null, which GraphQL does not tell from
 * an absence. A Map or a Set may come in any order.
 */
function asShown(value: unknown, depth: number): unknown {
  const shown = depth > MAX_DEPTH ? undefined : shownBy(value);
  if (shown === null || typeof shown === 'function' || types.isPromise(shown)) return undefined;
  if (typeof shown === 'object') return visibleParts(shown, { ordered: false });
  return shown === 0 ? 0 : shown;
}

/**
 * An ORM's instance and a value object are taken as their `toJSON` has them, since their own
 * properties hold bookkeeping, and what they have worked out on demand.
 */
function shownBy(value: unknown): unknown {
  if (!isInstance(value) || isBytes(value)) return value;
  const json = attempt(() => (value as Date).toJSON());
  return json === undefined ? value : json;
}

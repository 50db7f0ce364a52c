import { attempt, isError, KeyloaderError, kindOf } from '../common/errors.js';
import { isObject } from '../common/objects.js';
import { type Id, isExcluded, valueIdOf } from '../keys/id.js';
import { isId, type Key, type RowId } from '../keys/key.js';
import type { KeyedRow } from '../keys/keys.js';
import { type ArrivingRow, type Found, rowsOf } from '../memory/entries.js';
import { checkCanShare } from '../memory/freeze.js';
import type { MemorySettings } from '../memory/settings.js';
import { badResult } from './bad-result.js';
import { parseSummary } from './summaries.js';

export class Failure {
  constructor(readonly error: unknown) {}
}

export type Outcome = Found | Failure;

/** The errors that several values have, as when a function gives its one query's for each of them. */
export function commonErrors(outcomes: readonly Outcome[]): Set<unknown> | undefined {
  if (!outcomes.some(isFailure)) return undefined;
  const errors = outcomes.filter(isFailure).map(({ error }) => error);
  const seen = new Set<unknown>();
  return new Set(errors.filter((error) => seen.has(error) || !seen.add(error)));
}

/**
 * No row has the value, but one has another spelling of it that was asked for too. Whether the
 * source tells the two apart shows only when it is asked for this one alone.
 */
export const UNSURE = new Failure(undefined);

/** A row with an unusable key, whose value under the key asked for is known. */
class BadRow extends Failure {
  constructor(
    error: unknown,
    readonly id: Id,
  ) {
    super(error);
  }
}

interface BatchResult {
  readonly settings: MemorySettings;
  readonly key: Key;
  readonly flights: readonly { readonly id: Id; readonly value: unknown }[];
  /** The array that the batch function was given, and may have reordered. */
  readonly values: readonly unknown[];
  readonly items: readonly unknown[];
  readonly positional: boolean;
  /** Takes every row of the result. */
  readonly rows: ArrivingRow[];
}

export function checkBatchResult(key: Key, result: unknown): unknown[] {
  if (Array.isArray(result)) return result;
  if (typeof result === 'object' && result !== null && 'length' in result) {
    return Array.from(result as ArrayLike<unknown>);
  }
  throw badResult(
    key,
    `gave ${kindOf(result)}. Return a promise of an array of ${key.isSummary ? 'one result per value' : 'rows'}.`,
  );
}

/** Gives each value of a batch its outcome. Throws if the result is unusable as a whole. */
export function matchRows(result: BatchResult): Outcome[] {
  const { key, flights, items } = result;
  const byPosition = result.positional || (!key.unique && items.some(Array.isArray));
  if (!byPosition && !items.some(isErrorItem)) return matchByKey(result, []);
  if (items.length !== flights.length) {
    throw badResult(
      key,
      `gave ${items.length} results for ${flights.length} values, so their positions mean ` +
        `nothing. Give one result per value, in order, ${key.per !== key ? 'also for a group with no rows' : `with null where there is ${key.isSummary ? 'none' : 'no row'}`}.`,
      items.find(isErrorItem),
    );
  }
  const parsed = items.map((item) =>
    byPosition || isErrorItem(item) ? parseItem(result, item) : null,
  );
  const outcomes: Outcome[] = new Array(flights.length);
  for (const [position, asked] of askedAt(result).entries()) outcomes[asked] = parsed[position];
  return byPosition ? outcomes : matchByKey(result, outcomes);
}

/** Files flat rows under the values that they have. `failures` keep their places. */
function matchByKey(result: BatchResult, failures: readonly Outcome[]): Outcome[] {
  const { settings, key, flights, items } = result;
  const hasErrors = failures.length > 0;
  const outcomes: Outcome[] = new Array(flights.length);
  for (let at = 0; at < flights.length; at++)
    outcomes[at] = (hasErrors && failures[at]) || (key.unique ? null : []);
  let places: Map<unknown, number> | undefined;
  const strays: RowId[] = [];
  for (let position = 0; position < items.length; position++) {
    const item = items[position];
    if (item === null || item === undefined || (hasErrors && isErrorItem(item))) continue;
    const row = parseFlatRow(settings, key, item);
    const isBad = row instanceof BadRow;
    if (!isBad) result.rows.push(row);
    const id = isBad ? row.id : row.ids[key.slot];
    if (!isBad && !hasKey(key, row)) continue;
    let place: number | undefined = position;
    if (id === undefined || flights[position]?.id !== id) {
      places ??= new Map(flights.map((flight, at) => [flight.id, at]));
      place = places.get(id);
    }
    const held = place === undefined ? undefined : outcomes[place];
    if (place === undefined) strays.push(id);
    else if (isBad || held === null) outcomes[place] = row;
    else if (Array.isArray(held)) held.push(row);
    else if (held instanceof Failure || held === undefined) continue;
    else if (rowsOf(held)[0]?.ids[0] !== row.ids[0]) outcomes[place] = new Failure(notUnique(key));
  }
  if (key.unique) return outcomes.includes(null) ? judgeAbsent(result, outcomes, strays) : outcomes;
  if (strays.length === 0) return outcomes;
  const mismatch = new Failure(keyMismatch(key));
  return outcomes.map((found) => (isEmptyList(found) ? mismatch : found));
}

/** A unique value with no row has none, unless the source may have answered it in another spelling. */
function judgeAbsent(
  { key, flights }: BatchResult,
  outcomes: Outcome[],
  strays: RowId[],
): Outcome[] {
  const hasOneSpelling = ({ id }: { id: Id }): boolean => typeof id === 'number';
  if (strays.length === 0 && (flights.every(hasOneSpelling) || outcomes.every(isNull)))
    return outcomes;
  const plain = (id: RowId): Id | undefined => (isId(id) ? key.plainId(id) : undefined);
  const asked = flights.map(({ id }) => plain(id));
  const answered = new Set(asked.filter((_, at) => outcomes[at] !== null));
  const strayed = new Set(strays.map(plain));
  const known = new Set(asked);
  const unexplained = [...strayed].some((each) => !known.has(each));
  let mismatch: Failure | undefined;
  return outcomes.map((found, at) => {
    if (found !== null) return found;
    if (!unexplained && !strayed.has(asked[at])) return answered.has(asked[at]) ? UNSURE : null;
    mismatch ??= new Failure(keyMismatch(key));
    return mismatch;
  });
}

/** For each position of the result, which of the flights it answers. */
function askedAt({ settings, key, flights, values, items }: BatchResult): number[] {
  const original = flights.map((_, at) => at);
  if (values.every((value, at) => Object.is(value, flights[at]?.value))) return original;
  const places = new Map(flights.map((flight, at) => [flight.value, at]));
  const reordered = values.map((value) => places.get(value) ?? -1);
  if (new Set(reordered).size !== flights.length || reordered.includes(-1)) return original;

  // The batch function sorted its values in place. Only the rows can tell which order it meant.
  const rowsAt = (key.isSummary ? [] : items).map((item) =>
    [item]
      .flat()
      .flatMap((each) => (each && !isErrorItem(each) ? [parseRow(settings, key, each)] : [])),
  );
  const fits = (order: number[]): boolean =>
    order.every((asked, at) =>
      rowsAt[at]?.every((row) => valueIdOf(row.ids[key.slot]) === flights[asked]?.id),
    );
  const order = [reordered, original].find(fits);
  if (order !== undefined) return order;
  throw badResult(
    key,
    'reordered its values in place, so its results cannot be told apart. Sort a copy: [...values].',
  );
}

/** One value's place in a result that is taken by position. */
function parseItem({ settings, key, rows }: BatchResult, item: unknown): Outcome {
  const parse = (each: unknown): ArrivingRow => {
    const row = parseRow(settings, key, each);
    rows.push(row);
    return row;
  };
  if (isErrorItem(item)) return new Failure(item);
  try {
    if (key.isSummary) return parseSummary(settings, key, item, parse);
    if (item === null || item === undefined) return item;
    if (key.unique) {
      const row = parse(item);
      return hasKey(key, row) ? row : null;
    }
    if (!Array.isArray(item)) {
      throw badResult(key, `gave ${kindOf(item)} for one value. Give each value an array of rows.`);
    }
    const error = item.find(isErrorItem);
    if (error !== undefined) return new Failure(error);
    const listed = item.flatMap((row) => (row === null || row === undefined ? [] : parse(row)));
    return key.where === undefined ? listed : listed.filter((row) => hasKey(key, row));
  } catch (error) {
    return new Failure(error);
  }
}

/** Throws for a bad row only if it cannot be told which value to fail. */
function parseFlatRow(settings: MemorySettings, key: Key, item: unknown): KeyedRow | BadRow {
  try {
    return parseRow(settings, key, item);
  } catch (error) {
    const id = attempt(() => key.idIn(item as object));
    if (!isId(id)) throw error;
    return new BadRow(error, id);
  }
}

function parseRow(settings: MemorySettings, key: Key, item: unknown): KeyedRow {
  if (key.unique && Array.isArray(item)) {
    throw badResult(key, 'gave an array for a unique key. Declare the key with unique: false.');
  }
  const row = settings.keys.keyed(settings.perRequest?.toRow(item) ?? item, 'BAD_BATCH_RESULT');
  checkCanShare(settings, row.value, 'a batch function gave');
  return row;
}

/** A row that fails a key's `where` answers no read by that key, however the batch function gives it. */
function hasKey(key: Key, { ids }: KeyedRow): boolean {
  return key.where === undefined || !isExcluded(ids[key.slot]);
}

function isErrorItem(item: unknown): item is Error {
  // Few rows have a message, and the others skip the slower check.
  return isObject(item) && 'message' in item && isError(item);
}

function isFailure(outcome: Outcome): outcome is Failure {
  return outcome instanceof Failure;
}

function isNull(outcome: Outcome): boolean {
  return outcome === null;
}

function isEmptyList(outcome: Outcome): boolean {
  return Array.isArray(outcome) && outcome.length === 0;
}

function notUnique(key: Key): KeyloaderError {
  return badResult(
    key,
    'gave two different rows for one value. Declare the key with unique: false, or mend the query.',
  );
}

function keyMismatch(key: Key): KeyloaderError {
  return new KeyloaderError(
    'KEY_MISMATCH',
    `${key.label}: no row has this value, but the batch function gave a row that matches none ` +
      'of the values asked for. If the source compares more loosely than by exact text, give the ' +
      `key ignoreCase: true or a normalize function; and check that rows include the key's fields.`,
  );
}

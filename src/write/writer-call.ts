import { attempt, isError } from '../common/errors.js';
import { snapshot } from '../keys/args.js';
import { valueIdOf } from '../keys/id.js';
import { isId, type RowId } from '../keys/key.js';
import type { KeyedRow, Keys } from '../keys/keys.js';
import type { KeyValue } from '../keys/types.js';
import { Failure } from '../load/match.js';
import { provablyEqual } from '../memory/equality.js';
import { atomically } from '../memory/events.js';
import { canShare } from '../memory/freeze.js';
import type { PerRequest } from '../memory/per-request.js';
import type { Caller, RowEdit, Save, WriteParts } from './types.js';

/** An edit that the source has taken. */
export interface Written {
  /** What a save gives its caller. */
  readonly entity: object | undefined;
  readonly ids: readonly RowId[];
  /** The row to cache, if it is known whole and nothing has invalidated it since. */
  readonly row: KeyedRow | undefined;
}

/**
 * One writer call, for edits of one kind. It rejects if the call fails as a whole. Otherwise
 * `apply` gets the results in the same step in which they were checked against the journal.
 */
export async function callWriter<T>(
  { memory, writer }: WriteParts,
  { view, context }: Caller,
  edits: readonly RowEdit[],
  apply: (results: (Written | Failure)[]) => T,
): Promise<T> {
  const { settings, journal, commit } = memory;
  const call = { args: snapshot(view.args) ?? {}, scope: view.scope, context: undefined };
  context.provide(call);
  const given = edits.map((edit) => (edit.kind === 'save' ? edit.sent : edit.value));
  const passed = [...given];
  const version = journal.begin();
  try {
    const result = await (edits[0]?.kind === 'save'
      ? writer.save(passed as object[], call)
      : writer.remove(passed as KeyValue[], call));
    const items = itemsOf(result, given, passed);
    const rows = items && settings.perRequest ? asRows(settings.perRequest, items, given) : items;
    const results = resultsOf(settings.keys, edits, rows);
    context.check();
    // A row invalidated while the writer worked may have been written again by someone else.
    const isUnfit = ({ row }: Written): boolean =>
      row !== undefined &&
      (context.changed || commit.isStaleRow(row, version) || !canShare(settings, row.value));
    const checked = results.map((it) =>
      it instanceof Failure || !isUnfit(it) ? it : { ...it, row: undefined },
    );
    return atomically(() => apply(checked));
  } finally {
    journal.end();
  }
}

/** The array that the writer gave, if any. One of full length is put in the order of `given`. */
function itemsOf(result: unknown, given: unknown[], passed: unknown[]): unknown[] | undefined {
  if (isError(result)) throw result;
  if (!Array.isArray(result)) return undefined;
  if (result.length !== given.length) {
    if (result.some(isError)) throw result.find(isError);
    return result;
  }
  // Writers sort their rows in place, to take locks in one order.
  const positions = new Map(passed.map((item, at) => [item, at]));
  const isReordering = positions.size === given.length && given.every((it) => positions.has(it));
  return isReordering ? given.map((item) => result[positions.get(item) as number]) : result;
}

/** A writer may give a model's instances, or the rows that it got. */
function asRows(perRequest: PerRequest, items: unknown[], given: unknown[]): unknown[] {
  const rows = new Set(given);
  return items.map((item) =>
    rows.has(item) ? item : attempt(() => perRequest.toWrittenRow(item)),
  );
}

function resultsOf(
  keys: Keys,
  edits: readonly RowEdit[],
  items: readonly unknown[] | undefined,
): (Written | Failure)[] {
  const stored = items && edits[0]?.kind === 'save' ? matchStored(keys, edits, items) : [];
  return edits.map((edit, at) => {
    if (isError(items?.[at])) return new Failure(items[at]);
    if (edit.kind === 'remove') return { entity: undefined, ids: edit.ids, row: undefined };
    const row = items === undefined ? tryKeyed(keys, asWritten(edit)) : stored[at];
    if (row === undefined) return { entity: edit.entity, ids: edit.ids, row };
    if (items === undefined || isWhole(keys, row, edit)) {
      return { entity: row.value, ids: row.ids, row };
    }
    const ids = edit.ids.map((id, slot) => (row.ids[slot] === undefined ? id : row.ids[slot]));
    return { entity: { ...edit.sent, ...row.value }, ids, row: undefined };
  });
}

/** The caller's own object, unless the caller or the writer has changed one of the two since. */
function asWritten({ entity, sent }: Save): object {
  return entity === sent || provablyEqual(entity, sent) ? entity : sent;
}

/** Finds each edit's row among those returned: by a unique key, or a new one's by position. */
function matchStored(
  keys: Keys,
  edits: readonly RowEdit[],
  items: readonly unknown[],
): (KeyedRow | undefined)[] {
  const rows = items.map((item) => (isError(item) ? undefined : tryKeyed(keys, item)));
  const indexes = keys.all.map(
    ({ slot }) => new Map(rows.map((row) => [valueIdOf(row?.ids[slot]), row])),
  );
  const byKey = edits.map(({ ids }) => {
    const key = keys.identifying(ids);
    return key && indexes[key.slot]?.get(ids[key.slot]);
  });
  const claimed = new Set(byKey);
  return edits.map(({ ids }, at) => {
    const inPlace = items.length === edits.length && !isId(ids[0]) ? rows[at] : undefined;
    return byKey[at] ?? (claimed.has(inPlace) ? undefined : inPlace);
  });
}

/** False for what `RETURNING id` gives: a row with only keys, or without one that was saved. */
function isWhole(keys: Keys, row: KeyedRow, { ids, sent }: Save): boolean {
  if (ids.some((id, slot) => id !== undefined && row.ids[slot] === undefined)) return false;
  const isKeyField = (name: string): boolean => keys.all.some((key) => key.fields.includes(name));
  return (
    !Object.keys(row.value).every(isKeyField) ||
    Object.keys(sent).every((name) => name in row.value)
  );
}

/** The write has succeeded by now, so something that is no row only means that none is cached. */
function tryKeyed(keys: Keys, item: unknown): KeyedRow | undefined {
  return attempt(() => keys.keyed(item, 'BAD_BATCH_RESULT'));
}

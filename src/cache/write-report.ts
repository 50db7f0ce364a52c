import { KeyloaderError } from '../common/errors.js';
import { isPlainObject } from '../common/objects.js';
import { badOption, checkOptions, choiceOption } from '../common/options.js';
import { isId, type RowId } from '../keys/key.js';
import { READ_OPTIONS } from '../load/view.js';
import type { Engine } from './engine.js';

export const REPORT_OPTIONS = [...READ_OPTIONS, 'before', 'insert'];

/** The ids that a `WriteReport` says the row `written`, with `ids`, had, or undefined if it does not say. */
export function idsBefore(
  where: string,
  engine: Engine,
  written: object,
  ids: readonly RowId[],
  report: unknown,
): RowId[] | undefined {
  // `rows.map(…)` passes an index.
  if (!isPlainObject(report)) return undefined;
  checkOptions(where, report, REPORT_OPTIONS);
  const inserted = choiceOption(`${where}.insert`, report.insert ?? undefined, [false, true]);
  const { before: row } = report;
  if (row === null || row === undefined)
    return inserted ? engine.settings.keys.all.map(() => null) : undefined;
  if (typeof row !== 'object' || Array.isArray(row) || row instanceof Promise) {
    throw badOption(`${where}.before`, 'the row as it was, or null', row);
  }
  // A request's own object was changed in place, and no longer shows what it was.
  if (row === written && engine.settings.perRequest) return undefined;
  const before = engine.idsOfWritten(row);
  if (!isId(before[0]) || !isId(ids[0]) || before[0] === ids[0]) return before;
  throw new KeyloaderError(
    'BAD_KEY',
    `${where}.before has another primary key than the row, so it was not used. Pass the same ` +
      'row as it was. If a primary key has changed, invalidate the old row and the new one.',
  );
}

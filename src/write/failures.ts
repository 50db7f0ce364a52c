import { KeyloaderError } from '../common/errors.js';
import type { RowEdit } from './types.js';

interface Report {
  readonly edits: RowEdit[];
  count: number;
  cause: unknown;
  flushes: number;
}

/**
 * The writes behind that failed for good. Every flush that is waiting at the time reports them,
 * and if there is none, the next one does.
 */
export class WriteFailures {
  private readonly awaited = new Set<Report>();
  /** Flushes share it until it has a failure, since thousands may wait through an outage. */
  private newest = emptyReport();

  /** At most `limit` edits are kept for a flush. Listeners hear of every one. */
  constructor(
    private readonly type: string,
    private readonly limit: number,
  ) {}

  /** Gives the error for the listeners. */
  note(edits: RowEdit[], cause: unknown): KeyloaderError {
    for (const report of this.awaited.size > 0 ? this.awaited : [this.newest]) {
      if (report.count === 0) report.cause = cause;
      report.count += edits.length;
      for (const edit of edits) {
        if (report.edits.length < this.limit) report.edits.push(edit);
      }
    }
    return this.errorFor({ edits, count: edits.length, cause });
  }

  /** Waits for a flush, and then rejects if it has failures to report. */
  async report(flushed: Promise<void>): Promise<void> {
    if (this.newest.count > 0 && this.awaited.size > 0) this.newest = emptyReport();
    const report = this.newest;
    report.flushes++;
    this.awaited.add(report);
    await flushed;
    if (--report.flushes === 0) {
      this.awaited.delete(report);
      if (report === this.newest) this.newest = emptyReport();
    }
    if (report.count > 0) throw this.errorFor(report);
  }

  private errorFor({ edits, count, cause }: Omit<Report, 'flushes'>): KeyloaderError {
    const error = new KeyloaderError(
      'WRITE_FAILED',
      `${this.type}: the writer failed for good on ${count} write${count === 1 ? '' : 's'}, ` +
        'which left the cache. See error.cause for why; error.entities has the rows that were ' +
        'not saved, and error.primaryValues those that were not removed.',
      { cause },
    );
    const { length } = edits;
    const listOf = (pick: (edit: RowEdit) => unknown[]): PropertyDescriptor => {
      let list: unknown[] | undefined;
      return { get: () => (list ??= edits.slice(0, length).flatMap(pick)) };
    };
    // Not enumerable, so that a logger or a GraphQL server does not print rows.
    return Object.defineProperties(error, {
      entities: listOf((edit) => (edit.kind === 'save' ? [edit.entity] : [])),
      primaryValues: listOf((edit) => (edit.kind === 'remove' ? [edit.value] : [])),
    });
  }
}

function emptyReport(): Report {
  return { edits: [], count: 0, cause: undefined, flushes: 0 };
}

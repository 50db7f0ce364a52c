import { KeyloaderError } from '../../common/errors.js';
import type { Change } from './writer.js';

interface Report {
  readonly changes: Change[];
  count: number;
  cause: unknown;
}

/**
 * The writes behind that failed for good. Every flush that is waiting at the time reports them,
 * and if there is none, the next one does.
 */
export class WriteFailures {
  readonly #type: string;
  readonly #limit: number;
  readonly #flushes = new Set<Report>();
  #unreported = emptyReport();

  /** At most `limit` changes are kept for a flush. Listeners hear of every one. */
  constructor(type: string, limit: number) {
    this.#type = type;
    this.#limit = limit;
  }

  /** Gives the error for the listeners. */
  note(changes: Change[], cause: unknown): KeyloaderError {
    for (const report of this.#flushes.size > 0 ? this.#flushes : [this.#unreported]) {
      if (report.count === 0) report.cause = cause;
      report.count += changes.length;
      for (const change of changes) {
        if (report.changes.length < this.#limit) report.changes.push(change);
      }
    }
    return this.#errorFor({ changes, count: changes.length, cause });
  }

  /** Waits for a flush, and then rejects if it has failures to report. */
  async report(flushed: Promise<void>): Promise<void> {
    const report = this.#unreported;
    this.#unreported = emptyReport();
    this.#flushes.add(report);
    await flushed;
    this.#flushes.delete(report);
    if (report.count > 0) throw this.#errorFor(report);
  }

  #errorFor({ changes, count, cause }: Report): KeyloaderError {
    const error = new KeyloaderError(
      'WRITE_FAILED',
      `${this.#type}: the writer failed for good on ${count} write${count === 1 ? '' : 's'}, ` +
        'which left the cache. See error.cause for why; error.entities has the rows that were ' +
        'not saved, and error.primaryValues those that were not removed.',
      { cause },
    );
    // Not enumerable, so that a logger or a GraphQL server does not print rows.
    return Object.defineProperties(error, {
      entities: { value: changes.flatMap((each) => (each.kind === 'save' ? [each.entity] : [])) },
      primaryValues: {
        value: changes.flatMap((each) => (each.kind === 'remove' ? [each.value] : [])),
      },
    });
  }
}

function emptyReport(): Report {
  return { changes: [], count: 0, cause: undefined };
}

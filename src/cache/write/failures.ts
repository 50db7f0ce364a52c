import { KeyloaderError } from '../../common/errors.js';
import type { Change } from './writer.js';

/** The writes behind that failed for good. Like `fsync`, the next flush reports them, once. */
export class WriteFailures {
  readonly #type: string;
  readonly #limit: number;
  #unreported: Change[] = [];
  #count = 0;
  #cause: unknown;

  /** At most `limit` changes are kept for the flush. Listeners hear of every one. */
  constructor(type: string, limit: number) {
    this.#type = type;
    this.#limit = limit;
  }

  /** Gives the error for the listeners. */
  note(changes: readonly Change[], cause: unknown): KeyloaderError {
    if (this.#count === 0) this.#cause = cause;
    this.#count += changes.length;
    for (const change of changes) {
      if (this.#unreported.length < this.#limit) this.#unreported.push(change);
    }
    return this.#errorFor(changes, changes.length, cause);
  }

  throwUnreported(): void {
    if (this.#count === 0) return;
    const error = this.#errorFor(this.#unreported, this.#count, this.#cause);
    this.#unreported = [];
    this.#count = 0;
    this.#cause = undefined;
    throw error;
  }

  #errorFor(changes: readonly Change[], count: number, cause: unknown): KeyloaderError {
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

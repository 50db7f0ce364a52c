import { ensure } from '../common/objects.js';
import { OpenCalls } from '../common/open-calls.js';
import { isId, type RowId } from '../keys/key.js';
import type { Keys } from '../keys/keys.js';

const calls = new OpenCalls<OwnReports>();

/** What a piece of work has said of one row. */
export interface RowReport {
  /** Whether it gave the cache the write itself. An invalidation may have come before the write. */
  isWritten: boolean;
  /** The ids that its invalidations said the row had. */
  readonly befores: (readonly RowId[])[];
}

/**
 * The rows that one piece of work, such as a mutation's resolver, has itself reported or written.
 * What others report meanwhile is not among them, since that may have come before its write.
 * Nor is what it writes in a transaction, which others may read past until the commit.
 */
export class OwnReports {
  /** A type is known by its keys. */
  private readonly rows = new Map<Keys, Map<RowId, RowReport>>();

  /** Those of the work that the running code is part of. */
  static get current(): OwnReports | undefined {
    return calls.current;
  }

  during(work: () => Promise<void>): Promise<void> {
    return calls.track(this, work);
  }

  addWrite(keys: Keys, primary: RowId): void {
    if (isId(primary)) this.ensure(keys, primary).isWritten = true;
  }

  addBefore(keys: Keys, primary: RowId, before: readonly RowId[]): void {
    if (isId(primary)) this.ensure(keys, primary).befores.push(before);
  }

  of(keys: Keys, primary: RowId): RowReport | undefined {
    return this.rows.get(keys)?.get(primary);
  }

  private ensure(keys: Keys, primary: RowId): RowReport {
    const rows = ensure(this.rows, keys, () => new Map());
    return ensure(rows, primary, () => ({ isWritten: false, befores: [] }));
  }
}

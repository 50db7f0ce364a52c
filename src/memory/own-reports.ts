import { ensure } from '../common/objects.js';
import { OpenCalls } from '../common/open-calls.js';
import { isId, type RowId } from '../keys/key.js';
import type { Keys } from '../keys/keys.js';

const calls = new OpenCalls<OwnReports>();

/**
 * The rows that one piece of work, such as a mutation's resolver, has itself reported or written.
 * What others report meanwhile is not among them, since that may have come before its write.
 * Nor is what it writes in a transaction, which others may read past until the commit.
 */
export class OwnReports {
  /** A type is known by its keys. */
  private readonly wholeTypes = new Set<Keys>();
  private readonly rows = new Map<Keys, Set<RowId>>();

  /** Those of the work that the running code is part of. */
  static get current(): OwnReports | undefined {
    return calls.current;
  }

  during(work: () => Promise<void>): Promise<void> {
    return calls.track(this, work);
  }

  addAll(keys: Keys): void {
    this.wholeTypes.add(keys);
  }

  /** Only a primary key value is sure to have reached the row, whatever the write did to it. */
  add(keys: Keys, primary: RowId): void {
    if (isId(primary)) ensure(this.rows, keys, () => new Set()).add(primary);
  }

  /** With no id, whether the whole type was reported. */
  has(keys: Keys, primary: RowId): boolean {
    return this.wholeTypes.has(keys) || (this.rows.get(keys)?.has(primary) ?? false);
  }
}

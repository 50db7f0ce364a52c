import { isObject } from '../common/objects.js';

/** What a long-lived context remembers of its writes stays bounded. */
const MAX_REMEMBERED = 10_000;

/** The writes made with one context for which `bypass` is true. */
export interface Transaction {
  readonly name: string;
  /** Whether it has no context, so that it may be several transactions in one. */
  readonly anonymous: boolean;
  /** The unique values of the rows that it has written, whose locks it holds. */
  readonly locked: Set<string>;
}

/**
 * A transaction holds row locks, so a write that waits for it in the database must never stand
 * ahead of it in the cache. Its writes are therefore ordered only among themselves, and the
 * database orders them against all others.
 */
export class Transactions {
  private readonly byContext = new WeakMap<object, Transaction>();
  private count = 0;

  of(context: unknown): Transaction {
    if (!isObject(context)) {
      const name = `${typeof context}:${String(context)}`;
      return { name, anonymous: context === undefined || context === null, locked: new Set() };
    }
    let transaction = this.byContext.get(context);
    if (transaction === undefined) {
      transaction = { name: String(++this.count), anonymous: false, locked: new Set() };
      this.byContext.set(context, transaction);
    }
    if (transaction.locked.size > MAX_REMEMBERED) transaction.locked.clear();
    return transaction;
  }
}

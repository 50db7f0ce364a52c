import { now } from '../common/clock.js';
import { ensure } from '../common/objects.js';

/** What is to be done about a write that has failed. */
export type Verdict =
  /** It has retries left. */
  | 'retry'
  /** It is given up, once it has failed in a call of its own. */
  | 'refused'
  /** Nothing is getting through, so it waits for the source to come back. */
  | 'outage'
  /** It has waited for too long, and is given up with all that failed beside it. */
  | 'expired';

/** How one scope's source is doing. Each may have a database of its own. */
interface Health {
  downSince: number | undefined;
  /** Counts the calls that failed on a new write. */
  setbacks: number;
  /** The writes that have yet to end. */
  pending: number;
}

interface History {
  readonly health: Health;
  readonly addedAt: number;
  /** Since its retries were last renewed. */
  failures: number;
  /** Undefined until it has failed. */
  failingSince: number | undefined;
}

const DEFAULT_RETRIES = 3;
const LONGEST_OUTAGE = 5 * 60_000;
/** Where each failure takes long, finding the bad rows of a batch would hold a shutdown up. */
const LONGEST_CLOSE = 10_000;

/**
 * Counts the tries of each write, and tells a write that the source refuses from a source that is
 * down. A scope's source counts as down from the failure of a new write until one of its writes succeeds.
 */
export class Tries<Item extends { readonly scope: string }> {
  private readonly histories = new WeakMap<Item, History>();
  private closedAt = Infinity;
  private readonly healths = new Map<string, Health>();

  /** With a number of `retries`, no write outlasts it. */
  constructor(private readonly retries: number | undefined) {}

  add(item: Item): void {
    const health = ensure(this.healths, item.scope, () => ({
      downSince: undefined,
      setbacks: 0,
      pending: 0,
    }));
    health.pending++;
    this.histories.set(item, { health, addedAt: now(), failures: 0, failingSince: undefined });
  }

  end(item: Item): void {
    if (--this.of(item).health.pending === 0) this.healths.delete(item.scope);
  }

  hasFailed(item: Item): boolean {
    return this.of(item).failingSince !== undefined;
  }

  failuresOf(item: Item): number {
    return this.of(item).failures;
  }

  renew(item: Item): void {
    this.of(item).failures = 0;
  }

  close(): void {
    this.closedAt = now();
  }

  /** Notes that a call of one scope begins. Gives a function for its failures, which says if the source is up. */
  begin(items: readonly Item[]): (failed: readonly Item[]) => boolean {
    const { health } = this.of(items[0] as Item);
    const { setbacks } = health;
    return (failed) => {
      const time = now();
      if (failed.length < items.length) {
        // A call that began before a failure says nothing of the time since.
        if (setbacks === health.setbacks) health.downSince = undefined;
      } else if (failed.some((item) => !this.hasFailed(item))) {
        health.setbacks++;
        health.downSince ??= time;
      }
      for (const history of failed.map((item) => this.of(item))) {
        history.failures++;
        // A write that was queued behind slow failures has been kept from the source as long.
        history.failingSince ??= Math.max(history.addedAt, health.downSince ?? time);
      }
      return health.downSince === undefined;
    };
  }

  verdict(item: Item): Verdict {
    const { health, failures, failingSince = Infinity } = this.of(item);
    const isOutage = this.retries === undefined && health.downSince !== undefined;
    const deadline = Math.min(failingSince + LONGEST_OUTAGE, this.closedAt + LONGEST_CLOSE);
    if (isOutage && now() >= deadline) return 'expired';
    if (failures <= (this.retries ?? DEFAULT_RETRIES)) return 'retry';
    return isOutage && this.closedAt === Infinity ? 'outage' : 'refused';
  }

  private of(item: Item): History {
    return this.histories.get(item) as History;
  }
}

import { now } from '../common/clock.js';
import type { Mark } from '../memory/marks.js';

interface Confirmation {
  readonly marks: readonly Mark[];
  readonly epoch: string;
  /** When Redis's answer came. */
  readonly at: number;
}

const MOST_MARKS = 1000;
/** Allows for two machines' clocks, which measure the same span a little differently. */
const MARGIN = 1000;

/**
 * The latest invalidations that Redis has confirmed to one cache. During a failover, the old
 * primary goes on confirming while the new one already takes rows, and it then forgets them.
 */
export class Confirmed {
  private entries: Confirmation[] = [];
  private markCount = 0;
  /** The time of the latest entry that had to make room. */
  private forgottenAt = -Infinity;

  add(marks: readonly Mark[], epoch: string): void {
    this.entries.push({ marks, epoch, at: now() });
    this.markCount += marks.length;
    while (this.markCount > MOST_MARKS || this.entries.length > MOST_MARKS) {
      const oldest = this.entries.shift() as Confirmation;
      this.markCount -= oldest.marks.length;
      this.forgottenAt = oldest.at;
    }
  }

  /**
   * Takes out what must be sent again to a log that was made at `madeAt`. It lacks what came
   * before that too, but has no row that is old enough to need it.
   */
  takeMissedBy(epoch: string, madeAt: number): Mark[] {
    const since = madeAt - MARGIN;
    const isMissed = (entry: Confirmation): boolean => entry.epoch !== epoch && entry.at >= since;
    const missed = this.entries.filter(isMissed).flatMap(({ marks }) => marks);
    this.entries = this.entries.filter((entry) => !isMissed(entry));
    this.markCount -= missed.length;
    if (this.forgottenAt < since) return missed;
    this.forgottenAt = -Infinity;
    return [['all']];
  }
}

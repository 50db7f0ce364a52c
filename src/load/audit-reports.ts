import { SetMap } from '../common/objects.js';
import { Deferred } from '../common/promises.js';
import { settlesWithin, startBackgroundTimer } from '../common/time.js';
import type { Key } from '../keys/key.js';
import { type Address, scopeOf } from '../memory/address.js';
import type { Spared } from '../memory/groups.js';
import type { Watcher } from '../memory/invalidator.js';
import { type Mark, markName } from '../memory/marks.js';

/** A write that takes longer is taken to hang, and must not hold back every verdict for good. */
const LONGEST_WRITE = 60_000;

/** A cached answer under audit. If it differs from the source, a report may yet excuse it. */
export class Suspect {
  excused = false;
  /** Whether an audit has dropped it. */
  dropped = false;
  /** The names of the marks that would have reached it. */
  readonly excuses = new Set<string>();
  /** Ends the wait for a report. */
  readonly settled = new Deferred<void>();

  constructor(readonly address: Address) {}
}

/**
 * Matches the reports of writes with the answers that are under audit.
 *
 * An audit's own drop is no report. If it were, an entry that is wrong again and again would be
 * excused each time by the next audit, here or in another process.
 */
export class Reports implements Watcher {
  /** Goes with each audit's drop. It reaches nothing in any release, since no unique key has a filter. */
  readonly ofAudit: Mark;
  private readonly suspects = new Set<Suspect>();
  private readonly byExcuse = new SetMap<string, Suspect>();
  private readonly expected = new Set<Promise<unknown>>();
  private closed = false;

  constructor(primary: Key | undefined) {
    this.ofAudit = ['filtered', primary?.name ?? ''];
  }

  /** A write begins that will be reported. Call the result once it has been. */
  expect(): () => void {
    const { promise, resolve } = new Deferred<void>();
    const reported = (): void => {
      clearTimeout(timer);
      this.expected.delete(promise);
      resolve();
    };
    const timer = startBackgroundTimer(reported, LONGEST_WRITE);
    this.expected.add(promise);
    return reported;
  }

  /** Pair it with `forget`. */
  watch(address: Address, excuses: readonly Mark[]): Suspect {
    const suspect = new Suspect(address);
    this.suspects.add(suspect);
    this.addExcuses(suspect, excuses.map(markName));
    return suspect;
  }

  /** Waits for the writes that are under way, and for `grace`, unless a report comes first. */
  async wait(suspect: Suspect, grace: number): Promise<void> {
    const writes = [...this.expected];
    const { promise } = suspect.settled;
    if (this.closed) suspect.settled.resolve();
    await Promise.all([
      grace > 0 && settlesWithin(grace, promise, startBackgroundTimer),
      Promise.race([promise, Promise.all(writes)]),
    ]);
    // The cache has closed before a write that may be the cause could be reported.
    suspect.excused ||= writes.some((write) => this.expected.has(write));
  }

  forget(suspect: Suspect): void {
    suspect.settled.resolve();
    this.suspects.delete(suspect);
    for (const name of suspect.excuses) this.byExcuse.delete(name, suspect);
  }

  /** Ends every wait, now and later. */
  close(): void {
    this.closed = true;
    for (const { settled } of this.suspects) settled.resolve();
  }

  applied(marks: readonly Mark[], spared: Spared | undefined): void {
    if (this.suspects.size === 0) return;
    const isAudits = marks.some(([kind, key]) => kind === 'filtered' && key === this.ofAudit[1]);
    if (isAudits) this.lostCopy(marks);
    for (const mark of marks) {
      for (const suspect of mark[0] === 'all' ? this.suspects : this.reachedBy(mark)) {
        if (mark.length === 2 && spared?.get(mark[1])?.has(scopeOf(suspect.address.partition)))
          continue;
        if (isAudits && mark[0] !== 'all') suspect.dropped = true;
        else this.excuse(suspect);
      }
    }
  }

  /** Without the old copy, a row's report cannot name its old groups. So the row's name will do. */
  lostCopy(marks: readonly Mark[]): void {
    const rows = marks.filter(([kind]) => kind === 'rows').map(markName);
    const reached = new Set(marks.flatMap((mark) => [...this.reachedBy(mark)]));
    for (const suspect of reached) this.addExcuses(suspect, rows);
  }

  private excuse(suspect: Suspect): void {
    suspect.excused = true;
    this.forget(suspect);
  }

  private reachedBy(mark: Mark): Iterable<Suspect> {
    return this.byExcuse.get(markName(mark)) ?? [];
  }

  addExcuses(suspect: Suspect, markNames: readonly string[]): void {
    for (const name of markNames) {
      suspect.excuses.add(name);
      this.byExcuse.add(name, suspect);
    }
  }
}

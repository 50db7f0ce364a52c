import { tick } from './journal.js';

/** What tells a cache of writes that nobody reports to it: its feeds, or its tier. */
export interface Upstream {
  /** Whether memory may be missing an invalidation now, so that reads must go to the source. */
  isBehind(): boolean;
  /**
   * What a hit must wait for, if anything, to show others' commits from before `since` and the
   * process's own from before `written`. Both are on the journal's clock. It never rejects.
   */
  catchUp?(since: number, written: number): Promise<unknown> | undefined;
}

let written = 0;

/** This process may just have committed something, which its next hit must show. */
export function noteWrite(): void {
  written = tick();
}

export function lastWrite(): number {
  return written;
}

/** Undefined if there is nothing to wait for. */
export function bothOf(
  first: Promise<unknown> | undefined,
  second: Promise<unknown> | undefined,
): Promise<unknown> | undefined {
  return first && second && first !== second ? Promise.all([first, second]) : (first ?? second);
}

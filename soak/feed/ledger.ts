import type { Deadlines, History } from '../ledger.js';

/** By server, what its feed is given: the pool, or a wrapper that delays some of the polls' answers. */
export const POLLED_BY = ['pool', 'pool', 'wrapper'] as const;

/** Holds every server to every write at once, whoever made it and whatever has become of the database. */
export class FeedLedger implements Deadlines {
  acknowledge<State>(history: History<State>, version: number): void {
    for (const server of POLLED_BY.keys()) history.require(version, server);
  }

  advance(): void {}
}

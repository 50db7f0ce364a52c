import type { CacheStats } from './types.js';

/** One request's own work. */
export type Tally = Pick<CacheStats, 'hits' | 'misses' | 'loads'>;

export class Stats {
  readonly counts: Omit<CacheStats, 'size' | 'pendingWrites'> = {
    hits: 0,
    misses: 0,
    joins: 0,
    loads: 0,
    loadedKeys: 0,
    loadErrors: 0,
    refreshes: 0,
    evictions: 0,
    expirations: 0,
    invalidations: 0,
    displacements: 0,
    staleServed: 0,
    tierHits: 0,
    tierMisses: 0,
    tierFallbacks: 0,
  };
  /** Whoever wants counts per request sets this, and puts a tally in it for each context. */
  tallies: WeakMap<object, Tally> | undefined;

  /** The tally of the request that has this context, if one is kept. */
  tallyOf(context: unknown): Tally | undefined {
    return this.tallies?.get(context as object);
  }

  hit(context: unknown): void {
    this.counts.hits++;
    const tally = this.tallyOf(context);
    if (tally !== undefined) tally.hits++;
  }

  miss(context: unknown): void {
    this.counts.misses++;
    const tally = this.tallyOf(context);
    if (tally !== undefined) tally.misses++;
  }

  load(context: unknown, keys: number): void {
    this.counts.loads++;
    this.counts.loadedKeys += keys;
    const tally = this.tallyOf(context);
    if (tally !== undefined) tally.loads++;
  }
}

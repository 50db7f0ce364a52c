import type { Key } from '../keys/key.js';

/** What a cache holds now, and what it has done since it was made. */
export interface CacheStats {
  /** Entities, lists, aggregates, connections and missing markers held now. */
  size: number;
  /** Their size, as `maxBytes` counts it. */
  bytes: number;
  /** Key values answered from memory. */
  hits: number;
  /** Key values that had to wait for a load. */
  misses: number;
  /** Misses that shared a load in flight. */
  joins: number;
  /** Source calls. */
  loads: number;
  /** Key values in those calls. */
  loadedKeys: number;
  /** Source calls that failed as a whole or timed out. */
  loadErrors: number;
  /** Entries for which a refresh was begun. */
  refreshes: number;
  /** Entries given up for room. */
  evictions: number;
  /** Entries that left at the end of their `ttl`. */
  expirations: number;
  /** Entries that left after a write. */
  invalidations: number;
  /** Writes that dropped the answers of other groups, since they did not name the row's own. */
  broadDrops: number;
  /** Entities dropped because another took one of their unique values. */
  displacements: number;
  /** Times that a cached copy stood in for a source that failed. */
  staleServed: number;
  /** Misses that the tier answered. */
  tierHits: number;
  /** Misses that the tier left to the source. */
  tierMisses: number;
  /** Times that an older record of the tier stood in for a source that failed. */
  tierFallbacks: number;
  /** Hits that `audit` has also asked of the source. */
  audits: number;
  /** Those of them that were stale, with no write reported in time. */
  auditFailures: number;
  /** Writes behind that the writer has yet to complete. */
  pendingWrites: number;
  /** Loads whose answers were not stored, since the feed could not follow what they read. */
  unstored: number;
  /** Changes that a feed has brought: rows, or else whole tables. */
  feedChanges: number;
  /** Milliseconds since the latest poll that the cache is up to date with began. Without a feed, 0. */
  feedLag: number;
}

/** What one name of a cache with no keys has done. */
export interface NameStats {
  /** Key values answered from memory. */
  hits: number;
  /** Key values that had to wait for a load. */
  misses: number;
  /** How many of its answers each table's changes have dropped, the most first. */
  droppedBy: { table: string; answers: number }[];
}

class NameCounts {
  hits = 0;
  misses = 0;
  readonly drops = new Map<string, number>();
}

/** Who reads, and by what. */
interface Counted {
  readonly key: Key;
  readonly request: object;
}

/** One request's own work. */
export type Tally = Pick<CacheStats, 'hits' | 'misses' | 'loads'>;

export class Stats {
  readonly counts: Omit<CacheStats, 'size' | 'bytes' | 'pendingWrites' | 'feedLag'> = {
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
    broadDrops: 0,
    displacements: 0,
    staleServed: 0,
    tierHits: 0,
    tierMisses: 0,
    tierFallbacks: 0,
    audits: 0,
    auditFailures: 0,
    unstored: 0,
    feedChanges: 0,
  };
  private tallies: WeakMap<object, Tally> | undefined;
  /** By position. Kept only for a cache with no keys. */
  private readonly names: NameCounts[] | undefined;

  constructor(hasKeys: boolean) {
    this.names = hasKeys ? undefined : [];
  }

  of(name: Key): NameStats {
    const { hits, misses, drops } = this.countsOf(name) ?? new NameCounts();
    const droppedBy = [...drops].map(([table, answers]) => ({ table, answers }));
    return { hits, misses, droppedBy: droppedBy.sort((a, b) => b.answers - a.answers) };
  }

  /** Also counts the work of each request that has a tally here. */
  tallyIn(tallies: WeakMap<object, Tally> | undefined): void {
    this.tallies = tallies;
  }

  // One method each: a counter that is picked by name is slow.

  countHit({ key, request }: Counted): void {
    this.counts.hits++;
    const tally = this.tallies?.get(request);
    if (tally !== undefined) tally.hits++;
    const name = this.countsOf(key);
    if (name !== undefined) name.hits++;
  }

  countMiss({ key, request }: Counted): void {
    this.counts.misses++;
    const tally = this.tallies?.get(request);
    if (tally !== undefined) tally.misses++;
    const name = this.countsOf(key);
    if (name !== undefined) name.misses++;
  }

  countDrop(key: Key, table: string): void {
    const drops = this.countsOf(key)?.drops;
    drops?.set(table, (drops.get(table) ?? 0) + 1);
  }

  countLoad(request: object | undefined): void {
    this.counts.loads++;
    const tally = this.tallies?.get(request as object);
    if (tally !== undefined) tally.loads++;
  }

  private countsOf({ position }: Key): NameCounts | undefined {
    if (this.names === undefined) return undefined;
    this.names[position] ??= new NameCounts();
    return this.names[position];
  }
}

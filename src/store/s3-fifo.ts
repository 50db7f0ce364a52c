import type { Entry } from './entry.js';
import type { EvictionPolicy } from './eviction.js';
import { Ghosts, Hasher } from './ghosts.js';
import { EntryQueue } from './queue.js';

// Shares of the capacity.
const ENTRANCE = 0.01;
const PROBATION = { start: 0.1, min: 0.05, max: 0.98, step: 0.002 };
/** An entry that is back within this many evictions from probation has proved itself. */
const RETURN = 0.9;
/** One that is back within this many would have been a hit with a little more room. */
const NEAR_MISS = 0.1;
/** A shorter entrance would not keep a request's rows until its end, and turns nobody away. */
const ROOMY_ENTRANCE = 64;

// An entry's standing is its count of recent hits, plus the queue that it is in.
const MAX_HITS = 3;
const IN_SMALL = 0;
const IN_MAIN = 4;
const AT_ENTRANCE = 8;

/**
 * S3-FIFO (Yang et al., SOSP 2023). Newcomers are on probation in a small queue, and only those
 * that are hit there, or that come back soon after leaving it, reach the main one. So a scan
 * cannot flush the hot entries, and a hit only counts: it moves nothing.
 *
 * It has three additions. One request often reads a row twice, which says nothing of its future, so
 * a hit or two just after entering do not count. Room moves to whichever queue has the near misses,
 * so that a workload which rewards only recency gets nearly LRU. And once a whole table of loaded
 * newcomers has gone unused, the next leave straight from the entrance, until one comes back. A loop
 * that is too long for the table then finds a part of its rows, and a scan's die young, which costs
 * the garbage collector far less: without that, the suite `miss` takes a tenth longer.
 */
export class S3Fifo implements EvictionPolicy {
  private readonly entrance = new EntryQueue();
  private readonly small = new EntryQueue();
  private readonly main = new EntryQueue();
  private readonly leftSmall = new Ghosts();
  private readonly leftMain = new Ghosts();
  private readonly hasher: Hasher;
  private probation = PROBATION.start;
  /** 0 until the table is first full: there is nothing to choose between before. */
  private capacity = 0;
  /** Newcomers that have been evicted since one was last hit on probation, or came back. */
  private unused = 0;

  constructor(slots: number) {
    this.hasher = new Hasher(slots);
  }

  add(entry: Entry, isLoaded: boolean): void {
    // Nothing would tell that such a one is wanted after it has left.
    if (!isLoaded) this.unused = 0;
    if (this.capacity === 0) {
      this.enter(entry, IN_SMALL);
      return;
    }
    this.enter(entry, this.learnFrom(entry) ? IN_SMALL + 1 : AT_ENTRANCE);
    while (this.entrance.size > this.capacity * ENTRANCE) {
      const oldest = this.entrance.oldest as Entry;
      this.move(oldest, hitsOf(oldest) === MAX_HITS ? IN_SMALL + 1 : IN_SMALL);
    }
  }

  touch(entry: Entry): void {
    if (hitsOf(entry) < MAX_HITS) entry.standing++;
  }

  remove(entry: Entry): void {
    this.queueOf(entry).remove(entry);
  }

  victim(capacity: number): Entry {
    this.capacity = capacity;
    for (;;) {
      const entry = this.nextInLine();
      const inMain = this.queueOf(entry) === this.main;
      if (!inMain) this.unused = hitsOf(entry) === 0 ? this.unused + 1 : 0;
      if (hitsOf(entry) === 0) {
        const hash = this.hasher.of(entry);
        if (inMain) this.leftMain.add(hash, capacity * NEAR_MISS);
        else this.leftSmall.add(hash, capacity * RETURN);
        return entry;
      }
      this.move(entry, inMain ? entry.standing - 1 : IN_MAIN);
    }
  }

  entries(): Entry[] {
    return [this.entrance, this.small, this.main].flatMap((queue) => queue.newestFirst());
  }

  clear(): void {
    for (const queue of [this.entrance, this.small, this.main]) queue.clear();
  }

  private nextInLine(): Entry {
    const { entrance, small, main, capacity } = this;
    const isFull = entrance.size >= ROOMY_ENTRANCE && entrance.size + 1 > capacity * ENTRANCE;
    const first = this.unused > capacity && isFull ? entrance.oldest : undefined;
    if (first !== undefined && hitsOf(first) === 0) return first;
    const crowded = entrance.size + small.size >= capacity * this.probation;
    return ((crowded ? undefined : main.oldest) ??
      small.oldest ??
      main.oldest ??
      entrance.oldest) as Entry;
  }

  /** Shifts room for a newcomer that was evicted lately. Gives whether it has proved itself. */
  private learnFrom(entry: Entry): boolean {
    const hash = this.hasher.of(entry);
    const sinceSmall = this.leftSmall.take(hash) / this.capacity;
    const sinceMain = this.leftMain.take(hash) / this.capacity;
    const { min, max, step } = PROBATION;
    if (sinceSmall <= NEAR_MISS) this.probation = Math.min(max, this.probation + step);
    if (sinceMain <= NEAR_MISS) this.probation = Math.max(min, this.probation - step);
    if (sinceSmall <= 1) this.unused = 0;
    return sinceSmall <= RETURN;
  }

  private enter(entry: Entry, standing: number): void {
    entry.standing = standing;
    this.queueOf(entry).push(entry);
  }

  private move(entry: Entry, standing: number): void {
    this.remove(entry);
    this.enter(entry, standing);
  }

  private queueOf({ standing }: Entry): EntryQueue {
    if (standing >= AT_ENTRANCE) return this.entrance;
    return standing >= IN_MAIN ? this.main : this.small;
  }
}

function hitsOf(entry: Entry): number {
  return entry.standing & MAX_HITS;
}

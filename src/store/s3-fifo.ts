import type { Entry } from './entry.js';
import type { EvictionPolicy } from './eviction.js';
import { Ghosts } from './ghosts.js';
import { EntryQueue } from './queue.js';

const SMALL_SHARE = 0.1;
const GHOST_SHARE = 0.9;

// An entry's standing is its count of recent hits, plus a bit for the queue that it is in.
const MAX_HITS = 3;
const IN_MAIN = 4;

/**
 * S3-FIFO (Yang et al., SOSP 2023). Newcomers wait in a small queue, and only those that are hit
 * there, or that come back soon after leaving it, reach the main one. So a scan cannot flush the
 * hot entries, and a hit only counts: it moves nothing.
 */
export class S3Fifo implements EvictionPolicy {
  readonly #small = new EntryQueue();
  readonly #main = new EntryQueue();
  readonly #ghosts: Ghosts;

  constructor(slots: number) {
    this.#ghosts = new Ghosts(slots);
  }

  add(entry: Entry): void {
    entry.standing = this.#ghosts.take(entry) ? IN_MAIN : 0;
    this.#queueOf(entry).push(entry);
  }

  touch(entry: Entry): void {
    if ((entry.standing & MAX_HITS) < MAX_HITS) entry.standing++;
  }

  remove(entry: Entry): void {
    this.#queueOf(entry).remove(entry);
  }

  victim(capacity: number): Entry {
    for (;;) {
      const fromSmall = this.#main.size === 0 || this.#small.size >= capacity * SMALL_SHARE;
      const queue = fromSmall ? this.#small : this.#main;
      const entry = queue.oldest as Entry;
      if ((entry.standing & MAX_HITS) === 0) {
        if (fromSmall) this.#ghosts.add(entry, capacity * GHOST_SHARE);
        return entry;
      }
      queue.remove(entry);
      entry.standing = fromSmall ? IN_MAIN : entry.standing - 1;
      this.#main.push(entry);
    }
  }

  entries(): Entry[] {
    return this.#small.newestFirst().concat(this.#main.newestFirst());
  }

  #queueOf(entry: Entry): EntryQueue {
    return entry.standing >= IN_MAIN ? this.#main : this.#small;
  }
}

import type { Entry } from './entry.js';
import { EntryQueue } from './queue.js';

export type Eviction = 's3-fifo' | 'lru';

/** Decides which entry a full table gives up. */
export interface EvictionPolicy {
  /** `isLoaded`: a miss has brought it, so that another would bring it back. */
  add(entry: Entry, isLoaded: boolean): void;
  touch(entry: Entry): void;
  remove(entry: Entry): void;
  /** The entry to evict, which the table then removes. There must be one. */
  victim(capacity: number): Entry;
  entries(): Entry[];
  clear(): void;
}

export class Lru implements EvictionPolicy {
  private readonly queue = new EntryQueue();

  add(entry: Entry): void {
    this.queue.push(entry);
  }

  touch(entry: Entry): void {
    this.queue.remove(entry);
    this.queue.push(entry);
  }

  remove(entry: Entry): void {
    this.queue.remove(entry);
  }

  victim(): Entry {
    return this.queue.oldest as Entry;
  }

  entries(): Entry[] {
    return this.queue.newestFirst();
  }

  clear(): void {
    this.queue.clear();
  }
}

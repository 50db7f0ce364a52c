import { Entry } from './entry.js';

/** A queue linked through its entries, so that any of them leaves in constant time. */
export class EntryQueue {
  size = 0;
  /** Closes the ring: newer than the newest entry, and older than the oldest. */
  private readonly end = new Entry(undefined, [], 0, 0);

  constructor() {
    this.clear();
  }

  clear(): void {
    this.size = 0;
    this.end.older = this.end;
    this.end.newer = this.end;
  }

  get oldest(): Entry | undefined {
    return this.size === 0 ? undefined : this.end.newer;
  }

  push(entry: Entry): void {
    const newest = this.end.older as Entry;
    entry.older = newest;
    entry.newer = this.end;
    newest.newer = entry;
    this.end.older = entry;
    this.size++;
  }

  remove(entry: Entry): void {
    (entry.older as Entry).newer = entry.newer;
    (entry.newer as Entry).older = entry.older;
    entry.older = undefined;
    entry.newer = undefined;
    this.size--;
  }

  newestFirst(): Entry[] {
    const entries: Entry[] = [];
    for (let entry = this.end.older as Entry; entry !== this.end; entry = entry.older as Entry) {
      entries.push(entry);
    }
    return entries;
  }
}

import type { Id } from '../keys/id.js';
import type { RowId } from '../keys/key.js';
import type { Entry, Partition } from './entry.js';
import { type Eviction, type EvictionPolicy, Lru } from './eviction.js';
import type { GroupIndex } from './groups.js';
import { UniqueIndex } from './indexes.js';
import { S3Fifo } from './s3-fifo.js';
import { type IndexOptions, SlotIndex } from './slot-index.js';
import { Sweeper, type Swept } from './sweeper.js';

/** The reasons for which a table removes an entry by itself. */
export type TableCause = 'expire' | 'evict' | 'displace';

export interface TableOptions<E, Cause> {
  /** By slot, or undefined for none. Each entry is in one that is not a `'group'` index. */
  readonly indexes: readonly (IndexOptions | undefined)[];
  readonly maxEntries: number;
  readonly maxBytes: number;
  readonly eviction: Eviction;
  readonly now: () => number;
  /** Runs in the middle of a change. It may remove other entries, but must run no user's code. */
  readonly onRemove: (entry: E, cause: Cause | TableCause) => void;
  /** Runs a step of the background sweep, after which it is safe to tell listeners. */
  readonly runSweep: (step: () => void) => void;
}

/** Entries under several indexes, bounded and expiring. An entry is in all its indexes or none. */
export class Table<E extends Entry, Cause = never> implements Swept {
  size = 0;
  bytes = 0;
  readonly now: () => number;
  readonly runSweep: (step: () => void) => void;
  private readonly indexes: readonly (SlotIndex<E> | undefined)[];
  private readonly policy: EvictionPolicy;
  private readonly sweeper = new Sweeper(this);
  private readonly onRemove: (entry: E, cause: Cause | TableCause) => void;
  private readonly maxBytes: number;
  private maxEntries: number;

  constructor(options: TableOptions<E, Cause>) {
    this.indexes = options.indexes.map((index, slot) => index && new SlotIndex(index, slot));
    this.policy = options.eviction === 'lru' ? new Lru() : new S3Fifo(options.indexes.length);
    this.maxEntries = options.maxEntries;
    this.maxBytes = options.maxBytes;
    this.onRemove = options.onRemove;
    this.now = options.now;
    this.runSweep = options.runSweep;
  }

  /** The entry under an id of a unique index, even if it has expired. */
  peek(slot: number, id: Id, partition: Partition): E | undefined {
    return this.uniqueIndex(slot).get(id, partition);
  }

  uniqueIndex(slot: number): UniqueIndex<E> {
    return this.indexes[slot]?.exact as UniqueIndex<E>;
  }

  /** As `peek`, but an entry that has expired is removed. */
  find(slot: number, id: Id, partition: Partition, now: number): E | undefined {
    const entry = this.peek(slot, id, partition);
    if (entry === undefined || now < entry.expiresAt) return entry;
    this.expire(entry);
    return undefined;
  }

  /** The longest-standing entry under an id of a non-unique index, of those that have not expired. */
  findFirst(slot: number, id: Id, now: number): E | undefined {
    const index = this.indexes[slot]?.exact as GroupIndex<E>;
    for (;;) {
      const entry = index.first(id);
      if (entry === undefined || now < entry.expiresAt) return entry;
      this.expire(entry);
    }
  }

  /** The entries under an id of any index, in every partition and spelling, expired ones included. */
  findAll(slot: number, id: Id): E[] {
    return this.indexes[slot]?.findAll(id) ?? [];
  }

  /** Adds an entry, displacing those that hold its unique values, and making room. */
  insert(entry: E, now: number, isLoaded = false): void {
    for (let slot = 0; slot < this.indexes.length; slot++) this.link(slot, entry, now);
    while (this.size >= this.maxEntries) this.evict(now);
    this.policy.add(entry, isLoaded);
    this.size++;
    this.sweeper.expect(entry.expiresAt);
  }

  /** Gives an entry other ids, displacing those that hold them. It keeps its place for eviction. */
  rekey(entry: E, ids: readonly RowId[], now: number): void {
    const moved: number[] = [];
    for (let slot = 0; slot < this.indexes.length; slot++) {
      if (ids[slot] !== entry.idAt(slot)) moved.push(slot);
    }
    for (const slot of moved) this.unlink(slot, entry);
    // Between the two, since a secondary index asks an entry for its id.
    entry.setIds(ids);
    for (const slot of moved) this.link(slot, entry, now);
  }

  /** Gives an entry its size, which is at most `maxBytes`, and evicts others until all fit. */
  setBytes(entry: E, bytes: number, now: number): void {
    this.bytes += bytes - entry.bytes;
    entry.bytes = bytes;
    while (this.bytes > this.maxBytes) this.evict(now, entry);
  }

  setExpiry(entry: E, expiresAt: number): void {
    entry.expiresAt = expiresAt;
    this.sweeper.expect(expiresAt);
  }

  /** Counts a read of an entry that is present, for eviction. */
  touch(entry: E): void {
    this.policy.touch(entry);
  }

  /** Does nothing if the entry is gone already. */
  remove(entry: E, cause: Cause | TableCause): void {
    if (!entry.present) return;
    for (let slot = 0; slot < this.indexes.length; slot++) this.unlink(slot, entry);
    this.policy.remove(entry);
    this.size--;
    this.bytes -= entry.bytes;
    this.onRemove(entry, cause);
  }

  expire(entry: E): void {
    this.remove(entry, 'expire');
  }

  /** Removes the entry that the policy values least, other than `spared`. There must be one. */
  evict(now: number, spared?: E): void {
    const capacity = Math.min(this.maxEntries, this.size);
    let victim = this.policy.victim(capacity) as E;
    if (victim === spared) {
      this.policy.remove(spared);
      victim = this.policy.victim(capacity) as E;
      this.policy.add(spared, false);
    }
    this.remove(victim, now < victim.expiresAt ? 'evict' : 'expire');
  }

  resize(maxEntries: number, now: number): void {
    this.maxEntries = maxEntries;
    while (this.size > maxEntries) this.evict(now);
  }

  /** Takes no longer for a million entries, since it visits none: they still seem `present`. */
  clear(): void {
    for (const index of this.indexes) index?.clear();
    this.policy.clear();
    this.size = 0;
    this.bytes = 0;
    this.sweeper.stop();
  }

  /** A snapshot, with the most recently used first under `'lru'`. */
  entries(): E[] {
    return this.policy.entries() as E[];
  }

  *scan(): Generator<E> {
    for (const index of this.indexes) if (index?.exact instanceof UniqueIndex) yield* index.exact;
  }

  private link(slot: number, entry: E, now: number): void {
    const id = entry.idAt(slot);
    if (id === null || id === undefined) return;
    const holder = this.indexes[slot]?.add(id, entry);
    if (holder !== undefined) this.remove(holder, now < holder.expiresAt ? 'displace' : 'expire');
  }

  private unlink(slot: number, entry: E): void {
    const id = entry.idAt(slot);
    if (id !== null && id !== undefined) this.indexes[slot]?.delete(id, entry);
  }
}

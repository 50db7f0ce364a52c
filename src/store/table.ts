import type { Id } from '../keys/id.js';
import type { RowId } from '../keys/key.js';
import type { Entry, Partition } from './entry.js';
import { type Eviction, type EvictionPolicy, Lru } from './eviction.js';
import { GroupIndex } from './groups.js';
import { UniqueIndex } from './indexes.js';
import { S3Fifo } from './s3-fifo.js';
import { Sweeper, type Swept } from './sweeper.js';

/** The reasons for which a table removes an entry by itself. */
export type TableCause = 'expire' | 'evict' | 'displace';

/** A `'secondary'` index is a unique one whose ids come and go more often than they are looked up. */
export type IndexKind = 'unique' | 'secondary' | 'group';

export interface TableOptions<E, Cause> {
  /** By slot, or undefined for none. Each entry is in one that is not a `'group'` index. */
  readonly indexes: readonly (IndexKind | undefined)[];
  readonly maxEntries: number;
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
  readonly now: () => number;
  readonly runSweep: (step: () => void) => void;
  private readonly indexes: readonly (UniqueIndex<E> | GroupIndex<E> | undefined)[];
  private readonly policy: EvictionPolicy;
  private readonly sweeper = new Sweeper(this);
  private readonly onRemove: (entry: E, cause: Cause | TableCause) => void;
  private maxEntries: number;

  constructor(options: TableOptions<E, Cause>) {
    this.indexes = options.indexes.map((kind, slot) => kind && newIndex(kind, slot));
    this.policy = options.eviction === 'lru' ? new Lru() : new S3Fifo(options.indexes.length);
    this.maxEntries = options.maxEntries;
    this.onRemove = options.onRemove;
    this.now = options.now;
    this.runSweep = options.runSweep;
  }

  /** The entry under an id of a unique index, even if it has expired. */
  peek(slot: number, id: Id, partition: Partition): E | undefined {
    return this.uniqueIndex(slot).get(id, partition);
  }

  uniqueIndex(slot: number): UniqueIndex<E> {
    return this.indexes[slot] as UniqueIndex<E>;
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
    const index = this.indexes[slot] as GroupIndex<E>;
    for (;;) {
      const entry = index.first(id);
      if (entry === undefined || now < entry.expiresAt) return entry;
      this.expire(entry);
    }
  }

  /** The entries under an id of any index, in every partition, expired ones included. */
  findAll(slot: number, id: Id): E[] {
    return this.indexes[slot]?.getAll(id) ?? [];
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

  setExpiry(entry: E, expiresAt: number): void {
    entry.expiresAt = expiresAt;
    this.sweeper.expect(expiresAt);
  }

  /** Counts a read of an entry that is present, for eviction. */
  touch(entry: E): void {
    this.policy.touch(entry);
  }

  /** `touch` for a reader to hold: one more call in a hit makes a compiled query a twentieth slower. */
  get uses(): Pick<EvictionPolicy, 'touch'> {
    return this.policy;
  }

  /** Does nothing if the entry is gone already. */
  remove(entry: E, cause: Cause | TableCause): void {
    if (!entry.present) return;
    for (let slot = 0; slot < this.indexes.length; slot++) this.unlink(slot, entry);
    this.policy.remove(entry);
    this.size--;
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

  clear(cause: Cause): void {
    for (const entry of this.entries()) this.remove(entry, cause);
    this.sweeper.stop();
  }

  /** A snapshot, with the most recently used first under `'lru'`. */
  entries(): E[] {
    return this.policy.entries() as E[];
  }

  *scan(): Generator<E> {
    for (const index of this.indexes) if (index instanceof UniqueIndex) yield* index;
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

function newIndex<E extends Entry>(kind: IndexKind, slot: number): UniqueIndex<E> | GroupIndex<E> {
  if (kind === 'group') return new GroupIndex();
  return new UniqueIndex(kind === 'secondary' ? (entry: E) => entry.idAt(slot) : undefined);
}

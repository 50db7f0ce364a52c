import type { Id } from '../keys/id.js';
import type { RowId } from '../keys/key.js';

/** Entries of different partitions never meet: each has its own unique values. */
export type Partition = Id;

/** What a table keeps. There is one per entity, so every field here costs eight bytes of each. */
export class Entry<Value = unknown> {
  value: Value;
  readonly partition: Partition;
  expiresAt: number;
  /** Belongs to the eviction policy. */
  standing: number;
  /** Neighbours in an eviction queue, while the entry is in a table. */
  older: Entry | undefined;
  newer: Entry | undefined;
  /** What it counts against `maxBytes`. */
  bytes: number;
  // Up to three ids are held in place, since an array would add half to an entry's size.
  private id0: RowId;
  private id1: RowId;
  private otherIds: RowId | readonly RowId[];

  constructor(value: Value, ids: readonly RowId[], partition: Partition, expiresAt: number) {
    // What a hit reads comes first, and so mostly in one line of the processor's cache.
    this.value = value;
    this.partition = partition;
    this.expiresAt = expiresAt;
    this.standing = 0;
    this.older = undefined;
    this.newer = undefined;
    this.bytes = 0;
    this.setIds(ids);
  }

  get present(): boolean {
    return this.newer !== undefined;
  }

  idAt(slot: number): RowId {
    if (slot === 0) return this.id0;
    if (slot === 1) return this.id1;
    const others = this.otherIds;
    if (typeof others === 'object' && others !== null) return others[slot - 2];
    return slot === 2 ? others : undefined;
  }

  /** Use `Table.rekey` for an entry that is in a table. */
  setIds(ids: readonly RowId[]): void {
    this.id0 = ids[0];
    this.id1 = ids[1];
    this.otherIds = ids.length > 3 ? ids.slice(2) : ids[2];
  }
}

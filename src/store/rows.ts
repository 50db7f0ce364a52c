import type { Id } from '../keys/id.js';
import type { Key } from '../keys/key.js';
import type { Keys, RowIds } from '../keys/keys.js';
import { Entry } from './entry.js';
import type { Eviction } from './eviction.js';
import type { Packed, Serializer } from './serialized.js';
import { Table } from './table.js';
import type { RemovalCause } from './types.js';

/** A store has no scopes or argument sets. */
const ONLY_PARTITION = 0;

export class RowEntry extends Entry {
  /** When its `ttl` last began. */
  renewedAt = 0;
}

export interface RowsOptions {
  readonly keys: Keys;
  readonly serializer: Serializer;
  readonly maxEntries: number;
  readonly eviction: Eviction;
  readonly renewOnAccess: boolean;
  readonly now: () => number;
  /** Runs in the middle of a change, and must run no user's code. */
  readonly onRemove: (content: unknown, cause: RemovalCause) => void;
  readonly runSweep: (step: () => void) => void;
}

/** The rows of an `IndexedStore` in their table, within its bounds of count, bytes and time. */
export class Rows {
  readonly table: Table<RowEntry, RemovalCause>;

  constructor(private readonly options: RowsOptions) {
    this.table = new Table<RowEntry, RemovalCause>({
      ...options,
      indexes: options.keys.all.map((key) => ({ kind: key.unique ? 'unique' : 'group' })),
      maxBytes: options.serializer.maxBytes,
      onRemove: (entry, cause) => options.onRemove(entry.value, cause),
    });
  }

  /** One live entry under a key value. */
  find(key: Key, id: Id, now: number): RowEntry | undefined {
    return key.unique
      ? this.table.find(key.slot, id, ONLY_PARTITION, now)
      : this.table.findFirst(key.slot, id, now);
  }

  findAll(key: Key, id: Id, now: number): RowEntry[] {
    return this.dropExpired(this.table.findAll(key.slot, id), now);
  }

  /** The live entries that hold any unique value among `ids`. One may come several times. */
  rivals(ids: RowIds, now: number): RowEntry[] {
    const rivals: RowEntry[] = [];
    for (const key of this.options.keys.unique) {
      const id = ids[key.slot];
      const rival = id === null || id === undefined ? undefined : this.find(key, id, now);
      if (rival !== undefined) rivals.push(rival);
    }
    return rivals;
  }

  touch(entry: RowEntry, now: number): void {
    this.table.touch(entry);
    if (this.options.renewOnAccess) this.renew(entry, entry.expiresAt - entry.renewedAt, now);
  }

  /** Stores a row, in place of those that hold its unique values. It is never its own victim. */
  put({ row, content, bytes }: Packed, ids: RowIds, ttl: number, now: number): void {
    const { keys, serializer, onRemove } = this.options;
    const held = this.find(keys.primary, ids[0], now);
    if (held !== undefined && !serializer.holds(held.value, row)) onRemove(held.value, 'replace');
    for (const rival of this.rivals(ids, now)) {
      if (rival !== held) this.table.remove(rival, 'displace');
    }

    const entry = held ?? new RowEntry(content, ids, ONLY_PARTITION, now + ttl);
    if (held !== undefined) {
      held.value = content;
      this.table.rekey(held, ids, now);
      this.table.touch(held);
    }
    if (ttl === 0) {
      if (held === undefined) onRemove(content, 'expire');
      else this.table.expire(held);
      return;
    }
    if (held === undefined) this.table.insert(entry, now);
    this.renew(entry, ttl, now);
    this.table.setBytes(entry, bytes, now);
  }

  /** Gives every live entry the same `ttl`, counted from when its own began. */
  setTtl(ttl: number, now: number): void {
    for (const entry of this.prune(now)) this.renew(entry, ttl, entry.renewedAt);
    this.prune(now);
  }

  clear(now: number): void {
    for (const entry of this.prune(now)) this.table.remove(entry, 'clear');
    this.table.clear();
  }

  /** Removes the expired entries, and gives the others. */
  prune(now: number): RowEntry[] {
    return this.dropExpired(this.table.entries(), now);
  }

  private renew(entry: RowEntry, ttl: number, from: number): void {
    entry.renewedAt = from;
    this.table.setExpiry(entry, from + ttl);
  }

  private dropExpired(entries: RowEntry[], now: number): RowEntry[] {
    for (const entry of entries) if (entry.expiresAt <= now) this.table.expire(entry);
    return entries.filter((entry) => entry.present);
  }
}

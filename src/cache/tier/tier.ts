import type { Id } from '../../keys/id.js';
import type { Mark } from '../invalidation/marks.js';

declare const brand: unique symbol;

/** A cache that several processes share, behind memory: see `redisTier` and `keyValueTier`. */
export interface Tier {
  /** Only this library makes tiers. */
  readonly [brand]?: true;
  /** @internal Called once by each cache that is given this tier. */
  attach(member: TierMember): TierChannel;
}

/** @internal One cache, as its tier sees it. */
export interface TierMember {
  readonly name: string;
  /** The names of its keys, the primary one first. */
  readonly keyNames: readonly string[];
  /**
   * Another cache of this name has invalidated. `senderKeys` are that cache's key names, which
   * may differ during a deploy. A cache is never told of its own invalidations.
   */
  invalidated(marks: readonly Mark[], senderKeys: readonly string[]): void;
  /** Empties memory and keeps nothing, for as long as `suspended` is true. */
  suspend(suspended: boolean): void;
  /** Reports a background failure. */
  error(error: unknown): void;
}

/** @internal One cache's access to its tier. */
export interface TierChannel {
  /**
   * Never rejects. Gives undefined if the tier cannot be read in time, or cannot be trusted
   * because an invalidation of this process has yet to reach it.
   */
  read(query: TierQuery): Promise<TierReply | undefined>;
  /** Resolves once nothing that depends on the marks can be read or written back; else `TIER`. */
  invalidate(marks: readonly Mark[]): Promise<void>;
  close(): void;
}

/** @internal The key values of one load. */
export interface TierQuery {
  readonly key: string;
  readonly unique: boolean;
  readonly ids: readonly Id[];
  /** Canonical text of the scope and the argument set. Any UTF-16, up to about 70,000 units. */
  readonly partition: string;
  /** The same with the filter. It equals `partition` where there is none. */
  readonly place: string;
}

/** @internal */
export interface TierReply {
  /** One per id; undefined for a miss. */
  readonly records: readonly (TierRecord | undefined)[];
  /**
   * Stores what the source then gave for some of the ids. Never rejects. Gives, for each write,
   * whether it was refused because one of its marks was set after the read began.
   */
  write(writes: readonly TierWrite[]): Promise<readonly boolean[]>;
}

/** @internal */
export interface TierRecord {
  /** The row, the rows of a list, or none for a missing marker or an empty list. */
  readonly rows: readonly unknown[];
  /** Milliseconds since the source gave it. */
  readonly age: number;
  /** Milliseconds that it has left. */
  readonly ttl: number;
}

/** @internal The source's answer for one id. */
export interface TierWrite {
  readonly id: Id;
  readonly rows: readonly TierRow[];
  /** For a list or a missing marker, the marks that it depends on beside those of its rows. */
  readonly marks: readonly Mark[];
  /** With 0 nothing is stored, and what the tier has for the id is deleted. May be Infinity. */
  readonly ttl: number;
}

/** @internal */
export interface TierRow {
  readonly value: object;
  /** Its values under the unique keys, by which others may read it. The primary is first. */
  readonly names: readonly (readonly [key: string, id: Id])[];
  readonly marks: readonly Mark[];
  readonly ttl: number;
}

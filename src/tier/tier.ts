import type { Id } from '../keys/id.js';
import type { Mark } from '../memory/marks.js';

declare const brand: unique symbol;

/** A cache that several processes share, behind memory: see `redisTier` and `keyValueTier`. */
export interface Tier {
  /** Only this library makes tiers. */
  readonly [brand]: true;
  /** @internal Called once by each cache that is given this tier. */
  attach(member: TierMember): TierChannel;
}

/** @internal One cache, as its tier sees it. */
export interface TierMember {
  readonly name: string;
  /** A digest of its key declarations. Caches of other shapes cannot interpret its marks. */
  readonly shape: string;
  /** Whether it freezes rows, and so takes none that is a class instance. */
  readonly freezes: boolean;
  /** Whether it has yet to hold, load or write anything, and so cannot have missed an invalidation. */
  isUnused(): boolean;
  /** Another cache of this name and shape has invalidated. */
  invalidated(marks: readonly Mark[]): void;
  /** Empties memory and keeps nothing, for as long as `suspended` is true. */
  suspend(suspended: boolean): void;
  /** Reports a background failure. */
  error(error: unknown): void;
  /** For a fault that is told only once: true the first time that its topic is named. */
  isFirst(topic: string): boolean;
}

/** @internal One cache's access to its tier. */
export interface TierChannel {
  /** For a tier whose caches must bypass memory while they may be missing invalidations. */
  readonly isBehind?: () => boolean;
  /**
   * Never rejects. Gives undefined if the tier cannot be read in time, or cannot be trusted
   * because an invalidation of this cache has yet to reach it.
   */
  read(query: TierQuery): Promise<TierReply | undefined>;
  /**
   * Resolves once nothing that depends on the marks can be read or written back, and otherwise
   * rejects with `TIER`. The promise is safe to ignore.
   */
  invalidate(marks: readonly Mark[]): Promise<void>;
  /** Gives what is under way its time to arrive. Never rejects. */
  close(): Promise<void>;
}

/** @internal The key values of one load. */
export interface TierQuery {
  /** What `readName` gives. */
  readonly key: string;
  /** Whether its answers are summaries. */
  readonly framed: boolean;
  readonly ids: readonly Id[];
  /** Canonical text of the scope and the argument set. */
  readonly partition: string;
  /** The same with the filter. It equals `partition` where there is none. */
  readonly place: string;
}

/** @internal */
export interface TierReply {
  /** One per id; undefined for a miss. */
  readonly answers: readonly (TierAnswer | undefined)[];
  /**
   * Stores what the source then gave for some of the ids. Never rejects. Gives, for each write,
   * whether it was refused because it may have been invalidated since the read.
   */
  write(writes: readonly TierWrite[]): Promise<readonly boolean[]>;
}

/** @internal */
export interface TierAnswer<Row = unknown> {
  /** The row, the rows of a list, or none for a missing marker or an empty list. */
  readonly rows: readonly Row[];
  /** A summary's. In a store's answer it is the first of `rows`. */
  readonly frame?: unknown;
  /** Milliseconds since the source gave it. */
  readonly age: number;
  /** Milliseconds that it has left. */
  readonly ttl: number;
}

/** @internal The source's answer for one id. */
export interface TierWrite {
  readonly id: Id;
  readonly rows: readonly TierRow[];
  /** A summary's. */
  readonly frame?: unknown;
  /** The marks that it depends on beside those of its rows. */
  readonly marks: readonly Mark[];
  /** With 0 nothing is stored, and what the tier has for the id is deleted. May be Infinity. */
  readonly ttl: number;
}

/** @internal A unique key's name, and a value of it. */
export type RowName = readonly [key: string, id: Id];

/** @internal */
export interface TierRow {
  readonly value: object;
  /** What others may read it by. The primary key is first. */
  readonly names: readonly [RowName, ...RowName[]];
  readonly marks: readonly Mark[];
  readonly ttl: number;
}

/**
 * @internal What differs between tiers: how one cache's records are kept. Any call may fail, hang,
 * or take effect long after its caller gave up.
 */
export interface TierStore {
  readonly limits?: SizeLimits;
  /** Undefined if it works, but has nothing to give or to take just now. */
  read(names: readonly string[], progress: ReadProgress): Promise<StoreReply | undefined>;
  invalidate(marks: readonly Mark[]): Promise<unknown>;
  /** Resolves if the store answers. */
  probe(): Promise<unknown>;
  close(): void;
}

/** @internal In bytes. */
export interface SizeLimits {
  readonly record: number;
  /** Of all its rows' records. */
  readonly list: number;
}

/** @internal What a read of several calls shares with its reader, whose time may end first. */
export interface ReadProgress {
  /** Set by the store once a call has been answered. */
  soFar?: () => StoreReply | undefined;
  /** Set by the reader, when further calls would be for nobody. */
  isOver: boolean;
}

/** @internal */
export interface StoreReply {
  readonly answers: readonly (TierAnswer<string> | undefined)[];
  /** Gives, for each record, whether it was refused. Rejects with `Overdue` if the store hangs. */
  write(records: readonly TierRecord[]): Promise<readonly boolean[]>;
}

/** @internal A row, or else an answer that refers to rows: to one, to a list's, or to none. */
export interface TierRecord {
  readonly name: string;
  /** Whole milliseconds. With 0, the record of this name is deleted. */
  readonly ttl: number;
  /** Digests of the marks that it depends on. */
  readonly marks: readonly string[];
  /** The names of its rows' records. */
  readonly refs: readonly string[];
  /** The encoded row, if it is one. */
  readonly row: string | undefined;
}

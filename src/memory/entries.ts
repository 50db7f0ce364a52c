import type { Id } from '../keys/id.js';
import type { Key, RowId } from '../keys/key.js';
import type { KeyedRow, RowIds } from '../keys/keys.js';
import { Entry, type Partition } from '../store/entry.js';
import { type Address, isFiltered, scopeOf } from './address.js';
import { cannotBeFrozen, ownCopy } from './copy.js';
import type { Dependencies } from './dependencies.js';
import { differingProperty, provablyEqual } from './equality.js';
import { fill } from './frames.js';

/** What a read gives. A drop-in loader's batch function may say "no row" with `undefined`. */
export type Answer = NonNullable<unknown> | null | undefined;

/** Where a row or an answer came from, and as of when. */
export interface Origin {
  readonly from: 'source' | 'tier' | 'memory' | 'write';
  /** The journal's clock when its load began. The higher version is the newer. */
  readonly version: number;
  /** When the source gave it. */
  readonly loadedAt: number;
  /** For a copy, the end of the time that it had left; otherwise Infinity. */
  readonly expiresBy: number;
  /** What its load read from any cache or table. */
  readonly dependencies?: Dependencies | undefined;
}

/** The origin of an answer that is entering memory, and the occasion. */
export interface Stamp extends Origin {
  readonly now: number;
  /** For how long the process was suspended during the load, which counts against the `ttl`. */
  readonly slept: number;
  readonly cause: 'load' | 'refresh' | 'set';
  /** Those of a list, a summary or a missing marker, which may be more than those of rows. */
  readonly answerDependencies?: Dependencies | undefined;
}

/** The stamp of what is as new as can be. */
export function stampOf(
  from: Origin['from'],
  version: number,
  now: number,
  cause: Stamp['cause'],
): Stamp {
  return { from, version, loadedAt: Math.floor(now), expiresBy: Infinity, now, slept: 0, cause };
}

/** A row on its way to the commit point. */
export interface ArrivingRow extends KeyedRow {
  /** Sealing may put copies in the place of these two. */
  value: object;
  ids: RowIds;
  /** Its estimated size, if sealing has found that on its way. */
  bytes?: number | undefined;
  /** Given if it is not that of the answer in which the row stands. */
  origin?: Origin;
  /** Whether its result holds another row with its primary key, so that it must not be shared. */
  conflicts?: boolean;
}

/** A summary on its way to the commit point: see `frames.ts`. */
export class Framed {
  constructor(
    public frame: Answer,
    readonly rows: ArrivingRow[],
    /** The frame's estimated size, if it has been frozen already. */
    readonly bytes?: number,
  ) {}
}

/** What there is for one key value: a row, a list, a summary, or nothing. */
export type Found = ArrivingRow | ArrivingRow[] | Framed | null | undefined;

export function rowsOf(found: Found): readonly ArrivingRow[] {
  if (found === null || found === undefined) return [];
  if (found instanceof Framed) return found.rows;
  return Array.isArray(found) ? found : [found];
}

/** What readers get for a list or a summary, with these instances for its rows. */
export function listed(key: Key, found: Found, instances: readonly object[]): Answer {
  if (found instanceof Framed) return fill(key, found.frame, instances);
  return found && Object.freeze(instances);
}

export class Cached<Value extends Answer = Answer> extends Entry<Value> {
  loadedAt = 0;
  /** Belongs to `Contents`, which keeps the index of them. */
  dependencies: Dependencies | undefined = undefined;
  /** Negative for a copy from the tier, which spares every entity a field. */
  private signedVersion = 0;

  constructor(
    value: Value,
    ids: readonly RowId[],
    partition: Partition,
    stamp: Stamp,
    ttl: number,
  ) {
    super(value, ids, partition, expiryOf(stamp, ttl));
    this.restamp(stamp);
  }

  get version(): number {
    return Math.abs(this.signedVersion);
  }

  /** False for a copy from the tier, whose version says only when it was fetched. */
  get isFirstHand(): boolean {
    return this.signedVersion >= 0;
  }

  /** That of a row which is taken from this entry. */
  get origin(): Origin {
    const { version, loadedAt, expiresAt: expiresBy, dependencies } = this;
    return {
      from: this.isFirstHand ? 'memory' : 'tier',
      version,
      loadedAt,
      expiresBy,
      dependencies,
    };
  }

  restamp(stamp: Stamp): void {
    this.signedVersion = stamp.from === 'tier' ? -stamp.version : stamp.version;
    this.loadedAt = stamp.loadedAt;
  }

  /** Whether this entry knows better than the rows with that stamp. */
  isNewerThan(stamp: Stamp): boolean {
    if (stamp.from !== 'tier') return this.isFirstHand && this.version > stamp.version;
    // A copy's age is in whole milliseconds of another clock, and so may be short by one.
    return this.version > stamp.version || this.loadedAt + 1 >= stamp.loadedAt;
  }
}

export type Entity = Cached<object>;

/** A missing marker. It sits where the entity would, and yields to it. */
export class Missing extends Cached<null | undefined> {
  readonly key: Key;
  readonly scope: string;

  constructor(value: null | undefined, { key, place }: Address, id: Id, stamp: Stamp, ttl: number) {
    super(value, only(key.slot, id), place, stamp, ttl);
    this.key = key;
    this.scope = scopeOf(place);
  }
}

/** The rows of one value of a non-unique key under one filter, as loaded whole. */
export class List extends Cached {
  readonly key: Key;
  readonly scope: string;
  /** True for a summary too. */
  readonly isFiltered: boolean;
  members: readonly Entity[] = [];

  constructor(
    address: Address,
    slot: number,
    readonly id: Id,
    stamp: Stamp,
  ) {
    super(undefined, only(slot, id), address.place, stamp, 0);
    this.key = address.key;
    this.scope = scopeOf(address.partition);
    this.isFiltered = isFiltered(address);
  }

  /** The instances that `value` shows. */
  get shown(): readonly object[] | null | undefined {
    return this.value as List['shown'];
  }

  /** Whether a load has found other entities, or for a summary another frame. */
  differsFrom(_found: Found, members: readonly unknown[]): boolean {
    return !sameRows(this.members, members);
  }

  /** Takes what a load has found. If that is no news, readers go on getting the same object. */
  take(found: Found, instances: readonly object[]): void {
    if (!found || !sameRows(this.shown, instances)) this.value = listed(this.key, found, instances);
  }

  /** Some members have new instances. */
  show(instances: readonly object[]): void {
    this.value = Object.freeze(instances);
  }
}

/** An aggregate or a connection. It lives and goes as a filtered list of its nodes would. */
export class Summary extends List {
  frame: Answer = undefined;
  private instances: List['shown'] = undefined;

  override get shown(): List['shown'] {
    return this.instances;
  }

  override differsFrom(found: Found, members: readonly unknown[]): boolean {
    const { frame } = found as Framed;
    return (
      super.differsFrom(found, members) || differingProperty([this.frame], [frame]) !== undefined
    );
  }

  override take(found: Found, instances: readonly object[]): void {
    const { frame } = found as Framed;
    if (sameRows(this.instances, instances) && provablyEqual([this.frame], [frame])) return;
    this.frame = frame;
    this.show(instances);
  }

  override show(instances: readonly object[]): void {
    this.instances = instances;
    this.value = fill(this.key, this.frame, instances);
    // An aggregate that is itself bytes has no owner to give copies of it, so its entry does.
    if (cannotBeFrozen(this.frame)) {
      Object.defineProperty(this, 'value', { get: () => ownCopy(this.frame), set() {} });
    }
  }
}

export function isEntity(entry: Cached): entry is Entity {
  return entry.constructor === Cached;
}

/** Whole milliseconds, which V8 stores without a box. */
export function expiryOf(stamp: Stamp, ttl: number): number {
  return Math.floor(Math.min(stamp.now - stamp.slept + ttl, stamp.expiresBy));
}

function sameRows(a: List['shown'], b: readonly unknown[]): boolean {
  return a?.length === b.length && a.every((row, at) => row === b[at]);
}

function only(slot: number, id: Id): RowId[] {
  const ids: RowId[] = new Array(slot + 1).fill(undefined);
  ids[slot] = id;
  return ids;
}

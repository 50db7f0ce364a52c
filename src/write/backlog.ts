import { ensure, SetMap } from '../common/objects.js';
import type { Id } from '../keys/id.js';
import type { RowId } from '../keys/key.js';
import type { KeyedRow, Keys } from '../keys/keys.js';
import type { View } from '../load/view.js';
import { isFiltered, scopeOf } from '../memory/address.js';
import type { Mark } from '../memory/marks.js';
import type { Partition } from '../store/entry.js';
import { Line, type Place } from './line.js';
import { uniqueNames } from './names.js';
import { PartitionWrites } from './partition-writes.js';
import { type PendingRow, PendingRows } from './pending-rows.js';
import type { Caller, RowEdit } from './types.js';

/** An edit that the cache has and the source lacks. */
export interface Accepted extends Caller, PendingRow {
  readonly edit: RowEdit;
  /** What it invalidated, which must go again once the source has it. */
  readonly marks: Mark[];
}

/**
 * What one writer call is to do for one entity. Until it is sent, newer edits take it over. Only
 * the backlog changes it.
 */
export interface PendingWrite {
  readonly scope: string;
  readonly id: Id;
  readonly partition: Partition;
  /** When its first edit was accepted, which is its place in the order of writes. */
  readonly since: number;
  latest: Accepted;
  /** The ids of the row that it replaces in the source: null for none, undefined if unknown. */
  before: readonly RowId[] | undefined;
  /** The entity's neighbouring writes. */
  previous: PendingWrite | undefined;
  next: PendingWrite | undefined;
  /** An earlier write of its scope whose `before` is unknown, with no unfinished one in between. */
  blindAhead: PendingWrite | undefined;
  /** Its place among the unfinished writes of its scope. Undefined once it is finished. */
  place: Place | undefined;
}

/** An entity's newest edit, and the write that carries it. */
type Newest = Accepted & { write: PendingWrite };

interface ScopeWrites {
  readonly byPartition: Map<Partition, PartitionWrites<PendingWrite>>;
  /** Those whose `before` is unknown, so that they may free any unique value. Oldest first. */
  readonly blind: Set<PendingWrite>;
  lastBlind: PendingWrite | undefined;
  /** When the latest was accepted, though it may be finished. */
  lastBlindSince: number;
  readonly line: Line;
}

/**
 * The unfinished writes, and which of them must stay in order. Beside each entity's own writes,
 * that is a write which takes a unique value and an earlier one which frees it: merging or
 * reordering those would turn a sequence that the source accepts into a unique violation.
 */
export class Backlog {
  readonly rows = new PendingRows<Newest>();
  size = 0;
  private readonly scopes = new Map<string, ScopeWrites>();
  /** The scopes that have writes of each primary key. */
  private readonly scopesById = new SetMap<Id, string>();
  /** By the unique values that their rows had before. */
  private readonly freeing = new SetMap<string, PendingWrite>();

  constructor(private readonly keys: Keys) {}

  /** The entity's last write. */
  latest(scope: string, id: Id): PendingWrite | undefined {
    return this.rows.of(scope, id)?.write;
  }

  /** The last write of a primary key in each scope, if any is in another scope than this one. */
  acrossScopes(scope: string, id: Id): PendingWrite[] {
    const scopes = [...(this.scopesById.get(id) ?? [])];
    if (scopes.every((each) => each === scope)) return [];
    return scopes.map((each) => this.latest(each, id) as PendingWrite);
  }

  /** The writes of other scopes that give a row this key value. */
  takersElsewhere(scope: string, slot: number, id: Id): PendingWrite[] {
    const others = [...this.scopes.keys()].filter((each) => each !== scope);
    return others.flatMap((each) => this.rows.with(each, slot, id).map(({ write }) => write));
  }

  /** Resolves when the scope's writes so far are finished. Undefined if it has none. */
  finished(scope: string, now: number): Promise<void> | undefined {
    return this.scopes.get(scope)?.line.ahead(now);
  }

  /** Makes a write of an edit, behind the others of its entity. */
  add(latest: Accepted, before: PendingWrite['before']): PendingWrite {
    const { id, partition, at: since } = latest;
    const previous = this.latest(latest.scope, id);
    const scope = ensure(this.scopes, latest.scope, () => ({
      byPartition: new Map(),
      blind: new Set<PendingWrite>(),
      lastBlind: undefined,
      lastBlindSince: 0,
      line: new Line(),
    }));
    const place = scope.line.join(since);
    const write: PendingWrite = {
      scope: latest.scope,
      id,
      partition,
      since,
      latest,
      before,
      previous,
      next: undefined,
      blindAhead: scope.lastBlind,
      place,
    };
    ensure(scope.byPartition, partition, () => new PartitionWrites(this.keys));
    this.scopesById.add(id, write.scope);
    if (write.before === undefined) {
      scope.blind.add(write);
      scope.lastBlind = write;
      scope.lastBlindSince = since;
    }
    for (const name of this.freedBy(write)) this.freeing.add(name, write);
    if (previous !== undefined) previous.next = write;
    this.size++;
    this.merge(write, latest);
    return write;
  }

  /** Lets a newer edit take the entity's last write over. */
  merge(write: PendingWrite, latest: Accepted): void {
    const replaced = this.rows.of(write.scope, write.id);
    // A load under other arguments than the new row's still needs the old one.
    if (replaced !== undefined) this.rows.retire(replaced);
    this.carry(write, latest);
    this.rows.put({ ...latest, write });
  }

  /** Lets a write take the entity's next one over, if that may move ahead. Gives that one. */
  absorbNext(write: PendingWrite): PendingWrite | undefined {
    const { next } = write;
    if (next === undefined || !this.canMerge(write, next.latest)) return undefined;
    this.carry(write, next.latest);
    const newest = this.rows.of(write.scope, write.id);
    if (newest?.write === next) newest.write = write;
    this.delete(next);
    return next;
  }

  /** The source has the write, as `stored` if that is known. */
  landed(write: PendingWrite, stored: KeyedRow | null | undefined): void {
    const { latest } = write;
    if (write.next === undefined) this.rows.retire({ ...latest, row: stored ?? latest.row });
    this.delete(write);
  }

  /** The write was given up, so its entity's next one replaces the row that this one was to. */
  lost(write: PendingWrite): void {
    const { next } = write;
    if (next !== undefined) {
      for (const name of this.freedBy(next)) this.freeing.delete(name, next);
      this.partitionOf(next).delete(next);
      next.before = write.before;
      this.partitionOf(next).add(next);
      for (const name of this.freedBy(next)) this.freeing.add(name, next);
    }
    this.delete(write);
  }

  /** Whether a newer edit may take a write's place, and so move ahead of those in between. */
  canMerge(write: PendingWrite, { partition, row }: Accepted): boolean {
    // A row saved under other arguments (another locale) is another write.
    if (partition !== write.partition) return false;
    const taken = uniqueNames(this.keys, write.scope, row?.ids, write.latest.row?.ids);
    if (taken.length === 0) return true;
    if (this.scopeOf(write).lastBlindSince > write.since) return false;
    return this.freer(write, taken, (other) => other.since > write.since) === undefined;
  }

  /**
   * A write that must be finished before this one is sent, unless it is ahead in the same call.
   * One that `goesLast` also follows all that may free a value for it.
   */
  blocker(
    write: PendingWrite,
    call: ReadonlySet<PendingWrite>,
    goesLast: boolean,
  ): PendingWrite | undefined {
    const isAhead = (other: PendingWrite): boolean => other.since < write.since && !call.has(other);
    const known = write.previous ?? this.freer(write, this.takenBy(write), isAhead);
    if (known !== undefined || !goesLast) return known;
    let blind = blindAheadOf(write);
    while (blind !== undefined && call.has(blind)) blind = blindAheadOf(blind);
    return blind;
  }

  /** Tells of a call's writes whether an earlier one, for all that is known, may have to free a value. */
  mayBeEarlyIn(call: ReadonlySet<PendingWrite>): (write: PendingWrite) => boolean {
    const [first] = call;
    for (const oldest of first ? this.scopeOf(first).blind : []) {
      if (call.has(oldest)) continue;
      return (write) => oldest.since < write.since && this.takenBy(write).length > 0;
    }
    return () => false;
  }

  hides(view: View, id: Id): boolean {
    return !this.hiddenFrom(view, [id]).next().done;
  }

  /** The writes whose effect on some key values only the source can show to this view. */
  *hiddenFrom(view: View, ids: readonly Id[]): Generator<PendingWrite> {
    const { key, partition } = view;
    const scope = scopeOf(partition);
    const seesOwn = view.sharing !== 'bypass' && !isFiltered(view);
    if (key.slot === 0) {
      const latest = ids.flatMap((id) => this.latest(scope, id) ?? []);
      yield* latest.filter((write) => !seesOwn || (write.partition !== partition && isSave(write)));
      return;
    }
    for (const [each, writes] of this.scopes.get(scope)?.byPartition ?? []) {
      // Other arguments may give a row other key values, so any save there may matter.
      if (each !== partition) yield* seesOwn ? writes.saves : writes.all;
      else if (!seesOwn) yield* writes.touching(key.slot, ids);
    }
  }

  private carry(write: PendingWrite, latest: Accepted): void {
    const writes = this.partitionOf(write);
    writes.delete(write);
    write.latest = latest;
    writes.add(write);
  }

  private delete(write: PendingWrite): void {
    const { previous, next } = write;
    const [scope, writes] = [this.scopeOf(write), this.partitionOf(write)];
    scope.line.leave(write.place as Place);
    write.place = undefined;
    if (scope.line.isEmpty) this.scopes.delete(write.scope);
    writes.delete(write);
    if (writes.all.size === 0) scope.byPartition.delete(write.partition);
    scope.blind.delete(write);
    // Finished writes must not keep each other alive.
    const blindAhead = blindAheadOf(write);
    if (scope.lastBlind === write) scope.lastBlind = blindAhead;
    for (const name of this.freedBy(write)) this.freeing.delete(name, write);
    if (previous !== undefined) previous.next = next;
    if (next !== undefined) next.previous = previous;
    if (this.latest(write.scope, write.id) === write) {
      this.rows.delete(write.latest);
      this.scopesById.delete(write.id, write.scope);
    }
    this.size--;
  }

  private scopeOf(write: PendingWrite): ScopeWrites {
    return this.scopes.get(write.scope) as ScopeWrites;
  }

  private partitionOf(write: PendingWrite): PartitionWrites<PendingWrite> {
    return this.scopeOf(write).byPartition.get(write.partition) as PartitionWrites<PendingWrite>;
  }

  private freedBy(write: PendingWrite): string[] {
    return uniqueNames(this.keys, write.scope, write.before);
  }

  private takenBy(write: PendingWrite): string[] {
    return uniqueNames(this.keys, write.scope, write.latest.row?.ids, write.before);
  }

  /** Another entity's write that frees one of the values, and passes the test. */
  private freer(
    write: PendingWrite,
    names: readonly string[],
    test: (other: PendingWrite) => boolean,
  ): PendingWrite | undefined {
    for (const name of names) {
      for (const other of this.freeing.get(name) ?? []) {
        if (other.id !== write.id && test(other)) return other;
      }
    }
    return undefined;
  }
}

/** The nearest unfinished one. Finished ones on the way are cut out. */
function blindAheadOf(write: PendingWrite): PendingWrite | undefined {
  while (write.blindAhead !== undefined && write.blindAhead.place === undefined) {
    write.blindAhead = write.blindAhead.blindAhead;
  }
  return write.blindAhead;
}

function isSave(write: PendingWrite): boolean {
  return write.latest.row !== null;
}

import { isObject, mayBeView, ownText } from '../common/objects.js';
import type { Id } from '../keys/id.js';
import { isId, type Key, type RowId } from '../keys/key.js';
import type { KeyedRow } from '../keys/keys.js';
import type { Partition } from '../store/entry.js';
import type { Address } from './address.js';
import type { Contents } from './contents.js';
import { leastOf } from './dependencies.js';
import {
  type Answer,
  type ArrivingRow,
  type Cached,
  type Entity,
  type Found,
  Framed,
  isEntity,
  type List,
  listed,
  rowsOf,
  type Stamp,
  stampOf,
} from './entries.js';
import { differingProperty, provablyEqual, unmatchedProperties } from './equality.js';
import type { Events } from './events.js';
import { frozen } from './freeze.js';
import type { Invalidator } from './invalidator.js';
import { type Journal, tick } from './journal.js';
import { type Mark, marksOfAnswer, marksOfRow } from './marks.js';
import { freezeTree, isSameTree } from './plain-tree.js';
import type { MemorySettings } from './settings.js';
import { Shapes } from './shapes.js';

/** Whether a write that the source has yet to take stands in this row's way. */
export type IsReserved = (address: Address, row: KeyedRow) => boolean;

interface SetOptions {
  /** The ids that the row had, by its writer's word. */
  readonly before?: readonly RowId[] | undefined;
  /** What the same write has invalidated already, and must again. */
  readonly earlierMarks?: readonly Mark[];
  /** Whether the user has said that this is the row to cache, as by `set`. */
  readonly isVouchedFor?: boolean;
}

interface Parts {
  readonly settings: MemorySettings;
  readonly journal: Journal;
  readonly events: Events;
  readonly contents: Contents;
  readonly invalidator: Invalidator;
}

/**
 * The one commit point. Whatever was loaded or written is checked here against what happened
 * since it was read, and only then enters memory. Two things can have happened: an invalidation,
 * which the journal knows of, and a load begun later, whose entries have a higher version.
 */
export class Commit {
  private readonly shapes = new Shapes();
  /** No entry has a higher version, so whatever stamps an entry must raise this first. */
  private newest = 0;
  /** Whether a row's load has read a cache. A written row has no marks for that, and would outlive it. */
  private hasDerivedRows = false;

  constructor(
    private readonly parts: Parts,
    private readonly isReserved: IsReserved | undefined,
  ) {}

  /** Whether what was found for a key value has been invalidated since its load began. */
  isStale(address: Address, id: Id, found: Found, version: number): boolean {
    return this.parts.journal.changedSince(version) && this.isMarked(address, id, found, version);
  }

  isStaleRow(row: KeyedRow, version: number): boolean {
    const { journal, settings } = this.parts;
    if (!journal.changedSince(version)) return false;
    return journal.markedSince(version, marksOfRow(settings.keys, row));
  }

  /** Stores as much of a loaded answer as is still current, and gives what its readers get. */
  land(address: Address, id: Id, found: Found, stamp: Stamp, stale: boolean): Answer {
    const { key, place } = address;
    const newer = this.isLate(stamp) ? this.newerAt(key, id, place, stamp) : undefined;
    if (newer !== undefined) return newer.value;
    this.newest = Math.max(this.newest, stamp.version);
    const answer = key.unique
      ? this.landRow(address, id, found as ArrivingRow | null | undefined, stamp, stale)
      : this.landList(address, id, found, stamp, stale);
    this.parts.contents.dropOutdated(stamp);
    return answer;
  }

  /** Invalidates what a written row makes wrong, and stores the row. Gives the marks. */
  set(
    address: Address,
    row: KeyedRow,
    { before, earlierMarks = [], isVouchedFor }: SetOptions = {},
  ): Mark[] {
    const { settings, events, contents, invalidator } = this.parts;
    const now = settings.now();
    const held = contents.findById(row.ids[0], address.partition, now);
    const kept = held !== undefined && isEntity(held) ? held : undefined;
    const marks = invalidator.written(row.ids, { before, partition: address.partition }, kept);
    if (earlierMarks.length > 0) invalidator.apply(earlierMarks, kept);
    const stamp = stampOf('write', tick(), now, 'set');
    try {
      // A feed may have applied a later commit already, and would never drop this row.
      if (!settings.isFed && (isVouchedFor || !this.hasDerivedRows))
        this.keep(address, row, stamp, false);
    } catch (error) {
      // A ttl function threw. The write is done, so its marks must still reach the tier.
      events.error(error);
    }
    if (kept !== undefined && kept.version !== stamp.version) contents.drop(kept, 'invalidate');
    contents.dropOutdated(stamp);
    return marks;
  }

  /** What the readers get of a result that must not be stored. */
  unshared({ key }: Address, found: Found): Answer {
    for (const row of rowsOf(found)) this.seal(row);
    const values = rowsOf(found).map((row) => row.value);
    this.sealFrame(found);
    return found && key.unique ? values[0] : listed(key, found, values);
  }

  /** Makes a row safe to share, which may give it a copy as its value. */
  seal(row: ArrivingRow): void {
    if (!this.parts.settings.freeze) return;
    row.bytes = freezeTree(row.value);
    if (row.bytes === undefined) row.value = frozen(row.value);
    if (row.ids.some(mayBeView)) row.ids = this.parts.settings.keys.withTextsOf(row);
  }

  private isMarked(address: Address, id: Id, found: Found, version: number): boolean {
    const marks = marksOfAnswer(address, id, address.key.unique && Boolean(found));
    if (this.parts.journal.markedSince(version, marks)) return true;
    return rowsOf(found).some((row) => this.isStaleRow(row, version));
  }

  private sealFrame(found: Found): void {
    if (!(found instanceof Framed) || found.bytes !== undefined) return;
    if (!isObject(found.frame)) found.frame = ownText(found.frame);
    // In an array, since a frame may be any value.
    else if (this.parts.settings.freeze) [found.frame] = frozen([found.frame]);
  }

  /** Stores one row unless it is out of date. Gives its entity's entry, if that can stand for it. */
  private keep(
    address: Address,
    row: ArrivingRow,
    answer: Stamp,
    stale: boolean,
  ): Entity | undefined {
    const { contents } = this.parts;
    const stamp = row.origin === undefined ? answer : { ...answer, ...row.origin };
    const held = contents.findById(row.ids[0], address.partition, stamp.now);
    // A list's rows are mostly in memory already, and need not be frozen and compared again.
    const isKnown =
      answer.from !== 'write' && held && isEntity(held) && isSameTree(held.value, row.value);
    if (isKnown) row.value = held.value as object;
    else this.seal(row);
    if (row.conflicts) return undefined;
    this.hasDerivedRows ||= stamp.dependencies !== undefined;
    if (answer.from === 'source') this.shapes.note(address.key, row.value);
    this.newest = Math.max(this.newest, stamp.version);
    let outdated = stale || stamp.expiresBy <= stamp.now || this.isStaleRow(row, answer.version);
    outdated ||= this.isReserved?.(address, row) ?? false;
    if (held !== undefined && isEntity(held)) {
      const rivals =
        answer.from === 'source' ? this.listsAgainst(address.key, row, held, stamp) : [];
      if (!isNewsTo(held, stamp)) return rivals.length === 0 ? held : undefined;
      if (!outdated) this.makeWay(held, row, rivals, stamp);
    }
    if (outdated || held?.isNewerThan(stamp)) return undefined;
    if (this.isLate(stamp) && this.hasNewerRival(address, row, stamp)) return undefined;
    return contents.keepRow(row, held, address.partition, this.loosened(stamp, address, row, held));
  }

  /** Only with a feed is every entity known to have come from a load. */
  private loosened(stamp: Stamp, { key }: Address, row: KeyedRow, held: Cached | undefined): Stamp {
    if (key.unique || !held || held.dependencies === stamp.dependencies) return stamp;
    if (!this.parts.settings.isFed || !isEntity(held) || !provablyEqual(held.value, row.value))
      return stamp;
    return { ...stamp, dependencies: leastOf(held.dependencies, stamp.dependencies) };
  }

  /** Drops what a newer row of an entity makes wrong. */
  private makeWay(entity: Entity, row: KeyedRow, rivals: readonly List[], stamp: Stamp): void {
    const { contents, invalidator } = this.parts;
    for (const list of rivals) contents.drop(list, stamp.cause);
    if (stamp.from !== 'write') invalidator.reloaded(entity, row.ids);
  }

  /** Whether any entry can know better. Most loads land in order, and need not look for one. */
  private isLate({ version, from }: Stamp): boolean {
    return version < this.newest || from === 'tier';
  }

  /** Whether an entry that knows better holds one of the row's other unique values. */
  private hasNewerRival({ partition }: Address, row: KeyedRow, stamp: Stamp): boolean {
    const { unique } = this.parts.settings.keys;
    // The first is the primary key, whose entry `keep` has at hand.
    for (let at = 1; at < unique.length; at++) {
      const key = unique[at] as Key;
      const id = row.ids[key.slot];
      if (isId(id) && this.newerAt(key, id, partition, stamp) !== undefined) return true;
    }
    return false;
  }

  /** The entry under a key value, if it knows better. */
  private newerAt(key: Key, id: Id, place: Partition, stamp: Stamp): Cached | undefined {
    const held = this.parts.contents.find(key, id, place, stamp.now);
    return held?.isNewerThan(stamp) ? held : undefined;
  }

  /**
   * The lists that could not show this row in place of the one that they hold. What differs may
   * belong to the list, as a join table's column does, and their own result cannot reveal that.
   */
  private listsAgainst(key: Key, row: KeyedRow, entity: Entity, { cause }: Stamp): List[] {
    if (entity.value === row.value) return [];
    this.shapes.compare(key, row.value, entity.value);
    const { dependents } = this.parts.contents;
    const property = dependents.isHeld(entity)
      ? differingProperty(entity.value, row.value)
      : undefined;
    if (property === undefined) return [];
    const lists = [...dependents.holding(entity)];
    const reshaped = unmatchedProperties(entity.value, row.value).length > 0;
    const rivals = lists.filter((list) => reshaped || list.key.per === key.per);
    if (rivals[0] !== undefined && cause === 'load')
      this.shapes.noteRivalry(key, entity, row.value, property, rivals[0].key);
    return rivals;
  }

  private landRow(
    address: Address,
    id: Id,
    row: ArrivingRow | null | undefined,
    stamp: Stamp,
    stale: boolean,
  ): Answer {
    if (row) return instanceFor(address, row, this.keep(address, row, stamp, stale));
    const { contents } = this.parts;
    const held = stale && contents.find(address.key, id, address.place, stamp.now);
    if (held) contents.drop(held, stamp.cause);
    if (!stale) contents.keepMissing(address, id, row, stamp);
    return row;
  }

  private landList(address: Address, id: Id, found: Found, stamp: Stamp, stale: boolean): Answer {
    const rows = rowsOf(found);
    const entities = rows.map((row) => this.keep(address, row, stamp, false));
    const instances = rows.map((row, at) => instanceFor(address, row, entities[at]));
    const members = entities.map((each, at) => (each?.value === instances[at] ? each : undefined));
    this.sealFrame(found);
    const list = stale
      ? undefined
      : this.parts.contents.keepList(address, id, found, members, stamp);
    return list ? list.value : listed(address.key, found, instances);
  }
}

/** Whether a row may tell the entry of its entity anything, if only that it still holds. */
function isNewsTo(entity: Entity, stamp: Stamp): boolean {
  // The same version is the same load: a row may stand in several of its lists.
  const sameLoad = stamp.from !== 'memory' && entity.version === stamp.version;
  return !sameLoad && !entity.isNewerThan(stamp);
}

/** The shared instance, unless that is a newer row which no longer has the value asked for. */
function instanceFor({ key }: Address, row: KeyedRow, entity: Entity | undefined): object {
  if (entity === undefined || entity.value === row.value) return row.value;
  return entity.idAt(key.slot) === row.ids[key.slot] ? entity.value : row.value;
}

import type { Id } from '../keys/id.js';
import { isId, type Key, type RowId } from '../keys/key.js';
import type { KeyedRow } from '../keys/keys.js';
import { Name } from '../keys/names.js';
import type { Partition } from '../store/entry.js';
import type { UniqueIndex } from '../store/indexes.js';
import { Table } from '../store/table.js';
import type { Address } from './address.js';
import type { Dependencies } from './dependencies.js';
import { Dependents } from './dependents.js';
import { DerivedAnswers } from './derived.js';
import {
  Cached,
  type Entity,
  expiryOf,
  type Found,
  Framed,
  isEntity,
  List,
  Missing,
  type Stamp,
  Summary,
} from './entries.js';
import { differingProperty, provablyEqual } from './equality.js';
import type { ChangeCause, Events } from './events.js';
import { atomically } from './events.js';
import { HEAP_SHARE, heapShare } from './heap-share.js';
import { layoutOf } from './layout.js';
import { type Mark, markOf } from './marks.js';
import { type MemorySettings, ownTtlOf } from './settings.js';
import { Sizes } from './sizes.js';
import type { Stats } from './stats.js';
import type { Subject } from './subject.js';

interface AnswerIndex {
  readonly slot: number;
  readonly index: UniqueIndex<Cached>;
}

const NEAR_THE_END = 10_000;

/**
 * The entities, lists, summaries and missing markers of one type, in one table. It keeps them
 * consistent with each other; whether a row may enter at all is decided at the commit point.
 */
export class Contents {
  dependents = new Dependents();
  derived = this.newDerived();
  private readonly table: Table<Cached, ChangeCause>;
  private readonly sizes: Sizes;
  private readonly maxBytes: number;
  /** By a key's position, where its answers are. The names of a cache with no keys share the first. */
  private readonly answers: readonly AnswerIndex[];
  /** The marks of the entries that a landing load has found changed. */
  private readonly outdated: Mark[] = [];
  private state: 'keeping' | 'suspended' | 'closed' = 'keeping';

  constructor(
    private readonly settings: MemorySettings,
    private readonly events: Events,
    private readonly stats: Stats,
    private readonly subject: Subject,
  ) {
    const { indexes, answerSlots } = layoutOf(settings.keys);
    this.sizes = new Sizes(settings, events);
    this.maxBytes = settings.maxBytes ?? HEAP_SHARE;
    this.table = new Table<Cached, ChangeCause>({
      indexes,
      maxBytes: this.maxBytes,
      maxEntries: settings.maxEntries,
      eviction: settings.eviction,
      now: settings.now,
      onRemove: (entry, cause) => this.removed(entry, cause),
      runSweep: atomically,
    });
    this.answers = answerSlots.map((slot) => ({ slot, index: this.table.uniqueIndex(slot) }));
    if (settings.maxBytes === undefined) heapShare.join(this.table);
  }

  get size(): number {
    return this.table.size;
  }

  get bytes(): number {
    return this.table.bytes;
  }

  /** The live entity, missing marker or list under a key value. It changes nothing. */
  find(key: Key, id: Id, place: Partition, now: number): Cached | undefined {
    const entry = this.answersOf(key).index.get(id, place);
    return entry !== undefined && isLive(key, entry, now) ? entry : undefined;
  }

  /** The live entity or missing marker under a primary key value. */
  findById(id: Id, partition: Partition, now: number): Cached | undefined {
    const entry = this.table.peek(0, id, partition);
    return entry !== undefined && now < entry.expiresAt ? entry : undefined;
  }

  /**
   * As `find`, for a reader: it also frees what it finds expired. A look at the clock costs as much as
   * the rest of a hit, so a run of reads that has had one takes another only near an entry's end.
   */
  recall({ key, place }: Address, id: Id, lookedAt = Infinity): Cached | undefined {
    const entry = this.answersOf(key).index.get(id, place);
    if (entry === undefined || isLive(key, entry, lookedAt + NEAR_THE_END)) return entry;
    return this.unlessExpired(key, entry);
  }

  /** The entities with exactly this primary value, in every scope and argument set. */
  copiesOf(id: Id): Entity[] {
    return this.table.uniqueIndex(0).getAll(id).filter(isEntity);
  }

  /** The entities and markers with a key value, in every scope, argument set and spelling. */
  rowsWith(key: Key, id: Id): Cached[] {
    return this.table.findAll(key.slot, id);
  }

  /** The lists and summaries of a non-unique key's value, in every scope, argument set and filter. */
  listsOf(group: Key, id: RowId): Cached[] {
    if (!isId(id)) return [];
    if (group instanceof Name)
      return this.table.findAll(0, id).filter((answer) => (answer as List).key === group);
    return this.settings.keys.readable.flatMap((key) =>
      key.per === group ? this.table.findAll(this.answersOf(key).slot, id) : [],
    );
  }

  /** Counts a read of an entry that `find` has just given for this key. */
  touch(key: Key, entry: Cached, now: number): void {
    if (!key.unique) this.useAll((entry as List).members, now);
    this.use(entry, now);
  }

  /** Stores a row, in its entity's entry if there is one. `found` is what `findById` has given for it. */
  keepRow(
    row: KeyedRow,
    found: Cached | undefined,
    partition: Partition,
    stamp: Stamp,
  ): Entity | undefined {
    const ttl = this.state === 'keeping' ? this.settings.ttlOf(row.value) : 0;
    const isSame = found?.value === row.value && this.settings.freeze;
    const bytes = isSame ? found.bytes : this.sizes.ofRow(row, partition);
    const held = found?.present ? found : undefined;
    if (ttl === 0 || bytes > this.maxBytes) {
      if (held !== undefined) this.drop(held, stamp.cause);
      return undefined;
    }
    const entity =
      held !== undefined && isEntity(held)
        ? this.replace(held, row, stamp, ttl)
        : this.admit(row, partition, stamp, ttl);
    this.fit(entity, bytes, stamp.dependencies, stamp.now);
    return entity;
  }

  /** Notes that a unique key value has no row, and drops the entity that had it. */
  keepMissing(address: Address, id: Id, value: null | undefined, stamp: Stamp): void {
    const held = this.find(address.key, id, address.place, stamp.now);
    const ttl = this.state === 'keeping' ? this.settings.missingTtl : 0;
    if (held instanceof Missing && ttl > 0) {
      this.renew(held, stamp, ttl);
      this.fit(held, held.bytes, stamp.answerDependencies, stamp.now);
      return;
    }
    if (held !== undefined) {
      this.dropGroups(held, [], stamp);
      this.drop(held, stamp.cause);
    }
    if (ttl === 0) return;
    const marker = new Missing(value, address, id, stamp, ttl);
    this.table.insert(marker, stamp.now, true);
    this.dependents.add(marker);
    this.fit(marker, this.sizes.ofAnswer(marker, id), stamp.answerDependencies, stamp.now);
  }

  /** Stores a list or a summary whose members are all in memory, or else drops the one it was to replace. */
  keepList(
    address: Address,
    id: Id,
    found: Found,
    members: readonly (Entity | undefined)[],
    stamp: Stamp,
  ): List | undefined {
    const { key } = address;
    const held = this.find(key, id, address.place, stamp.now) as List | undefined;
    const list =
      held ?? new (key.isSummary ? Summary : List)(address, this.answersOf(key).slot, id, stamp);
    const whole = (): boolean => members.every((member) => member?.present);
    const fits =
      members.length < this.settings.maxEntries && ownTtlOf(this.settings, key, members.length) > 0;
    if (this.state !== 'keeping' || !fits || !whole()) {
      this.drop(list, stamp.cause);
      return undefined;
    }
    this.dependents.delete(list);
    if (held) this.outdateIf(held, () => held.differsFrom(found, members));
    list.members = members as Entity[];
    list.take(found, instancesOf(list));
    list.expiresAt = expiryOf(stamp, this.listTtl(list, stamp.now));
    if (held === undefined) this.table.insert(list, stamp.now, true);
    this.renew(list, stamp, this.listTtl(list, stamp.now));
    this.dependents.add(list);
    const bytes = this.sizes.ofAnswer(list, id, found instanceof Framed ? found.bytes : undefined);
    this.fit(list, bytes, stamp.answerDependencies, stamp.now);
    // Making room for the list may have cost it a member.
    if (!whole()) this.drop(list, 'evict');
    return list.present ? list : undefined;
  }

  drop(entry: Cached, cause: ChangeCause): void {
    this.table.remove(entry, cause);
  }

  /** Drops what was worked out from entries that have since been found changed, but not by this stamp's load. */
  dropOutdated({ dependencies, answerDependencies }: Stamp): void {
    if (this.outdated.length > 0)
      this.subject.dropDerived(this.outdated.splice(0), [dependencies, answerDependencies]);
  }

  clear(): void {
    const { table, events } = this;
    for (const entry of events.hasChangeListeners ? table.entries() : []) {
      if (isEntity(entry)) events.change('invalidate', entry.value, undefined);
    }
    this.stats.counts.invalidations += table.size;
    this.dependents = new Dependents();
    this.derived.close();
    this.derived = this.newDerived();
    table.clear();
  }

  /** While a cache cannot hear of invalidations, it keeps nothing. */
  suspend(suspended: boolean): void {
    if (this.state !== 'closed') this.state = suspended ? 'suspended' : 'keeping';
  }

  close(): void {
    this.state = 'closed';
    this.events.stopChanges();
    this.clear();
  }

  /** Frees an entry that has expired, or the member with which it has. */
  private unlessExpired(key: Key, entry: Cached): Cached | undefined {
    const now = this.settings.roughlyNow();
    if (isLive(key, entry, now)) return entry;
    const parts = [entry, ...(entry instanceof List ? entry.members : [])];
    const expired = parts.find(({ expiresAt }) => expiresAt <= now) as Cached;
    atomically(() => this.table.expire(expired));
    return undefined;
  }

  private answersOf(key: Key): AnswerIndex {
    return (this.answers[key.position] ?? this.answers[0]) as AnswerIndex;
  }

  private useAll(entries: readonly Cached[], now: number): void {
    for (const entry of entries) this.use(entry, now);
  }

  private use(entry: Cached, now: number): void {
    this.table.touch(entry);
    if (this.settings.renewOnAccess) this.prolong(entry, now);
  }

  private prolong(entry: Cached, now: number): void {
    if (entry instanceof Missing) return;
    const ttl = isEntity(entry)
      ? this.settings.ttlOf(entry.value)
      : this.listTtl(entry as List, now);
    this.table.setExpiry(
      entry,
      Math.floor(Math.min(now + ttl, entry.dependencies?.expiresBy ?? Infinity)),
    );
  }

  private listTtl({ key, members }: List, now: number): number {
    const own = ownTtlOf(this.settings, key, members.length);
    return members.reduce((ttl, member) => Math.min(ttl, member.expiresAt - now), own);
  }

  private newDerived(): DerivedAnswers {
    return new DerivedAnswers((answer, { table }) => {
      if (table !== undefined && answer instanceof List) this.stats.countDrop(answer.key, table);
      atomically(() => this.drop(answer, 'invalidate'));
    });
  }

  /** Files a stored entry under what it depends on, and evicts until all are within their bytes. */
  private fit(
    entry: Cached,
    bytes: number,
    dependencies: Dependencies | undefined,
    now: number,
  ): void {
    const { table } = this;
    const before = table.bytes;
    if (entry.present && entry.dependencies !== dependencies)
      this.setDependencies(entry, dependencies);
    if (bytes + (dependencies?.bytes ?? 0) > this.maxBytes) this.drop(entry, 'evict');
    if (!entry.present) return;
    table.setBytes(entry, bytes, now);
    if (this.settings.maxBytes === undefined) heapShare.take(table.bytes - before);
  }

  private setDependencies(entry: Cached, dependencies: Dependencies | undefined): void {
    if (entry.dependencies) this.table.bytes -= this.derived.delete(entry, entry.dependencies);
    entry.dependencies = dependencies;
    if (dependencies) this.table.bytes += this.derived.add(entry, dependencies);
  }

  private renew(entry: Cached, stamp: Stamp, ttl: number): void {
    entry.restamp(stamp);
    this.table.setExpiry(entry, expiryOf(stamp, ttl));
  }

  private admit({ value, ids }: KeyedRow, partition: Partition, stamp: Stamp, ttl: number): Entity {
    const entity = new Cached(value, ids, partition, stamp, ttl);
    this.table.insert(entity, stamp.now, stamp.cause !== 'set');
    this.events.change(stamp.cause, undefined, value);
    return entity;
  }

  private replace(entity: Entity, { value, ids }: KeyedRow, stamp: Stamp, ttl: number): Entity {
    const before = entity.value;
    this.dropGroups(entity, ids, stamp);
    this.table.rekey(entity, ids, stamp.now);
    // Whoever calls `set` goes on using the object that they passed.
    if (before !== value && (stamp.cause === 'set' || !provablyEqual(before, value))) {
      entity.value = value;
      this.outdateIf(entity, () => differingProperty(before, value) !== undefined);
      this.events.change(stamp.cause, before, value);
    }
    this.renew(entity, stamp, ttl);
    return entity;
  }

  /** Drops the older lists of the groups that an entry leaves or joins by taking `ids`. */
  private dropGroups(entry: Cached, ids: readonly RowId[], stamp: Stamp): void {
    for (const key of this.settings.keys.nonUnique) {
      const [from, to] = [entry.idAt(key.slot), ids[key.slot]];
      if (from === to) continue;
      for (const list of [...this.listsOf(key, from), ...this.listsOf(key, to)]) {
        if (list.version < stamp.version) this.drop(list, stamp.cause);
      }
      for (const list of this.dependents.holding(entry as Entity)) {
        if (list.key.per === key) this.drop(list, stamp.cause);
      }
    }
  }

  /** Only a certain change counts: a row that holds a Decimal is a new instance at every load. */
  private outdateIf(entry: Cached, hasChanged: () => boolean): void {
    if (this.subject.dependents.size === 0 || !hasChanged()) return;
    const key = isEntity(entry) ? this.settings.keys.primary : (entry as Missing | List).key;
    this.outdated.push(
      markOf(key, entry instanceof List ? entry.id : (entry.idAt(key.slot) as Id)),
    );
  }

  private removed(entry: Cached, cause: ChangeCause): void {
    const { counts } = this.stats;
    if (entry.dependencies !== undefined) this.setDependencies(entry, undefined);
    if (cause === 'evict') counts.evictions++;
    else if (cause === 'expire') counts.expirations++;
    else if (cause === 'invalidate') counts.invalidations++;
    else this.outdateIf(entry, () => true);
    if (!isEntity(entry)) {
      this.dependents.delete(entry as Missing | List);
      return;
    }
    if (cause === 'displace') counts.displacements++;
    if (this.dependents.hasLists) this.dropListsOf(entry, cause);
    this.events.change(cause, entry.value, undefined);
  }

  private dropListsOf(entity: Entity, cause: ChangeCause): void {
    for (const list of this.dependents.holding(entity)) this.drop(list, cause);
  }
}

function isLive(key: Key, entry: Cached, now: number): boolean {
  return now < entry.expiresAt && (key.unique || hasLiveMembers(entry as List, now));
}

/** A list lives only as long as its members, and shows their latest instances. */
function hasLiveMembers(list: List, now: number): boolean {
  const { shown } = list;
  let position = 0;
  let changed = false;
  for (const member of list.members) {
    if (member.expiresAt <= now) return false;
    changed ||= shown?.[position++] !== member.value;
  }
  if (changed) list.show(instancesOf(list));
  return true;
}

function instancesOf(list: List): object[] {
  return list.members.map((member) => member.value);
}

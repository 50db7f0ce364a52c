import type { Id } from '../keys/id.js';
import { isId, type Key, type RowId } from '../keys/key.js';
import type { Contents } from './contents.js';
import { type Cached, type Entity, isEntity } from './entries.js';
import type { Events } from './events.js';
import { atomically } from './events.js';
import { Groups, type Spared, type Write } from './groups.js';
import { type Mark, markName, markOf, marksOfValue } from './marks.js';
import type { MemorySettings } from './settings.js';
import type { Stats } from './stats.js';
import type { Subject } from './subject.js';

/** Hears of what happens to entries, whether or not memory has them. */
export interface Watcher {
  applied(marks: readonly Mark[], spared: Spared | undefined): void;
  /** A row's copy has gone with no invalidation. The marks name the row and the groups it was in. */
  lostCopy(marks: readonly Mark[]): void;
}

/**
 * Turns "this row changed" into marks, and applies them to memory and to the loads in flight.
 * Each method gives the marks that it applied, which are what the tier must be told. Where one
 * takes `kept`, that is an entry which the caller is about to give the new row.
 */
export class Invalidator {
  watcher: Watcher | undefined;
  private readonly groups: Groups;

  constructor(
    private readonly settings: MemorySettings,
    private readonly contents: Contents,
    private readonly subject: Subject,
    events: Events,
    stats: Stats,
  ) {
    this.groups = new Groups(settings, events, stats);
  }

  /** The rows with this key value have changed, and nothing says what they look like now. */
  changed(key: Key, id: Id): Mark[] {
    // These name answers about rows, and no row.
    if (key.isSummary || key.whole) return this.apply([markOf(key, id)]);
    const named = this.settings.keys.all.map((each) => (each === key ? id : undefined));
    // A secondary value is one that the row had. It may have another now.
    const ids = key.unique && key.slot !== 0 ? [] : named;
    return this.invalidate({ ids, before: named }, [['rows', key.name, id]]);
  }

  removed(id: Id): Mark[] {
    const ids = this.settings.keys.all.map(({ slot, unique }) => {
      if (slot === 0) return id;
      return unique ? null : undefined;
    });
    return this.invalidate({ ids, isRemoval: true });
  }

  /** A row was inserted or updated, and has these ids now. */
  written(
    ids: readonly RowId[],
    known?: Pick<Write, 'before' | 'partition'>,
    kept?: Entity,
  ): Mark[] {
    return this.invalidate({ ...known, ids }, [], kept);
  }

  /** As `written`, for the object that was reported. Memory's own may be from before the write. */
  reported(row: object, ids: readonly RowId[], before: readonly RowId[] | undefined): Mark[] {
    const [primary] = ids;
    const isOwn =
      !before &&
      isId(primary) &&
      this.contents.copiesOf(primary).some(({ value }) => value === row);
    return this.written(isOwn ? this.settings.keys.lifelongOf(ids) : ids, { before });
  }

  /** A load has found an entity with these ids. Only a write that was told wrongly needs more. */
  reloaded(entity: Entity, ids: readonly RowId[]): void {
    for (const key of this.settings.keys.nonUnique) {
      if (entity.idAt(key.slot) === ids[key.slot]) continue;
      this.watcher?.lostCopy(this.marksAround(entity));
      const found = { ids, partition: entity.partition };
      if (this.groups.breaksPromise(key, found, [entity])) this.apply([['filtered', key.name]]);
    }
  }

  /** Applies marks that were worked out earlier, or by another process. */
  apply(marks: readonly Mark[], kept?: Entity, spared?: Spared): Mark[] {
    return atomically(() => this.dropAll(marks, kept, spared));
  }

  /** As `apply`, for a change to a table, which reaches only the entries whose loads read it. */
  applyToReadersOf(table: Subject, marks: readonly Mark[]): void {
    atomically(() => {
      const named = marks.flatMap((mark) => [...this.reachedBy(mark)]);
      // A list may have read the table about a row that, by itself, needs none of it.
      const holders = named
        .filter(isEntity)
        .flatMap((row) => [...this.contents.dependents.holding(row)]);
      for (const entry of [...named, ...holders]) {
        if (entry.dependencies?.marks.has(table)) this.contents.drop(entry, 'invalidate');
      }
      const all = marks.flatMap((mark) => this.spellingsOf(mark));
      this.subject.invalidate(all);
      this.watcher?.applied(all, undefined);
    });
  }

  private invalidate(write: Write, others: readonly Mark[] = [], kept?: Entity): Mark[] {
    const { keys } = this.settings;
    const [primary] = write.ids;
    const copies = isId(primary) ? this.contents.copiesOf(primary) : [];
    const marks = keys.all.flatMap((key): Mark[] => {
      if (!key.unique) return this.groups.marksOf(key, write, copies);
      const id = write.ids[key.slot];
      const named = [id, write.before?.[key.slot]].filter(isId).map((each) => markOf(key, each));
      // It may have taken any value that has a missing marker.
      return id === undefined ? [['answers', key.name], ...named] : named;
    });
    return this.apply([...others, ...marks], kept, this.groups.sparedBy(write, copies));
  }

  private dropAll(marks: readonly Mark[], kept?: Entity, spared?: Spared): Mark[] {
    const applied = new Map<string, Mark>();
    const pending = [...marks];
    // The loop also reaches the marks that dropping an entity adds.
    for (const given of pending) {
      if (applied.has(markName(given))) continue;
      for (const mark of this.spellingsOf(given)) applied.set(markName(mark), mark);
      for (const entry of this.reachedBy(given)) {
        if (isEntity(entry)) for (const next of this.marksAround(entry)) pending.push(next);
        if (entry !== kept) this.contents.drop(entry, 'invalidate');
      }
    }
    const all = [...applied.values()];
    this.dropBroadly(all, spared);
    this.subject.invalidate(all);
    this.watcher?.applied(all, spared);
    return all;
  }

  /** Comes last, so that all it finds belongs to other groups than the row's. */
  private dropBroadly(marks: readonly Mark[], spared?: Spared): void {
    const costly = new Set<Key>();
    for (const [kind, name] of marks) {
      if (kind !== 'filtered' && kind !== 'answers') continue;
      const key = this.settings.keys.find(name);
      // An audit's own mark, in a cache with no keys.
      if (key === undefined) continue;
      for (const entry of [...this.contents.dependents.reachedBy(kind, key, spared?.get(name))]) {
        this.contents.drop(entry, 'invalidate');
        if (!key.unique && !key.whole) costly.add(key);
      }
    }
    this.groups.noteBroadDrop(costly);
  }

  private spellingsOf(mark: Mark): Mark[] {
    if (mark.length !== 3) return [mark];
    return marksOfValue(mark[0], this.settings.keys.get(mark[1]), mark[2]);
  }

  /** Leaves the marks that name no key value to `dropBroadly`. */
  private reachedBy(mark: Mark): Iterable<Cached> {
    if (mark[0] === 'all') this.contents.clear();
    if (mark.length !== 3) return [];
    const key = this.settings.keys.get(mark[1]);
    return mark[0] === 'rows'
      ? this.contents.rowsWith(key, mark[2])
      : this.contents.listsOf(key, mark[2]);
  }

  /** An entity's copies under other argument sets, and the lists of the groups it was in. */
  private marksAround(entity: Entity): Mark[] {
    const marks = [this.settings.keys.primary, ...this.settings.keys.nonUnique].flatMap((key) => {
      const id = entity.idAt(key.slot);
      return isId(id) ? [markOf(key, id)] : [];
    });
    // Through a join table, a row is in groups that it does not name.
    for (const list of this.contents.dependents.holding(entity)) {
      if (list.id !== entity.idAt(list.key.slot)) marks.push(markOf(list.key, list.id));
    }
    return marks;
  }
}

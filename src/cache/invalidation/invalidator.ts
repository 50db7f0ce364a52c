import type { Id } from '../../keys/id.js';
import type { Key, RowId } from '../../keys/key.js';
import type { Keys } from '../../keys/keys.js';
import { type Cached, type Entity, isEntity } from '../memory/entries.js';
import { agreesWith } from '../memory/equality.js';
import type { Memory } from '../memory/memory.js';
import type { Settings } from '../settings.js';
import { scopeOf } from '../view.js';
import type { Journal } from './journal.js';
import { type Mark, markName, markOf } from './marks.js';

/** For each non-unique key, the scopes in which memory knew the changed row's old group. */
type KnownGroups = Map<Key, Set<string>>;

interface Written {
  /** The row as it was written, or a part of it. */
  readonly row?: object | undefined;
  /** An entry that the caller is about to give the new row. */
  readonly kept?: Entity | undefined;
}

/**
 * Turns "this row changed" into marks, and applies them to memory and to the loads in flight.
 * Each method gives the marks that it applied, which are what the tier must be told.
 */
export class Invalidator {
  readonly #keys: Keys;
  /** Whether another scope or process may hold the row in a group that memory does not show. */
  readonly #seesPart: boolean;
  readonly #memory: Memory;
  readonly #journal: Journal;

  constructor(settings: Settings, memory: Memory, journal: Journal) {
    this.#keys = settings.keys;
    this.#seesPart = settings.scope !== undefined || settings.tier !== undefined;
    this.#memory = memory;
    this.#journal = journal;
  }

  /** The rows with this key value have changed, and nothing says what they look like now. */
  changed(key: Key, id: Id): Mark[] {
    // They may have taken any value that is marked as missing. Only a primary one never changes.
    const markers = this.#keys.unique.filter((other) => other !== key || key.slot !== 0);
    return this.#invalidate(
      key,
      id,
      markers.map((other) => ['answers', other.name]),
    );
  }

  removed(key: Key, id: Id): Mark[] {
    return this.#invalidate(key, id, []);
  }

  /** A row was inserted or updated, and has these ids now. */
  written(ids: readonly RowId[], written?: Written): Mark[] {
    const marks = this.#keys.all.flatMap((key): Mark[] => {
      const id = ids[key.slot];
      if (id === undefined) return [['answers', key.name]];
      return id === null ? [] : [markOf(key, id)];
    });
    const key = this.#keys.identifying(ids);
    if (key === undefined) return this.apply(marks);
    return this.#invalidate(key, ids[key.slot] as Id, marks, written);
  }

  /** Applies marks that were worked out earlier, or by another process. */
  apply(marks: readonly Mark[], kept?: Entity, known?: KnownGroups): Mark[] {
    const applied = new Map<string, Mark>();
    const pending = [...marks];
    // The loop also reaches the marks that dropping an entity adds.
    for (const mark of pending) {
      const name = markName(mark);
      if (applied.has(name)) continue;
      applied.set(name, mark);
      for (const entry of this.#reachedBy(mark, known)) {
        if (isEntity(entry)) for (const next of this.#marksAround(entry)) pending.push(next);
        if (entry !== kept) this.#memory.drop(entry, 'invalidate');
      }
    }
    const all = [...applied.values()];
    this.#journal.record(all);
    return all;
  }

  #invalidate(key: Key, id: Id, others: Mark[], { row, kept }: Written = {}): Mark[] {
    const marks: Mark[] = [['rows', key.name, id], markOf(key, id), ...others];
    const known: KnownGroups = new Map();
    const held = key.unique ? this.#memory.rowsWith(key, id).filter(isEntity) : [];
    // A row that leaves one page shifts the next, which does not hold it. So unless the row's old
    // group is known, all filtered lists go. One scope's copy says nothing of another's row.
    for (const group of this.#keys.nonUnique) {
      if (group === key) continue;
      const witnesses = held.filter((entity) => this.#showsOldGroup(entity, group, row));
      known.set(group, new Set(witnesses.map((entity) => scopeOf(entity.partition))));
      if (this.#seesPart || witnesses.length === 0) marks.push(['filtered', group.name]);
    }
    return this.apply(marks, kept, known);
  }

  /**
   * A copy that looks like the written row may have been read back after the write, and shows the
   * new group. One in a list is trusted still, or naming a deleted row would drop every page.
   */
  #showsOldGroup(entity: Entity, group: Key, written: object | undefined): boolean {
    if (entity.idAt(group.slot) === undefined) return false;
    if (written === undefined || !agreesWith(entity.value, written)) return true;
    return [...this.#memory.dependents.holding(entity)].some((list) => list.key === group);
  }

  #reachedBy(mark: Mark, known: KnownGroups | undefined): Iterable<Cached> {
    if (mark[0] === 'all') {
      this.#memory.clear();
      return [];
    }
    const key = this.#keys.get(mark[1]);
    switch (mark[0]) {
      case 'rows':
        return this.#memory.rowsWith(key, mark[2]);
      case 'lists':
        return this.#memory.listsOf(key, mark[2]);
      case 'answers':
        return this.#memory.dependents.ofKey(key);
      case 'filtered':
        return this.#memory.dependents.filtered(key, known?.get(key));
    }
  }

  /** An entity's copies under other argument sets, and the lists of the groups it was in. */
  #marksAround(entity: Entity): Mark[] {
    const marks = [this.#keys.primary, ...this.#keys.nonUnique].flatMap((key) => {
      const id = entity.idAt(key.slot);
      return id === null || id === undefined ? [] : [markOf(key, id)];
    });
    // Through a join table, a row is in groups that it does not name.
    for (const list of this.#memory.dependents.holding(entity)) {
      if (list.id !== entity.idAt(list.key.slot)) marks.push(markOf(list.key, list.id));
    }
    return marks;
  }
}

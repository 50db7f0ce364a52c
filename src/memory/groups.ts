import { KeyloaderError, warn } from '../common/errors.js';
import { valueIdOf } from '../keys/id.js';
import { isId, type Key, type RowId } from '../keys/key.js';
import type { Partition } from '../store/entry.js';
import { GLOBAL, scopeOf } from './address.js';
import type { Entity } from './entries.js';
import type { Events } from './events.js';
import { type Mark, markOf } from './marks.js';
import type { MemorySettings } from './settings.js';
import type { Stats } from './stats.js';

/** What is known of a write. An id is undefined where nothing says what it is. */
export interface Write {
  readonly ids: readonly RowId[];
  /** The ids that the row had: all null for an insert. */
  readonly before?: readonly RowId[] | undefined;
  /** The scope and argument set in which it has these ids. */
  readonly partition?: Partition | undefined;
  /** A row that is gone has joined no group. */
  readonly isRemoval?: boolean;
}

/** By key, the scopes in which a written row's group is known, though it is not in the others. */
export type Spared = ReadonlyMap<string, ReadonlySet<string>>;

const BROAD_DROPS_TO_WARN = 10;

/**
 * Says which groups a write reaches. A row may have joined any group unless the write names its new
 * one, and so all of the key's answers must go. It may have left any unless the write names its old
 * one, and then the filtered lists and summaries must: a row that leaves one page shifts the next,
 * which never held it, and changes a count, which holds none.
 *
 * A cached copy may have been read after the write, so it shows only what never changes.
 */
export class Groups {
  private readonly broadDrops = new Map<Key, number>();

  constructor(
    private readonly settings: MemorySettings,
    private readonly events: Events,
    private readonly stats: Stats,
  ) {}

  /** `copies` are those that memory has under the row's primary key. */
  marksOf(key: Key, write: Write, copies: readonly Entity[]): Mark[] {
    if (key.whole) return [markOf(key, key.idOf([]))];
    const lifelong = key.immutable ? this.lifelongId(key, write, copies) : undefined;
    const { [key.slot]: joined = lifelong } = write.ids;
    const { [key.slot]: left = lifelong } = write.before ?? [];
    const named = [joined, left].filter(isId).map((id) => markOf(key, id));
    const hasMoved = this.breaksPromise(key, write, copies);
    if (joined === undefined && !write.isRemoval) return [['answers', key.name], ...named];
    return left === undefined || hasMoved ? [['filtered', key.name], ...named] : named;
  }

  /** Another scope's row with the same id is another row, so a copy speaks for its own scope alone. */
  sparedBy(write: Write, copies: readonly Entity[]): Spared {
    const unnamed = this.settings.keys.nonUnique.filter(
      (key) => key.immutable && write.ids[key.slot] === undefined,
    );
    const scopesOf = ({ slot }: Key): string[] =>
      copies.flatMap((copy) => (copy.idAt(slot) === undefined ? [] : scopeOf(copy.partition)));
    return new Map(unnamed.map((key) => [key.name, new Set(scopesOf(key))]));
  }

  /** Whether a row has changed its value of an immutable key, which the listeners are told. */
  breaksPromise(key: Key, write: Write, copies: readonly Entity[]): boolean {
    const { ids, before, partition = GLOBAL } = write;
    const now = valueIdOf(ids[key.slot]);
    if (!key.immutable || now === undefined) return false;
    const own = copies.filter((copy) => scopeOf(copy.partition) === scopeOf(partition));
    const earlier = own.map((copy) => copy.idAt(key.slot));
    if (before?.[0] !== null) earlier.push(before?.[key.slot]);
    if (earlier.every((id) => id === undefined || valueIdOf(id) === now)) return false;
    const message =
      `${key.label} is immutable, but a row's value has changed, so the answers of all its groups ` +
      'were dropped. A change to a row that is not cached would go unseen: remove immutable, and ' +
      'report writes with { before }.';
    this.events.errorLater(new KeyloaderError('BAD_CONFIG', message));
    return true;
  }

  /** A write has cost other groups of these keys their answers. */
  noteBroadDrop(keys: ReadonlySet<Key>): void {
    if (keys.size > 0) this.stats.counts.broadDrops++;
    for (const key of keys) {
      const count = (this.broadDrops.get(key) ?? 0) + 1;
      this.broadDrops.set(key, count);
      // The remedies are for those who report their own writes.
      if (count !== BROAD_DROPS_TO_WARN || this.settings.isFed) continue;
      warn(
        `${key.label}: writes keep dropping the lists, aggregates and connections of all its ` +
          "groups, since they do not name the row's own. If rows keep this value for life, " +
          'declare the key immutable and invalidate with the whole row. Otherwise pass { before } or ' +
          '{ insert: true } to invalidateEntity and set, or use @cacheInvalidate(insert: true). ' +
          'If only a join table has the key, give that table a type of its own.',
      );
    }
  }

  private lifelongId({ slot }: Key, { ids, before }: Write, copies: readonly Entity[]): RowId {
    // An insert's `before` is all null, which says nothing of the row to come.
    const told = [ids[slot], before?.[slot] ?? undefined];
    const seen = this.settings.isScoped ? [] : copies.map((copy) => copy.idAt(slot));
    return [...told, ...seen].find((id) => id !== undefined);
  }
}

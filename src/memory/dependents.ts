import { ensure, SetMap } from '../common/objects.js';
import type { Key } from '../keys/key.js';
import { type Entity, List, type Missing } from './entries.js';

/** Finds the lists, summaries and missing markers that a change to some entity may have made wrong. */
export class Dependents {
  private readonly byMember = new SetMap<Entity, List>();
  // By key, then by scope.
  private readonly filtered = new Map<Key, SetMap<string, Missing | List>>();
  private readonly unfiltered = new Map<Key, SetMap<string, Missing | List>>();

  add(entry: Missing | List): void {
    this.scopesOf(entry).add(entry.scope, entry);
    if (entry instanceof List) for (const member of entry.members) this.byMember.add(member, entry);
  }

  delete(entry: Missing | List): void {
    this.scopesOf(entry).delete(entry.scope, entry);
    if (!(entry instanceof List)) return;
    for (const member of entry.members) this.byMember.delete(member, entry);
  }

  get hasLists(): boolean {
    return this.byMember.size > 0;
  }

  isHeld(member: Entity): boolean {
    return this.byMember.has(member);
  }

  holding(member: Entity): Iterable<List> {
    return this.byMember.get(member) ?? NONE;
  }

  /** What a mark that names no key value reaches, outside the scopes that are spared. */
  *reachedBy(kind: 'answers' | 'filtered', key: Key, spared?: ReadonlySet<string>) {
    for (const byKey of kind === 'answers' ? [this.filtered, this.unfiltered] : [this.filtered]) {
      const byScope = byKey.get(key);
      for (const scope of byScope?.keys() ?? NONE) {
        if (!spared?.has(scope)) yield* byScope?.get(scope) ?? NONE;
      }
    }
  }

  private scopesOf(entry: Missing | List): SetMap<string, Missing | List> {
    const byKey = entry instanceof List && entry.isFiltered ? this.filtered : this.unfiltered;
    return ensure(byKey, entry.key.per, () => new SetMap());
  }
}

const NONE: readonly never[] = [];

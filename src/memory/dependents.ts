import { ensure, SetMap } from '../common/objects.js';
import type { Key } from '../keys/key.js';
import { type Entity, List, type Missing } from './entries.js';

/** The scopes in which a write's old group is known, for a key's filtered lists and its summaries. */
export interface Spared {
  readonly lists: ReadonlySet<string>;
  readonly summaries: ReadonlySet<string>;
}

/** Finds the lists, summaries and missing markers that a change to some entity may have made wrong. */
export class Dependents {
  private readonly byKey = new SetMap<Key, Missing | List>();
  private readonly byMember = new SetMap<Entity, List>();
  /** By key, then by scope. */
  private readonly filteredByKey = new Map<Key, SetMap<string, List>>();

  add(entry: Missing | List): void {
    this.byKey.add(entry.key.per, entry);
    if (!(entry instanceof List)) return;
    for (const member of entry.members) this.byMember.add(member, entry);
    if (entry.filteredIn === undefined) return;
    ensure(this.filteredByKey, entry.key, () => new SetMap()).add(entry.filteredIn, entry);
  }

  delete(entry: Missing | List): void {
    this.byKey.delete(entry.key.per, entry);
    if (!(entry instanceof List)) return;
    for (const member of entry.members) this.byMember.delete(member, entry);
    if (entry.filteredIn === undefined) return;
    this.filteredByKey.get(entry.key)?.delete(entry.filteredIn, entry);
  }

  ofKey(key: Key): Iterable<Missing | List> {
    return this.byKey.get(key) ?? NONE;
  }

  get hasLists(): boolean {
    return this.byMember.size > 0;
  }

  holding(member: Entity): Iterable<List> {
    return this.byMember.get(member) ?? NONE;
  }

  *filtered(group: Key, spared: Spared | undefined): Generator<List> {
    for (const [key, byScope] of this.filteredByKey) {
      if (key.per !== group) continue;
      const known = key.isSummary ? spared?.summaries : spared?.lists;
      for (const scope of byScope.keys()) {
        if (!known?.has(scope)) yield* byScope.get(scope) ?? NONE;
      }
    }
  }
}

const NONE: readonly never[] = [];

import type { Id } from '../keys/id.js';
import type { Partition } from './entry.js';
import { IdMap } from './id-map.js';

/** The items of one id, by partition. */
class Several<Item> extends Map<Partition, Item> {
  /** Lets a lookup compare partitions before it asks what it has found. */
  readonly partition = undefined;
}

/**
 * One item per id and partition. The id comes first, so that an invalidation finds an entity in
 * every partition at once; the common id that only one partition holds needs no inner map.
 */
export class UniqueIndex<Item extends { readonly partition: Partition }> {
  private readonly items = new IdMap<Item | Several<Item>>();

  get(id: Id, partition: Partition): Item | undefined {
    const held = this.items.get(id);
    if (held === undefined || held.partition === partition) return held as Item | undefined;
    return held instanceof Several ? held.get(partition) : undefined;
  }

  /** The items of every partition. */
  getAll(id: Id): Item[] {
    const held = this.items.get(id);
    if (held === undefined) return [];
    return held instanceof Several ? [...held.values()] : [held];
  }

  /** Takes the place of the partition's item, if it has one, and gives that. */
  add(id: Id, item: Item): Item | undefined {
    const held = this.items.get(id);
    if (held === undefined || held.partition === item.partition) {
      this.items.set(id, item);
      return held as Item | undefined;
    }
    const several = held instanceof Several ? held : new Several<Item>([[held.partition, held]]);
    const replaced = several.get(item.partition);
    this.items.set(id, several.set(item.partition, item));
    return replaced;
  }

  /** Does nothing if another item has taken this one's place. */
  delete(id: Id, item: Item): void {
    const held = this.items.get(id);
    if (held === item) {
      this.items.delete(id);
    } else if (held instanceof Several && held.get(item.partition) === item) {
      held.delete(item.partition);
      if (held.size === 0) this.items.delete(id);
    }
  }

  /** Safe to pause while the index changes. */
  *[Symbol.iterator](): Generator<Item> {
    for (const held of this.items.values()) {
      if (held instanceof Several) yield* held.values();
      else yield held;
    }
  }
}

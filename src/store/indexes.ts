import type { Id } from '../keys/id.js';
import type { Partition } from './entry.js';
import { HashedTextMap } from './hashed-text-map.js';
import { NumberMap } from './number-map.js';
import { TextMap } from './text-map.js';

/** The items of one id, by partition. */
class Several<Item> extends Map<Partition, Item> {
  /** Lets a lookup compare partitions before it asks what it has found. */
  readonly partition = undefined;

  constructor(readonly id: Id) {
    super();
  }
}

type Held<Item> = Item | Several<Item>;

/**
 * One item per id and partition. The id comes first, so that an invalidation finds an entity in
 * every partition at once; the common id that only one partition holds needs no inner map.
 */
export class UniqueIndex<Item extends { readonly partition: Partition }> {
  private numbers!: NumberMap<Held<Item>>;
  private texts!: TextMap<Held<Item>> | HashedTextMap<Held<Item>>;

  /** `idOf` gives the id that an item is under. With it, text goes in a `HashedTextMap`. */
  constructor(private readonly idOf?: (item: Item) => unknown) {
    this.clear();
  }

  clear(): void {
    const { idOf } = this;
    this.numbers = new NumberMap();
    this.texts = idOf
      ? new HashedTextMap((held) => (held instanceof Several ? held.id : idOf(held)))
      : new TextMap();
  }

  get(id: Id, partition: Partition): Item | undefined {
    const held = this.heldBy(id);
    if (held === undefined || held.partition === partition) return held as Item | undefined;
    return held instanceof Several ? held.get(partition) : undefined;
  }

  /** The items of every partition. */
  getAll(id: Id): Item[] {
    const held = this.heldBy(id);
    if (held === undefined) return [];
    return held instanceof Several ? [...held.values()] : [held];
  }

  /** Takes the place of the partition's item, if it has one, and gives that. */
  add(id: Id, item: Item): Item | undefined {
    const held = this.claim(id, item);
    return held === undefined ? undefined : this.addBeside(id, item, held);
  }

  /** Does nothing if another item has taken this one's place. */
  delete(id: Id, item: Item): void {
    if (this.release(id, item)) return;
    const held = this.heldBy(id);
    if (!(held instanceof Several) || held.get(item.partition) !== item) return;
    held.delete(item.partition);
    if (held.size === 0) this.release(id, held);
  }

  /** Safe to pause while the index changes. */
  *[Symbol.iterator](): Generator<Item> {
    for (const map of [this.numbers, this.texts]) {
      for (const held of map.values()) {
        if (held instanceof Several) yield* held.values();
        else yield held;
      }
    }
  }

  private addBeside(id: Id, item: Item, held: Held<Item>): Item | undefined {
    if (held instanceof Several) {
      const replaced = held.get(item.partition);
      held.set(item.partition, item);
      return replaced;
    }
    const replaces = held.partition === item.partition;
    this.release(id, held);
    this.claim(
      id,
      replaces ? item : new Several<Item>(id).set(held.partition, held).set(item.partition, item),
    );
    return replaces ? held : undefined;
  }

  private heldBy(id: Id): Held<Item> | undefined {
    return typeof id === 'number' ? this.numbers.get(id) : this.texts.get(id);
  }

  private claim(id: Id, held: Held<Item>): Held<Item> | undefined {
    return typeof id === 'number' ? this.numbers.add(id, held) : this.texts.add(id, held);
  }

  private release(id: Id, held: Held<Item>): boolean {
    return typeof id === 'number' ? this.numbers.delete(id, held) : this.texts.delete(id, held);
  }
}

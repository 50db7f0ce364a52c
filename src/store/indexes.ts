import { ensure } from '../common/objects.js';
import type { Id } from '../keys/id.js';
import type { Partition } from './entry.js';
import { IdMap } from './id-map.js';

/** The items of one id, in different partitions. */
class Several<Item> extends Set<Item> {
  /** Lets a lookup compare partitions before it asks what it has found. */
  readonly partition = undefined;

  constructor(readonly id: Id) {
    super();
  }
}

type Held<Item> = Item | Several<Item>;

/**
 * One item per id and partition. The id comes first, so that an invalidation finds an entity in every
 * partition at once. Items that share their id are also filed by partition first, as a request reads
 * them: without that, the suite `warm-jit-tenants` takes a fifth longer.
 */
export class UniqueIndex<Item extends { readonly partition: Partition }> {
  private byId!: IdMap<Held<Item>>;
  private byPartition: Map<Partition, IdMap<Item>> | undefined;
  /** The partition that was last looked for there, and its items. */
  private latest: Partition | undefined;
  private ofLatest: IdMap<Item> | undefined;

  /** `idOf` gives the id that an item is under, for text that is seldom looked up. */
  constructor(private readonly idOf?: (item: Item) => unknown) {
    this.clear();
  }

  clear(): void {
    const { idOf } = this;
    this.byId = new IdMap(idOf && ((held) => (held instanceof Several ? held.id : idOf(held))));
    this.byPartition = undefined;
    this.latest = undefined;
    this.ofLatest = undefined;
  }

  get(id: Id, partition: Partition): Item | undefined {
    const item = this.byPartition && this.itemsOf(partition)?.get(id);
    if (item !== undefined) return item;
    const held = this.byId.get(id);
    return held?.partition === partition ? (held as Item) : undefined;
  }

  /** The items of every partition. */
  getAll(id: Id): Item[] {
    const held = this.byId.get(id);
    if (held === undefined) return [];
    return held instanceof Several ? [...held] : [held];
  }

  /** Takes the place of the partition's item, if it has one, and gives that. */
  add(id: Id, item: Item): Item | undefined {
    const held = this.byId.add(id, item);
    return held === undefined ? undefined : this.addBeside(id, item, held);
  }

  /** Does nothing if another item has taken this one's place. */
  delete(id: Id, item: Item): void {
    if (this.byId.delete(id, item)) return;
    const held = this.byId.get(id);
    if (!(held instanceof Several) || !held.delete(item)) return;
    if (held.size === 0) this.byId.delete(id, held);
    const items = this.itemsOf(item.partition) as IdMap<Item>;
    items.delete(id, item);
    if (items.size > 0) return;
    this.byPartition?.delete(item.partition);
    if (this.byPartition?.size === 0) this.byPartition = undefined;
    this.ofLatest = undefined;
  }

  /** Safe to pause while the index changes. */
  *[Symbol.iterator](): Generator<Item> {
    for (const held of this.byId.values()) {
      if (held instanceof Several) yield* held;
      else yield held;
    }
  }

  private itemsOf(partition: Partition): IdMap<Item> | undefined {
    if (partition !== this.latest) {
      this.latest = partition;
      this.ofLatest = this.byPartition?.get(partition);
    }
    return this.ofLatest;
  }

  private addBeside(id: Id, item: Item, held: Held<Item>): Item | undefined {
    if (held instanceof Several) return this.join(held, item);
    this.byId.delete(id, held);
    if (held.partition === item.partition) {
      this.byId.add(id, item);
      return held;
    }
    const several = new Several<Item>(id);
    this.byId.add(id, several);
    this.join(several, held);
    return this.join(several, item);
  }

  private join(several: Several<Item>, item: Item): Item | undefined {
    this.byPartition ??= new Map();
    this.latest = undefined;
    const items = ensure(this.byPartition, item.partition, () => new IdMap());
    const replaced = items.get(several.id);
    if (replaced !== undefined) {
      several.delete(replaced);
      items.delete(several.id, replaced);
    }
    items.add(several.id, item);
    several.add(item);
    return replaced;
  }
}

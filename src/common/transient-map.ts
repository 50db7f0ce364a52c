/** A larger Map grows old whatever is done, and copying it would be a pause. */
const MAX_COPIED = 1000;

/**
 * A Map for what requests add and soon delete. V8 chains a Map's outgrown tables, so once it is
 * old, all that passes through it waits for a full collection. This one is replaced while young.
 * With a plain Map, the suite `mercurius` takes a fifth more processor time.
 */
export class TransientMap<Key, Value> {
  /** Undefined while it is empty, so that it does not grow old in a pause. */
  private items: Map<Key, Value> | undefined = undefined;
  private deletions = 0;

  get(key: Key): Value | undefined {
    return this.items?.get(key);
  }

  set(key: Key, value: Value): void {
    this.items ??= new Map();
    this.items.set(key, value);
  }

  delete(key: Key): void {
    if (!this.items?.delete(key)) return;
    const { size } = this.items;
    // A copy is made only once as many deletions have paid for it.
    if (size > MAX_COPIED || ++this.deletions < size) return;
    this.items = size === 0 ? undefined : new Map(this.items);
    this.deletions = 0;
  }

  /** A snapshot. */
  keys(): Key[] {
    return [...(this.items?.keys() ?? [])];
  }

  /** Safe to pause: it gives all that stays in the map, and maybe some that has left. */
  values(): Iterable<Value> {
    return this.items?.values() ?? [];
  }
}

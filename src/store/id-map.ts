import type { Id } from '../keys/id.js';
import { HashedTextMap } from './hashed-text-map.js';
import { NumberMap } from './number-map.js';
import { TextMap } from './text-map.js';

/** Values by id. Many hold one value, or ids of one kind, so each kind's table is made only when it is needed. */
export class IdMap<Value extends object> {
  size = 0;
  private lone: { readonly id: Id; readonly value: Value } | undefined = undefined;
  private numbers: NumberMap<Value> | undefined = undefined;
  private texts: TextMap<Value> | HashedTextMap<Value> | undefined = undefined;

  /** `idOf` gives the id that a value is under. With it, text goes in a `HashedTextMap`. */
  constructor(private readonly idOf?: (value: Value) => unknown) {}

  get(id: Id): Value | undefined {
    if (this.lone !== undefined) return id === this.lone.id ? this.lone.value : undefined;
    return typeof id === 'number' ? this.numbers?.get(id) : this.texts?.get(id);
  }

  /** If the id is taken, changes nothing and gives its value. */
  add(id: Id, value: Value): Value | undefined {
    const { lone } = this;
    if (lone?.id === id) return lone.value;
    if (lone !== undefined) this.addToTable(lone.id, lone.value);
    this.lone = this.size === 0 ? { id, value } : undefined;
    const held = this.lone ? undefined : this.addToTable(id, value);
    if (held === undefined) this.size++;
    return held;
  }

  /** Frees the id if it has this very value, and gives whether it had. */
  delete(id: Id, value: Value): boolean {
    const isLone = this.lone?.id === id && this.lone.value === value;
    if (isLone) this.lone = undefined;
    const had =
      isLone ||
      (typeof id === 'number' ? this.numbers?.delete(id, value) : this.texts?.delete(id, value));
    if (had) this.size--;
    return had ?? false;
  }

  /** Safe to pause while the map changes. */
  *values(): Generator<Value, void, undefined> {
    if (this.lone !== undefined) return yield this.lone.value;
    yield* this.numbers?.values() ?? [];
    yield* this.texts?.values() ?? [];
  }

  private addToTable(id: Id, value: Value): Value | undefined {
    if (typeof id === 'number') {
      this.numbers ??= new NumberMap();
      return this.numbers.add(id, value);
    }
    this.texts ??= this.idOf ? new HashedTextMap(this.idOf) : new TextMap();
    return this.texts.add(id, value);
  }
}

import type { Id } from '../keys/id.js';
import { HashedTextMap } from './hashed-text-map.js';
import { NumberMap } from './number-map.js';
import { TextMap } from './text-map.js';

/** Values by id. Most hold ids of one kind, so each kind's table is made on first use. */
export class IdMap<Value extends object> {
  size = 0;
  private numbers: NumberMap<Value> | undefined = undefined;
  private texts: TextMap<Value> | HashedTextMap<Value> | undefined = undefined;

  /** `idOf` gives the id that a value is under. With it, text goes in a `HashedTextMap`. */
  constructor(private readonly idOf?: (value: Value) => unknown) {}

  get(id: Id): Value | undefined {
    return typeof id === 'number' ? this.numbers?.get(id) : this.texts?.get(id);
  }

  /** If the id is taken, changes nothing and gives its value. */
  add(id: Id, value: Value): Value | undefined {
    const held =
      typeof id === 'number' ? this.byNumber().add(id, value) : this.byText().add(id, value);
    if (held === undefined) this.size++;
    return held;
  }

  /** Frees the id if it has this very value, and gives whether it had. */
  delete(id: Id, value: Value): boolean {
    const had =
      typeof id === 'number' ? this.numbers?.delete(id, value) : this.texts?.delete(id, value);
    if (had) this.size--;
    return had ?? false;
  }

  /** Safe to pause while the map changes. */
  *values(): Generator<Value> {
    yield* this.numbers?.values() ?? [];
    yield* this.texts?.values() ?? [];
  }

  private byNumber(): NumberMap<Value> {
    this.numbers ??= new NumberMap();
    return this.numbers;
  }

  private byText(): TextMap<Value> | HashedTextMap<Value> {
    this.texts ??= this.idOf ? new HashedTextMap(this.idOf) : new TextMap();
    return this.texts;
  }
}

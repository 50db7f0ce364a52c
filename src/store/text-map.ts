import { TransientMap } from '../common/transient-map.js';
import { NumberMap } from './number-map.js';

/** Clients choose text, and must not be able to choose its cell. */
const SEED = (Math.random() * 2 ** 31) | 0;

/** As `NumberMap`, by text. V8 keeps a string's hash, so a lookup costs the same at any length. */
export class TextMap<Value extends object> {
  private readonly items = new TransientMap<string, Value>();

  get(text: string): Value | undefined {
    return this.items.get(text);
  }

  add(text: string, value: Value): Value | undefined {
    const held = this.items.get(text);
    if (held === undefined) this.items.set(text, value);
    return held;
  }

  delete(text: string, value: Value): boolean {
    if (this.items.get(text) !== value) return false;
    this.items.delete(text);
    return true;
  }

  values(): Iterable<Value> {
    return this.items.values();
  }
}

/**
 * For text that comes and goes more often than it is looked up, as every loaded user's email does.
 * To find that a text is new, a Map fetches the others in its bucket from all over the heap. This
 * compares hashes that lie side by side, and leaves to the Map only a text whose hash is taken.
 */
export class HashedTextMap<Value extends object> extends TextMap<Value> {
  private readonly byHash = new NumberMap<Value>();

  /** `textOf` gives the text that a value is under, which spares the map a copy of it. */
  constructor(private readonly textOf: (value: Value) => unknown) {
    super();
  }

  override get(text: string): Value | undefined {
    const held = this.byHash.get(hashOfText(text));
    return held !== undefined && this.textOf(held) === text ? held : super.get(text);
  }

  override add(text: string, value: Value): Value | undefined {
    const held = super.get(text) ?? this.byHash.add(hashOfText(text), value);
    return held === undefined || this.textOf(held) === text ? held : super.add(text, value);
  }

  override delete(text: string, value: Value): boolean {
    return this.byHash.delete(hashOfText(text), value) || super.delete(text, value);
  }

  override *values(): Generator<Value> {
    // In this order, since a text that is put back may move from the Map to its hash, now free.
    yield* super.values();
    yield* this.byHash.values();
  }
}

/** Never negative, since the shift repeats the sign, which then cancels itself. */
export function hashOfText(text: string): number {
  let hash = SEED | 0;
  for (let at = 0; at < text.length; at++) {
    hash = Math.imul(hash ^ text.charCodeAt(at), 0x9e3779b1);
    hash ^= hash >> 15;
  }
  return hash;
}

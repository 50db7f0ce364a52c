import { TransientMap } from '../common/transient-map.js';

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

import type { Id } from '../keys/id.js';
import type { Entry } from './entry.js';

/** Remembers which entries were evicted lately, by a hash, so that it retains no key value. */
export class Ghosts {
  readonly #slots: number;
  readonly #ring: number[] = [];
  /** Each hash's place in the ring. */
  readonly #places = new Map<number, number>();
  #next = 0;

  constructor(slots: number) {
    this.#slots = slots;
  }

  add(entry: Entry, capacity: number): void {
    const size = Math.ceil(capacity);
    while (this.#ring.length > size) {
      this.#forget(this.#ring.length - 1);
      this.#ring.pop();
    }
    const place = this.#next < size ? this.#next : 0;
    const hash = this.#hash(entry);
    this.#forget(place);
    this.#ring[place] = hash;
    this.#places.set(hash, place);
    this.#next = place + 1;
  }

  /** Whether the entry was evicted lately. It is then forgotten. */
  take(entry: Entry): boolean {
    return this.#places.size > 0 && this.#places.delete(this.#hash(entry));
  }

  #forget(place: number): void {
    const hash = this.#ring[place];
    if (hash !== undefined && this.#places.get(hash) === place) this.#places.delete(hash);
  }

  #hash(entry: Entry): number {
    let slot = 0;
    while (slot < this.#slots && entry.idAt(slot) === undefined) slot++;
    // Thirty bits fit V8's unboxed integers.
    return mix(mix(slot + 1, entry.partition), entry.idAt(slot) ?? 0) >>> 2;
  }
}

function mix(seed: number, id: Id): number {
  if (typeof id === 'number') return scramble(scramble(seed) ^ id);
  let hash = seed;
  for (let at = 0; at < id.length; at++) hash = scramble(hash ^ id.charCodeAt(at));
  return hash;
}

function scramble(bits: number): number {
  const spread = Math.imul(bits, 0x9e3779b1);
  return spread ^ (spread >>> 15);
}

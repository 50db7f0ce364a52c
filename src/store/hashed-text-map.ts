/** Clients choose text, and must not be able to choose its bucket. */
const SEED = (Math.random() * 2 ** 31) | 0;
/** Ends a chain, so no value takes this place. */
const END = 0;
const MIN_PLACES = 16;
/** Not 2, since a free place takes as much room as a taken one. */
const GROWTH = 1.25;
/** A table this small never shrinks. */
const KEPT_PLACES = 1024;

/**
 * As `TextMap`, for text that comes and goes more often than it is looked up, as every loaded user's
 * email does. To find that a text is new, a Map fetches the others in its bucket from all over the
 * heap. Here a bucket is a chain of numbered places, which is followed by their hashes alone. With a
 * Map, the suite `miss` takes a tenth longer.
 */
export class HashedTextMap<Value extends object> {
  /** By bucket, the place that begins its chain. */
  private firsts = new Int32Array(0);
  // By place.
  private nexts = new Int32Array(0);
  private hashes = new Int32Array(0);
  private held: (Value | undefined)[] = [];
  /** Begins the chain of free places, with the latest first: the processor still has it cached. */
  private vacant = END;
  /** A guess at the next value to leave, whose text then need not be hashed. Most leave in order. */
  private nextOut = END;
  private taken = 0;

  /** `textOf` gives the text that a value is under, which spares the map a copy of it. */
  constructor(private readonly textOf: (value: Value) => unknown) {
    this.resize(MIN_PLACES);
  }

  get(text: string): Value | undefined {
    return this.find(text, hashOfText(text));
  }

  add(text: string, value: Value): Value | undefined {
    const hash = hashOfText(text);
    const holder = this.find(text, hash);
    if (holder !== undefined) return holder;
    if (this.vacant === END) this.resize(GROWTH * this.held.length);
    this.put(hash, value);
    return undefined;
  }

  /** `value` is under this text, or under none. */
  delete(text: string, value: Value): boolean {
    const { firsts, nexts, hashes, held } = this;
    const hash = held[this.nextOut] === value ? (hashes[this.nextOut] as number) : hashOfText(text);
    const bucket = hash & (firsts.length - 1);
    let before = END;
    for (let place = firsts[bucket] as number; place !== END; place = nexts[place] as number) {
      if (hashes[place] === hash && held[place] === value) {
        if (before === END) firsts[bucket] = nexts[place] as number;
        else nexts[before] = nexts[place] as number;
        this.free(place);
        return true;
      }
      before = place;
    }
    return false;
  }

  /** Safe to pause: it gives all that stays in the map, and maybe some that has left. */
  *values(): Generator<Value> {
    // A copy, since a text that is put back may get a place that has been passed.
    for (const value of this.held.slice()) if (value !== undefined) yield value;
  }

  private find(text: string, hash: number): Value | undefined {
    const { firsts, nexts, hashes, held } = this;
    let place = firsts[hash & (firsts.length - 1)] as number;
    for (; place !== END; place = nexts[place] as number) {
      if (hashes[place] === hash && this.textOf(held[place] as Value) === text) return held[place];
    }
    return undefined;
  }

  private put(hash: number, value: Value): void {
    const { firsts, nexts, vacant: place } = this;
    const bucket = hash & (firsts.length - 1);
    this.vacant = nexts[place] as number;
    nexts[place] = firsts[bucket] as number;
    firsts[bucket] = place;
    this.hashes[place] = hash;
    this.held[place] = value;
    this.taken++;
  }

  private free(place: number): void {
    const { held } = this;
    held[place] = undefined;
    this.vacate(place);
    this.nextOut = place + 1 < held.length ? place + 1 : END + 1;
    if (8 * --this.taken < held.length && held.length > KEPT_PLACES) this.resize(held.length / 2);
  }

  private vacate(place: number): void {
    this.nexts[place] = this.vacant;
    this.vacant = place;
  }

  private resize(places: number): void {
    const { hashes, held } = this;
    const length = Math.ceil(places);
    this.firsts = new Int32Array(2 ** Math.ceil(Math.log2(length)));
    this.nexts = new Int32Array(length);
    this.hashes = new Int32Array(length);
    this.held = new Array(length).fill(undefined);
    this.vacant = END;
    for (let place = length - 1; place > END; place--) this.vacate(place);
    this.taken = 0;
    for (let place = 0; place < held.length; place++) {
      if (held[place] !== undefined) this.put(hashes[place] as number, held[place] as Value);
    }
  }
}

export function hashOfText(text: string): number {
  let hash = SEED | 0;
  for (let at = 0; at < text.length; at++) {
    hash = Math.imul(hash ^ text.charCodeAt(at), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return hash;
}

import type { Id } from '../keys/id.js';
import type { Entry, Partition } from './entry.js';

/** A cell is a hash and a time. A bucket's four fit in one line of the processor's cache. */
const CELL = 2;
const BUCKET = 4 * CELL;

/**
 * Remembers how long ago entries were evicted, counted in evictions. It holds hashes, so that it
 * retains no key value; a rare mix-up only costs a hit. A bucket has its newest first, and forgets
 * its oldest when it is full.
 */
export class Ghosts {
  private cells = new Int32Array(0);
  private clock = 0;
  private span = Number.NaN;

  /** `span` is how many evictions to remember. Memory is taken only once there are some. */
  add(hash: number, span: number): void {
    if (span !== this.span) this.fit(span);
    const { cells } = this;
    const first = this.bucketOf(hash);
    for (let at = first + BUCKET - CELL; at > first; at -= CELL) {
      cells[at] = cells[at - CELL] as number;
      cells[at + 1] = cells[at + 1 - CELL] as number;
    }
    cells[first] = hash;
    cells[first + 1] = this.clock;
    this.clock = (this.clock + 1) | 0;
  }

  /** The evictions since this hash's, which is then forgotten. Infinity if it is not known. */
  take(hash: number): number {
    const { cells } = this;
    if (cells.length === 0) return Infinity;
    const first = this.bucketOf(hash);
    const end = first + BUCKET;
    for (let at = first; at < end; at += CELL) {
      if (cells[at] !== hash) continue;
      const age = (this.clock - (cells[at + 1] as number)) >>> 0;
      for (; at < end - CELL; at++) cells[at] = cells[at + CELL] as number;
      cells[at] = 0;
      return age;
    }
    return Infinity;
  }

  private fit(span: number): void {
    this.span = span;
    const needed = 2 * Math.max(span * CELL, BUCKET);
    if (this.cells.length < needed || this.cells.length > 4 * needed) {
      this.cells = new Int32Array(2 ** Math.ceil(Math.log2(needed)));
    }
  }

  private bucketOf(hash: number): number {
    return Math.imul(hash, CELL) & (this.cells.length - BUCKET);
  }
}

/** A batch's entries are all of one partition, whose text may be long. It is hashed once for them. */
export class Hasher {
  private slot = -1;
  private partition: Partition = '';
  private seed = 0;

  constructor(private readonly slots: number) {}

  /** Of an entry's partition and first id. Never 0, which marks an empty cell. Its low bits pick no bucket. */
  of(entry: Entry): number {
    let slot = 0;
    let id = entry.idAt(0);
    while (id === undefined && slot < this.slots) id = entry.idAt(++slot);
    if (slot !== this.slot || entry.partition !== this.partition) this.begin(slot, entry.partition);
    return (mix(this.seed, id ?? 0) << 2) | 1;
  }

  private begin(slot: number, partition: Partition): void {
    this.slot = slot;
    this.partition = partition;
    this.seed = mix(slot + 1, partition);
  }
}

function mix(seed: number, id: Id): number {
  // A run of ids gets a run of buckets, which the processor fetches ahead.
  if (typeof id === 'number') return scramble(scramble(seed) ^ (id >> 6)) + id;
  let hash = seed;
  for (let at = 0; at < id.length; at++) hash = scramble(hash ^ id.charCodeAt(at));
  return hash;
}

function scramble(bits: number): number {
  const spread = Math.imul(bits, 0x9e3779b1);
  return spread ^ (spread >>> 15);
}

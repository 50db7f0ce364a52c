import { ON_WORKERD } from '../common/runtime.js';

interface Holder {
  readonly bytes: number;
  now(): number;
  evict(now: number): void;
}

// Not an import, since workerd may lack the module. A Worker has 128 MB.
const heapLimit: number = ON_WORKERD
  ? 128e6
  : require('node:v8').getHeapStatistics().heap_size_limit;

/** That limit includes the young generation, where nothing stays. On Node 24 it is this large. */
const youngLimit = ON_WORKERD ? 0 : Math.min(192 * 2 ** 20, 0.75 * heapLimit);

/** The bytes of all caches that have no `maxBytes`. An estimate may be half of the truth. */
export const HEAP_SHARE = Math.floor((heapLimit - youngLimit) / 4);
/** So much is freed at a time, so that not every row has the caches counted again. */
const SLACK = 256 * 1024;

/** Weak, so that a cache which its owner has dropped is collected. */
const holders = new Set<WeakRef<Holder>>();
const collected = new FinalizationRegistry<WeakRef<Holder>>((gone) => holders.delete(gone));
/** At least so much is free. What leaves a cache shows only at the next count. */
let room = HEAP_SHARE;

/** Keeps the caches of a process within `HEAP_SHARE` together. The largest gives way. */
export const heapShare = {
  join(holder: Holder): void {
    const reference = new WeakRef(holder);
    holders.add(reference);
    collected.register(holder, reference);
  },

  /** A holder has grown by so many bytes. */
  take(bytes: number): void {
    room -= bytes;
    if (room < 0) makeRoom();
  },
};

function makeRoom(): void {
  const live = [...holders].flatMap((reference) => reference.deref() ?? []);
  room = live.reduce((left, { bytes }) => left - bytes, HEAP_SHARE);
  while (room < SLACK) {
    const largest = live.reduce((most, each) => (each.bytes > most.bytes ? each : most));
    const before = largest.bytes;
    largest.evict(largest.now());
    room += before - largest.bytes;
  }
}

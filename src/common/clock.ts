import { performance as nativePerformance } from 'node:perf_hooks';
import { badOption } from './options.js';

/** Readings of `tickTime` that may share one look at the clock. */
const USES = 128;

// Taken at import, before a test fakes them.
const { now: nativeNow } = nativePerformance;
const { nextTick } = process;

let time = 0;
let usesLeft = 0;
let timers: unknown;
let endsWithTick = false;

/** The `now` option. Its default looks `performance` up on each call, so fake timers move it. */
export function parseClock(where: string, now: (() => number) | undefined): () => number {
  if (now === undefined) return () => performance.now();
  const sample: unknown = typeof now === 'function' ? now() : undefined;
  if (!Number.isFinite(sample)) throw badOption(where, 'a function that gives milliseconds', now);
  return now;
}

/**
 * The default clock, as it was earlier in this tick. Reading the clock would be a third of a hit's
 * cost. A fake clock is always read afresh, since a test moves it within a tick.
 */
export function tickTime(): number {
  return usesLeft-- > 0 && timers === setTimeout ? time : readClock();
}

function readClock(): number {
  time = Math.floor(performance.now());
  timers = setTimeout;
  usesLeft = performance.now === nativeNow ? USES : 0;
  if (usesLeft > 0 && !endsWithTick) {
    endsWithTick = true;
    nextTick(endTick);
  }
  return time;
}

function endTick(): void {
  endsWithTick = false;
  usesLeft = 0;
}

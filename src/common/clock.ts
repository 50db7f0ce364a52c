import { badOption } from './options.js';
import { ON_WORKERD } from './runtime.js';

/** The time in milliseconds, by which entries age. */
export interface Clock {
  readonly now: () => number;
  /** As `now`, but cheaper: in whole milliseconds, and up to one late. Never before an earlier `now`. */
  readonly roughlyNow: () => number;
  /** Whether it is the default one, which no test has faked, and so makes no jump within a tick. */
  readonly isSteady: () => boolean;
  /** How much of `now` has passed while the process was suspended, as of the last reading. */
  readonly slept: () => number;
}

/** Two clocks that are read one after the other differ by less than this. */
const JITTER = 10;

// Taken at import, before a test fakes them. workerd may lack the module.
const native: typeof performance = ON_WORKERD
  ? performance
  : require('node:perf_hooks').performance;
const { now: nativeNow } = native;
const { now: nativeWall } = Date;

let slept = 0;
let lead = wallLead();
/** The latest reading, which `roughlyNow` shares. */
const last = { time: 0, wall: Number.NaN, timers: setTimeout };

/** The `now` option, or else the default clock. */
export function parseClock(where: string, given: (() => number) | undefined): Clock {
  if (given === undefined) return { now, roughlyNow, isSteady, slept: () => slept };
  const sample: unknown = typeof given === 'function' ? given() : undefined;
  if (!Number.isFinite(sample)) throw badOption(where, 'a function that gives milliseconds', given);
  return { now: given, roughlyNow: given, isSteady: () => false, slept: () => 0 };
}

/**
 * The monotonic clock, which stops while a machine or a function is suspended, plus whatever the
 * wall clock has gained on it. A wall clock that is set back takes nothing away. Both are looked up
 * on each call, so fake timers move it.
 */
export function now(): number {
  const wall = Date.now();
  const monotonic = performance.now();
  if (Math.abs(wall - monotonic - lead) > JITTER) {
    // Measured again, since a pause between two readings looks like a step.
    const next = wallLead();
    const drivenByTest = performance.now !== nativeNow && Date.now === nativeWall;
    if (next - lead > JITTER && !drivenByTest) slept += Math.round(next - lead);
    lead = next;
  }
  // A test moves a fake clock at any moment.
  last.wall = isSteady() ? wall : Number.NaN;
  last.timers = setTimeout;
  last.time = Math.floor(monotonic + slept);
  return monotonic + slept;
}

function wallLead(): number {
  return Date.now() - performance.now();
}

/** Reads the wall clock alone for as long as that shows the same millisecond. */
export function roughlyNow(): number {
  // The global `performance` is a getter, so fakes are noticed by cheaper signs.
  if (Date.now() !== last.wall || last.timers !== setTimeout || native.now !== nativeNow) now();
  return last.time;
}

function isSteady(): boolean {
  return performance.now === nativeNow && Date.now === nativeWall;
}

/** Whether the default clock has passed a time. It is exact, and mostly as cheap as `roughlyNow`. */
export function hasPassed(time: number): boolean {
  return roughlyNow() + 2 > time && now() > time;
}

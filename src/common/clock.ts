import { badOption } from './options.js';
import { ON_WORKERD } from './runtime.js';
import { soon } from './time.js';

/** The time in milliseconds, by which entries age. */
export interface Clock {
  readonly now: () => number;
  /** As `now`, but cheaper, and behind it by up to the length of this tick. */
  readonly roughlyNow: () => number;
  /** How much of `now` has passed while the process was suspended, as of the last reading. */
  readonly slept: () => number;
}

/** Readings of `roughlyNow` that may share one look at the clock. */
const USES = 256;
/** So many have paid for their look. */
const ENOUGH_USES = 32;
/** Two clocks that are read one after the other differ by less than this. */
const JITTER = 10;

// Taken at import, before a test fakes them. workerd may lack the module.
const { now: nativeNow }: typeof performance = ON_WORKERD
  ? performance
  : require('node:perf_hooks').performance;
const { now: nativeWall } = Date;

const settled = Promise.resolve();
let slept = 0;
let lead = wallLead();
/** The reading that `roughlyNow` shares. */
const last = { time: 0, wall: 0, usesLeft: 0, timers: setTimeout };

/** The `now` option, or else the default clock. */
export function parseClock(where: string, given: (() => number) | undefined): Clock {
  if (given === undefined) return { now, roughlyNow, slept: () => slept };
  const sample: unknown = typeof given === 'function' ? given() : undefined;
  if (!Number.isFinite(sample)) throw badOption(where, 'a function that gives milliseconds', given);
  return { now: given, roughlyNow: given, slept: () => 0 };
}

/**
 * The monotonic clock, which stops while a machine or a function is suspended, plus whatever the
 * wall clock has gained on it. A wall clock that is set back takes nothing away. Both are looked up
 * on each call, so fake timers move it.
 */
function now(): number {
  const monotonic = performance.now();
  if (Math.abs(Date.now() - monotonic - lead) > JITTER) {
    // Measured again, since a pause between two readings looks like a step.
    const next = wallLead();
    const drivenByTest = performance.now !== nativeNow && Date.now === nativeWall;
    if (next - lead > JITTER && !drivenByTest) slept += Math.round(next - lead);
    lead = next;
  }
  return monotonic + slept;
}

function wallLead(): number {
  return Date.now() - performance.now();
}

/**
 * Shares a reading, at most until the end of the tick, since the clock would be most of a hit's
 * cost. A fake clock is read afresh: a test moves it at any moment.
 */
function roughlyNow(): number {
  const holds = last.usesLeft-- > 0 && last.timers === setTimeout && Date.now === nativeWall;
  return holds ? last.time : look();
}

/**
 * Whether the default clock has passed a time. It is exact, and mostly reads the wall clock alone:
 * while that shows the millisecond of the shared reading, the reading is behind by less than two.
 */
export function hasPassed(time: number): boolean {
  const recently = Date.now() === last.wall ? roughlyNow() : look();
  return recently + 2 > time && now() > time;
}

function look(): number {
  last.wall = Date.now();
  last.time = Math.floor(now());
  last.timers = setTimeout;
  last.usesLeft = performance.now === nativeNow && Date.now === nativeWall ? USES : 0;
  if (last.usesLeft > 0) settled.then(review);
  return last.time;
}

/** Waiting for the end of the tick costs more than a look, and pays only for a chain of awaits. */
function review(): void {
  if (last.usesLeft > USES - ENOUGH_USES) soon(forget);
  else forget();
}

function forget(): void {
  last.usesLeft = 0;
}

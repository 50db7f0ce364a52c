import { AsyncResource } from 'node:async_hooks';
import { ON_WORKERD, refuseOnWorkerd } from './runtime.js';

export type Timer = ReturnType<typeof setTimeout>;

/** Node fires a longer timer at once. */
const LONGEST_DELAY = 2 ** 31 - 1;
/** How long a chain of awaits may be on workerd, and still end within the tick. */
const JOBS_IN_A_TICK = 100;

// Not an import, since workerd may lack the module.
const { MessageChannel }: typeof import('node:worker_threads') = ON_WORKERD
  ? {}
  : require('node:worker_threads');

// Both are taken at import: before any request has begun, and mostly before a test fakes the timers.
const outsideRequests = new AsyncResource('keyloader');
const { nextTick } = process;
const settled = Promise.resolve();

/**
 * `process.nextTick`, whatever a test does to it. Node's own looks at `process._exiting`. Any other
 * may be a fake, which runs nothing by itself.
 */
export const soon: (task: () => void) => void = ON_WORKERD
  ? afterJobs
  : String(nextTick).includes('_exiting')
    ? nextTick
    : nextTickOrMessage;

/** Runs `task` once the promise jobs of this tick are done, which is when a batch is complete. */
export function afterTick(task: () => void): void {
  settled.then(() => soon(task));
}

/**
 * Runs `task` once the event loop has read every socket that is ready. A `setImmediate` other than
 * Node's own may be a fake, and then the end of the tick must do.
 */
export const afterTurn: (task: () => void) => void = /new Immediate\b/.test(
  String(globalThis.setImmediate),
)
  ? setImmediate
  : afterTick;

/**
 * On workerd `nextTick` is just the next promise job, and a timer would let other requests run
 * first, or this one end.
 */
async function afterJobs(task: () => void): Promise<void> {
  for (let job = 0; job < JOBS_IN_A_TICK; job++) await undefined;
  task();
}

/** No fake clock holds a message back. */
function nextTickOrMessage(task: () => void): void {
  const { port1, port2 } = new MessageChannel();
  const due = new Promise<void>((resolve) => {
    nextTick(resolve);
    port1.once('message', resolve);
    port2.postMessage(undefined);
  });
  due.then(() => {
    port1.close();
    task();
  });
}

/** Runs `task` outside the current request's AsyncLocalStorage state. */
export function detached<T>(task: () => T): T {
  refuseOnWorkerd('A tier or a feed');
  return outsideRequests.runInAsyncScope(task);
}

/** A timer that somebody waits for, and that keeps the process alive. */
export function startTimer(task: () => void, delay: number): Timer {
  return setTimeout(task, Math.min(Math.max(delay, 0), LONGEST_DELAY));
}

/**
 * For a timer that is started all the time. Node keeps a list of the timers of each duration, and
 * discards it when the last is cleared, unless that one is unreferenced.
 */
export function stopTimer(timer: Timer | undefined): void {
  // In some runtimes and tests, a timer is a number.
  timer?.unref?.();
  clearTimeout(timer);
}

/** A timer that retains no request's state and lets the process exit. */
export function startBackgroundTimer(task: () => void, delay: number): Timer {
  return detached(() => startTimer(task, delay)).unref();
}

/** Whether `work` resolves in time. It rejects if `work` does, and cannot stop it. */
export function settlesWithin(
  limit: number,
  work: Promise<unknown>,
  start = startTimer,
): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const timer = limit === Infinity ? undefined : start(() => resolve(false), limit);
    work.then(() => resolve(true), reject).finally(() => clearTimeout(timer));
  });
}

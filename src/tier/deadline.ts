import { startBackgroundTimer, startTimer, type Timer } from '../common/time.js';

/** How long work that nobody waits for is given, before it counts as hung. */
const BACKGROUND_TIMEOUT = 5000;
const STEPS = 10;

export class Overdue extends Error {
  constructor(limit: number) {
    super(`no answer within ${limit} ms`);
  }
}

/**
 * Rejects with `Overdue` if `work` has not settled in time. It cannot stop the work.
 *
 * While the event loop is busy, a client can neither send nor hear, and that is not the store's
 * fault. So the time is counted in steps, and a step that ends late counts for two at most.
 */
export function within<T>(limit: number, work: Promise<T>, start = startTimer): Promise<T> {
  return new Promise((resolve, reject) => {
    const step = Math.ceil(limit / STEPS);
    let timer: Timer;
    const wait = (left: number): void => {
      const began = performance.now();
      const delay = Math.min(step, left);
      timer = start(() => {
        const counted = Math.min(Math.max(performance.now() - began, delay), 2 * step);
        if (counted < left) wait(left - counted);
        // Timers run before sockets are read: the answer may be there already.
        else setImmediate(() => reject(new Overdue(limit)));
      }, delay);
    };
    wait(limit);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** As `within`, for work that must not keep the process alive. */
export function inBackground<T>(limit: number, work: Promise<T>): Promise<T> {
  return within(Math.max(limit, BACKGROUND_TIMEOUT), work, startBackgroundTimer);
}

/** Those who wait for something to happen, each for a limited time. */
export class Waiters {
  private readonly waiting = new Set<() => void>();

  /** Rejects with `Overdue`, and then leaves nothing behind. */
  wait(limit: number): Promise<void> {
    let wake: () => void;
    const woken = new Promise<void>((resolve) => {
      wake = resolve;
      this.waiting.add(wake);
    });
    return within(limit, woken).finally(() => this.waiting.delete(wake));
  }

  wakeAll(): void {
    for (const wake of this.waiting) wake();
  }
}

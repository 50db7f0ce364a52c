import { startTimer, type Timer } from '../common/time.js';
import type { Flight, Waiter } from './flight.js';

const FIRST_WAIT = 2000;

/**
 * Has the requests that wait for a slow load start their own, at longer and longer intervals. Its
 * query may hang, or wait for the very connection that one of them holds.
 */
export class ExtraLoads {
  private wait = FIRST_WAIT;
  private timer: Timer | undefined = undefined;

  constructor(private readonly flights: readonly Flight[]) {}

  /** Another request has begun to wait. */
  schedule(): void {
    this.timer ??= startTimer(() => this.start(), this.wait);
  }

  stop(): void {
    clearTimeout(this.timer);
  }

  private start(): void {
    this.timer = undefined;
    const starters = this.flights.flatMap((flight) => nextStarter(flight) ?? []);
    if (starters.length === 0) return;
    for (const waiter of starters) {
      waiter.extraLoads++;
      waiter.wake();
    }
    this.wait *= 2;
    this.schedule();
  }
}

/** The newest, which has the longest to live, of those that have tried the least. */
function nextStarter({ ending, waiters = [] }: Flight): Waiter | undefined {
  if (ending !== undefined) return undefined;
  const able = waiters.filter((waiter) => waiter.mayLoad && waiter.isWaiting);
  if (able.length === 0) return undefined;
  return able.reduce((next, each) => (each.extraLoads <= next.extraLoads ? each : next));
}

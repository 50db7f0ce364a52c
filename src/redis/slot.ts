import { now } from '../common/clock.js';
import { ignore } from '../common/promises.js';
import { startBackgroundTimer } from '../common/time.js';
import { inBackground } from '../tier/deadline.js';
import { says } from './driver.js';

/** For how long a slot is left alone once it has turned a call away. */
const PAUSE = 100;
const LONGEST_SILENCE = 25;

/**
 * One type's slot in a cluster. While it moves, Redis turns away a call of several keys unless one
 * node has them all. That is no outage: invalidations have one key, and go on.
 */
export class Slot {
  private pausedUntil = -Infinity;
  /** Calls that the client is trying again. */
  private retried = 0;

  /** `probe` makes a call of one key. */
  constructor(
    private readonly timeout: number,
    private readonly probe: () => Promise<unknown>,
  ) {}

  /** Gives undefined if the slot is moving. */
  async unlessMoving<T>(call: () => Promise<T>): Promise<T | undefined> {
    if (this.retried > 0 || now() < this.pausedUntil) return undefined;
    return call().catch((error: unknown) => {
      if (!says(error, /TRYAGAIN|^ASK /)) throw error;
      this.pausedUntil = now() + PAUSE;
      return undefined;
    });
  }

  /**
   * The same, for a call that somebody waits for. ioredis tries again for seconds without saying so.
   * A node answers in order, so that shows in a later call being answered first.
   */
  promptly<T>(call: () => Promise<T>): Promise<T | undefined> {
    return new Promise((resolve, reject) => {
      const work = this.unlessMoving(call);
      let settled = false;
      const overtaken = (): void => {
        if (settled) return;
        this.retried++;
        inBackground(0, work)
          .catch(ignore)
          .finally(() => this.retried--);
        resolve(undefined);
      };
      const timer = startBackgroundTimer(
        // Two answers that come together may take different numbers of promise jobs.
        () => this.probe().then(() => setImmediate(overtaken), ignore),
        Math.min(this.timeout / 4, LONGEST_SILENCE),
      );
      work.then(resolve, reject).finally(() => {
        settled = true;
        clearTimeout(timer);
      });
    });
  }
}

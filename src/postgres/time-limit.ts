import { settlesWithin, startBackgroundTimer } from '../common/time.js';
import { feedError } from './log.js';

/** How long a reader waits for a poll or a lookup. */
export const LONGEST_WAIT = 2000;
const BACKOFF = 4;

/**
 * Gives up on statements that hang, so that another can be tried. Each that still hangs holds one of
 * the connections, so the next is given longer.
 */
export class TimeLimit {
  private hanging = 0;

  constructor(
    private readonly what: string,
    private readonly firstLimit: number,
  ) {}

  async with<T>(work: Promise<T>): Promise<T> {
    const limit = this.firstLimit * BACKOFF ** this.hanging++;
    const done = work.finally(() => this.hanging--);
    if (await settlesWithin(limit, done, startBackgroundTimer)) return done;
    throw feedError(
      `${this.what} of the feed took over ${limit} ms. Check the database, and that db has a free connection. Reads in a transaction need the cache's bypass, or they hold one while they wait.`,
    );
  }
}

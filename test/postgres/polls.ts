import { onTestFinished, vi } from 'vitest';
import { gate } from '../support/async.js';

export const isPoll = (text) => /^SELECT .*feed_poll/s.test(text);

/** A way to the database for a feed, on which a test counts its polls, fails them and holds them. */
export class Line {
  polls = 0;
  /** While set, every poll fails with it. */
  down = undefined;
  #db;
  #holds = [];

  constructor(db) {
    this.#db = db;
  }

  /** The next poll takes its snapshot, which `read` says, and answers only once it is released. */
  holdNext() {
    const [read, released] = [gate(), gate()];
    this.#holds.push({ read, released });
    onTestFinished(() => released.open());
    return { read: read.promise, release: released.open };
  }

  async query(text, values) {
    if (!isPoll(text)) return this.#db.query(text, values);
    this.polls++;
    if (this.down) throw this.down;
    const hold = this.#holds.shift();
    const result = await this.#db.query(text, values);
    hold?.read.open();
    await hold?.released.promise;
    return result;
  }
}

/** Leaves the feed's caches behind, until the line is up and a poll has succeeded. */
export async function fallBehind(feed, line) {
  line.down = new Error('The database is away.');
  await feed.sync();
}

/** Stops the clocks and timeouts for one test. The database goes on. */
export function fakeClock() {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date', 'performance'] });
  onTestFinished(() => void vi.useRealTimers());
}

/** The texts of the process warnings from now on. */
export function warnings() {
  const texts = [];
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation((text) => void texts.push(text));
  onTestFinished(() => spy.mockRestore());
  return texts;
}

import { afterEach, expect, it, vi } from 'vitest';
import { hasPassed, parseClock } from '../../src/common/clock.js';
import { settle } from '../support/async.js';
import { range, user, userCache } from '../support/source.js';

const { now, roughlyNow: tickTime } = parseClock('now', undefined);

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

/** Holds the event loop until the real clock has moved on. */
function block(ms) {
  const until = performance.now() + ms;
  while (performance.now() < until);
}

it('shares a reading within a tick, and takes a new one in the next', async () => {
  await settle();
  const first = tickTime();
  block(2);
  expect(tickTime()).toBe(first);
  await settle();
  expect(tickTime()).toBeGreaterThan(first);
});

it.each([1, 100])(
  'keeps a reading that was used %i times no longer than its tick',
  async (uses) => {
    await settle();
    const [first] = range(1, uses).map(tickTime);
    const inNextTask = new Promise((resolve) => setImmediate(() => resolve(tickTime())));
    block(2);
    expect(await inNextTask).toBeGreaterThan(first);
  },
);

it('moves on in a tick that never ends', async () => {
  await settle();
  const first = tickTime();
  block(2);
  expect(range(1, 300).map(tickTime).at(-1)).toBeGreaterThan(first);
});

it('does not keep an entry past its ttl in a long tick', async () => {
  const { users } = userCache({ ttl: 2 });
  await settle();
  users.set(user(1));
  users.resolve('id', 1);
  block(3);
  expect(users.resolve('id', 1)).toBeInstanceOf(Promise);
});

it('follows fake timers that are installed and moved within a tick', () => {
  tickTime();
  vi.useFakeTimers();
  const first = tickTime();
  vi.advanceTimersByTime(5000);
  expect(tickTime() - first).toBe(5000);
});

it('follows a mocked performance.now', async () => {
  await settle();
  const mocked = vi.spyOn(performance, 'now').mockReturnValue(1);
  const first = tickTime();
  mocked.mockReturnValue(2);
  expect(tickTime() - first).toBe(1);
});

it.each([0.05, 0.5, 3])('knows that a time %f ms on has passed, within one tick', async (ms) => {
  for (const _ of range(1, 20)) {
    await settle();
    expect(hasPassed(now() + 60_000)).toBe(false);
    const time = now() + ms;
    while (now() <= time);
    expect(hasPassed(time)).toBe(true);
  }
});

it('knows to the millisecond when a fake clock has passed a time', () => {
  vi.useFakeTimers();
  const time = now() + 5000;
  vi.advanceTimersByTime(5000);
  expect(hasPassed(time)).toBe(false);
  vi.advanceTimersByTime(1);
  expect(hasPassed(time)).toBe(true);
});

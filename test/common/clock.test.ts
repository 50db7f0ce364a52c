import { afterEach, expect, it, vi } from 'vitest';
import { tickTime } from '../../src/common/clock.js';
import { settle } from '../support/async.js';
import { range, user, userCache } from '../support/source.js';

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

it('moves on in a tick that never ends', async () => {
  await settle();
  const first = tickTime();
  block(2);
  expect(range(1, 200).map(tickTime).at(-1)).toBeGreaterThan(first);
});

it('does not keep an entry past its ttl in a long tick', async () => {
  const { users } = userCache({ ttl: 2 });
  await settle();
  tickTime();
  users.set(user(1));
  block(3);
  expect(users.resolve('id', 1)).toBeInstanceOf(Promise);
});

it('follows fake timers that are installed and moved within a tick', () => {
  tickTime();
  vi.useFakeTimers();
  const first = tickTime();
  vi.advanceTimersByTime(5000);
  expect([first, tickTime()]).toEqual([0, 5000]);
});

it('follows a mocked performance.now', async () => {
  await settle();
  vi.spyOn(performance, 'now').mockReturnValueOnce(1).mockReturnValueOnce(2);
  expect([tickTime(), tickTime()]).toEqual([1, 2]);
});

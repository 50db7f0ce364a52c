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

it('is behind by no more than its rounding, however long the tick', async () => {
  await settle();
  for (const _ of range(1, 20)) {
    tickTime();
    block(0.7);
    expect(now() - tickTime()).toBeLessThan(2);
  }
});

it('is never behind an exact reading that was taken before, so no age is negative', () => {
  const until = performance.now() + 10;
  let lag = 0;
  while (performance.now() < until) {
    tickTime();
    lag = Math.max(lag, Math.floor(now()) - tickTime());
  }
  expect(lag).toBe(0);
});

it.each([
  ['resolve', (users) => users.resolve('id', 1)],
  ['getMany', (users) => users.getMany('id', [1])],
  ['a read with args', (users) => users.resolve('id', 1, { args: {} })],
])('serves no entry past its ttl by %s, after the thread was busy', async (_, read) => {
  const { users } = userCache({ ttl: 1100 });
  await settle();
  users.set(user(1));
  read(users);
  block(1101);
  await read(users);
  expect(users.stats()).toMatchObject({ hits: 1, misses: 1 });
});

it('follows fake timers that are installed and moved within a tick', () => {
  tickTime();
  vi.useFakeTimers();
  const first = tickTime();
  vi.advanceTimersByTime(5000);
  expect(tickTime() - first).toBe(5000);
});

it('follows a performance.now that is mocked just after a reading', () => {
  const read = (time) => {
    tickTime();
    performance.now = () => time;
    const reading = tickTime();
    delete performance.now;
    return reading;
  };
  expect(read(2000) - read(1000)).toBe(1000);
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

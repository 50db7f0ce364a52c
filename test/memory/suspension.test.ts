import { IndexedStore, keyValueTier } from 'keyloader';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { settle } from '../support/async.js';
import { elapse } from '../support/clock.js';
import { postCache, userCache } from '../support/source.js';

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

const HOUR = 3_600_000;

/** Moves the wall clock alone, as a suspension or an administrator does. */
const stepWall = (ms) => vi.setSystemTime(Date.now() + ms);

describe.each([
  ['an entity', 'id', 1],
  ['a list', 'authorId', 1],
  ['a missing marker', 'id', 99],
])('%s', (_, by, value) => {
  async function cached(options = {}) {
    vi.useFakeTimers();
    const { posts, source } = postCache({ ttl: '1m', missingTtl: '1m', ...options });
    await posts.get(by, value);
    await settle();
    return { posts, source, isHit: () => !(posts.resolve(by, value) instanceof Promise) };
  }

  it('ages while the process is suspended', async () => {
    const { isHit } = await cached();
    stepWall(59_999);
    expect(isHit()).toBe(true);
    await elapse(1);
    expect(isHit()).toBe(false);
  });

  it('gains no time from a wall clock that is set back, in memory or in the tier', async () => {
    const { posts, source, isHit } = await cached({
      tier: keyValueTier(new Map(), { prefix: 'app', version: 1 }),
    });
    stepWall(-HOUR);
    await elapse(59_999);
    expect(isHit()).toBe(true);
    await elapse(1);
    await posts.get(by, value);
    expect(source.calls).toHaveLength(2);
  });

  it('ages in a suspension after the wall clock was set back', async () => {
    const { isHit } = await cached();
    stepWall(-HOUR);
    expect(isHit()).toBe(true);
    stepWall(60_000);
    expect(isHit()).toBe(false);
  });

  it('passes blockAfter in a suspension', async () => {
    const { isHit } = await cached({ refresh: { after: '1s', blockAfter: '5s' } });
    stepWall(5000);
    expect(isHit()).toBe(false);
  });
});

it('notices a suspension on the real clock, between two hits of one tick', async () => {
  const { users } = userCache();
  await users.get('id', 1);
  users.resolve('id', 1);
  const later = Date.now() + HOUR;
  vi.spyOn(Date, 'now').mockReturnValue(later);
  expect(users.resolve('id', 1)).toBeInstanceOf(Promise);
});

it('neither keeps, shares nor lets anyone join a load from before a suspension', async () => {
  vi.useFakeTimers();
  const tier = keyValueTier(new Map(), { prefix: 'app', version: 1 });
  const { users, source } = userCache({ tier });
  source.hold();
  const before = users.getMany('id', [1, 2]);
  await settle();
  stepWall(HOUR);
  source.put({ id: 1, name: 'new' });
  const after = users.get('id', 1);
  source.releaseAll();
  await before;
  expect([(await after).name, users.peek('id', 2)]).toEqual(['new', undefined]);
  await settle();
  const other = userCache({ tier });
  await other.users.get('id', 2);
  expect(other.source.asked).toEqual([[2]]);
});

it("expires an IndexedStore's rows in a suspension", () => {
  vi.useFakeTimers();
  const store = new IndexedStore({ keys: { id: true }, ttl: '1m' });
  store.set({ id: 1 });
  stepWall(HOUR);
  expect(store.get('id', 1)).toBeUndefined();
});

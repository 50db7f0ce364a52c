import { Session } from 'node:inspector/promises';
import { createCache, IndexedStore } from 'keyloader';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';

// Work is counted, not timed: V8 reports how often each function and block of the library ran.
const session = new Session();

beforeAll(async () => {
  session.connect();
  await session.post('Profiler.enable');
  await session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: true });
});

afterAll(async () => {
  await session.post('Profiler.stopPreciseCoverage');
  session.disconnect();
});

async function stepsOf(work) {
  await session.post('Profiler.takePreciseCoverage');
  work();
  const { result } = await session.post('Profiler.takePreciseCoverage');
  return result
    .filter(({ url }) => /\/src\/(store|keys|common|memory)\//.test(url))
    .flatMap((script) => script.functions.flatMap((each) => each.ranges))
    .reduce((steps, range) => steps + range.count, 0);
}

function fullGroup(size, eviction) {
  const keys = { id: true, group: { unique: false } };
  const store = new IndexedStore({ keys, maxEntries: size, eviction, ttl: '1h', now: () => 0 });
  for (let id = 0; id < size; id++) store.set({ id, group: 'all' });
  return store;
}

function exercise(store, size) {
  for (let step = 0; step < 20; step++) {
    const id = size / 2 + step;
    store.set({ id: size + step, group: 'all' });
    store.get('id', id);
    store.has('group', 'all');
    store.set({ id, group: 'other' });
    store.delete('id', id);
    store.add({ id, group: 'all' });
  }
}

describe.each(['lru', 's3-fifo'])('under %s', (eviction) => {
  it('looks up, inserts, moves, evicts and deletes in a group of 100,000 as in one of 100', async () => {
    const [small, large] = [fullGroup(100, eviction), fullGroup(100_000, eviction)];
    const inSmall = await stepsOf(() => exercise(small, 100));
    const inLarge = await stepsOf(() => exercise(large, 100_000));

    expect(inLarge).toBeLessThan(inSmall * 1.1);
    // The count does see work that grows with the group.
    expect(await stepsOf(() => large.peekAll('group', 'all'))).toBeGreaterThan(100_000);
  });
});

async function fullCache(size, idOf = (at) => at) {
  const load = (ids) => ids.map((id) => ({ id, group: 1 }));
  const keys = { id: true, group: { unique: false } };
  const cache = createCache({ name: 'Row', keys, scope: 'global', maxEntries: size, load });
  await cache.getMany(
    'id',
    Array.from({ length: size }, (_, at) => idOf(at)),
  );
  return cache;
}

it('invalidates all of 20,000 entities as it does all of 100', async () => {
  const [small, large] = [await fullCache(100), await fullCache(20_000)];
  const inSmall = await stepsOf(() => small.invalidateAll());
  expect(await stepsOf(() => large.invalidateAll())).toBeLessThan(inSmall * 1.1);
  expect(large.stats()).toMatchObject({ size: 0, bytes: 0, invalidations: 20_000 });
  expect(await large.get('id', 5)).toBe(large.peek('id', 5));
  expect(large.stats()).toMatchObject({ size: 1, misses: 20_001 });
});

it('expires integer ids with about the work of text ids', async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const sweep = async (idOf) => {
    const cache = await fullCache(40_000, idOf);
    const steps = await stepsOf(() => vi.advanceTimersByTime(120_000));
    expect(cache.stats().size).toBe(0);
    return steps;
  };
  expect(await sweep((at) => at)).toBeLessThan(2 * (await sweep((at) => `u${at}`)));
});

import { Session } from 'node:inspector/promises';
import { IndexedStore } from 'keyloader';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';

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
    .filter(({ url }) => /\/src\/(store|keys|common)\//.test(url))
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

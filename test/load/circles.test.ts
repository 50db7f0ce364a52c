import fc from 'fast-check';
import { createCache, createLoaders } from 'keyloader';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { settle, track } from '../support/async.js';
import { range } from '../support/source.js';

// No timer fires, so a read that settles has not waited for an extra load or a timeout.
beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

const WAYS = {
  get: (cache, id, context) => cache.get('id', id, { context }),
  "the request's loader": (cache, id, context) => {
    context[cache.name] ??= createLoaders(cache, { context }).id;
    return context[cache.name].load(id);
  },
};

/** Row `id` is of type `id % types`. Its batch function reads the row that it `needs`, if any. */
function linked(read, needs, types, options = {}) {
  const caches = range(1, types).map((at) =>
    createCache({
      name: `Type${at}`,
      keys: { id: true },
      scope: 'global',
      async load(ids, { context }) {
        await settle();
        const depthOf = async (id) => (id in needs ? (await get(needs[id], context)).depth + 1 : 0);
        return Promise.all(ids.map(async (id) => ({ id, depth: await depthOf(id) })));
      },
      ...options,
    }),
  );
  const get = (id, context) => read(caches[id % types], id, context);
  /** Each list of ids is one request. */
  return async (...requests) => {
    const reads = requests.flatMap((ids) => {
      const context = {};
      return ids.map((id) => track(get(id, context)));
    });
    for (let turn = 0; turn < 200 && reads.some(({ state }) => state === 'pending'); turn++)
      await settle();
    return reads.map(({ value, error, state }) => value?.depth ?? error?.code ?? state);
  };
}

describe.each(Object.entries(WAYS))('batch functions that read by %s', (_, read) => {
  it.each([
    [
      "each other's type",
      { 0: 1, 3: 2 },
      2,
      [
        [0, 2],
        [1, 3],
      ],
      [1, 0, 0, 1],
    ],
    [
      'three types in a ring',
      { 0: 1, 4: 5, 8: 3 },
      3,
      [
        [0, 3],
        [1, 4],
        [5, 8],
      ],
      [1, 0, 0, 1, 0, 1],
    ],
    ['another value of their own batch', { 1: 2, 2: 3 }, 1, [[1, 2, 3]], [2, 1, 0]],
  ])('answer when they need %s', async (_, needs, types, requests, depths) => {
    expect(await linked(read, needs, types)(...requests)).toEqual(depths);
  });

  it('answer whatever they need, in any requests, if no row needs itself', async () => {
    const ids = fc.uniqueArray(fc.nat(9), { minLength: 1, maxLength: 5 });
    const cases = [
      fc.array(fc.nat(9), { minLength: 10, maxLength: 10 }),
      fc.integer({ min: 1, max: 3 }),
      fc.array(ids, { minLength: 1, maxLength: 3 }),
      fc.constantFrom({}, { ttl: 0 }, { maxBatchSize: 2 }, { bypass: () => true }),
    ];
    const property = fc.asyncProperty(...cases, async (targets, types, requests, options) => {
      const needs = Object.fromEntries([...targets.entries()].filter(([id, to]) => to < id));
      const depthOf = (id) => (id in needs ? depthOf(needs[id]) + 1 : 0);
      const depths = await linked(read, needs, types, options)(...requests);
      expect(depths).toEqual(requests.flat().map(depthOf));
    });
    await fc.assert(property, { seed: 1, numRuns: 300 });
  });

  it.each([
    [1, {}],
    [2, {}],
    [2, { bypass: () => true }],
  ])('fail at once where rows of %i types need each other (%o)', async (types, options) => {
    const codes = await linked(read, { 0: 1, 1: 2, 2: 3, 3: 0 }, types, options)([0], [1, 2]);
    expect(codes).toEqual(Array(3).fill('BAD_BATCH_RESULT'));
  });
});

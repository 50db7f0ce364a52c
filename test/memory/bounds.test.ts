import { describe, expect, it } from 'vitest';
import { collectGarbage, failure } from '../support/async.js';
import { reviewCache } from '../support/reviews.js';
import { range, userCache } from '../support/source.js';

const held = (users) => range(1, 20).filter((id) => users.peek('id', id));

describe('maxBytes', () => {
  it('is not needed for bytes to be counted', async () => {
    const { users } = userCache({ sizeOf: () => 100 });
    await users.getMany('id', [1, 2]);
    expect(users.stats()).toMatchObject({ size: 2, bytes: 200 });
  });

  it.each([
    [{ maxBytes: 350 }, [3, 4, 5]],
    [{ maxBytes: 350, maxEntries: 2 }, [4, 5]],
  ])('evicts at whichever of %o comes first', async (bounds, kept) => {
    const { users } = userCache({ ...bounds, sizeOf: () => 100, eviction: 'lru' });
    expect(await users.getMany('id', range(1, 5))).toHaveLength(5);
    expect(held(users)).toEqual(kept);
    expect(users.stats()).toMatchObject({ bytes: kept.length * 100, evictions: 5 - kept.length });
  });

  it('follows a row that grows, shrinks and goes', async () => {
    const sizeOf = (row) => row.size ?? 100;
    const { users, source } = userCache({ maxBytes: 300, sizeOf, eviction: 'lru' });
    await users.getMany('id', [1, 2, 3]);
    users.set(source.put({ id: 1, size: 200 }));
    expect([held(users), users.stats().bytes]).toEqual([[1, 3], 300]);
    users.set(source.put({ id: 1, size: 10 }));
    expect(users.stats().bytes).toBe(110);
    users.invalidateAll();
    expect(users.stats().bytes).toBe(0);
  });

  it.each([1001, Infinity])(
    'gives a row of %d bytes, keeps no copy of it, and evicts nothing',
    async (size) => {
      const { users, source } = userCache({ maxBytes: 1000, sizeOf: (row) => row.size ?? 100 });
      await users.getMany('id', [1, 2]);
      source.put({ id: 1, size });
      expect(await users.get('id', 1, { passthrough: true })).toMatchObject({ size });
      expect([held(users), users.stats().bytes]).toEqual([[2], 100]);
    },
  );

  it('counts a row once, and lists, markers, aggregates and connections beside it', async () => {
    const seen = [];
    const sizeOf = (value) => seen.push(value) && 1000;
    const { reviews } = reviewCache({ maxBytes: 1e6, sizeOf, missingTtl: '1m' });
    const growth = [];
    for (const [by, value] of [
      ['id', 6],
      ['shopId', 3],
      ['id', 99],
      ['count', 3],
      ['page', 3],
    ]) {
      const before = reviews.stats().bytes;
      await reviews.get(by, value);
      growth.push(reviews.stats().bytes - before);
    }
    const small = expect.toSatisfy((bytes) => bytes > 0 && bytes < 1000);
    expect(growth).toEqual([1000, small, small, 1000, 1064]);
    expect(seen).toContain(1);
  });

  it("counts a client's long key value, whatever sizeOf says", async () => {
    const { reviews } = reviewCache({ maxBytes: 1e6, sizeOf: () => 1 });
    await reviews.get('count', 'x'.repeat(2000));
    expect(reviews.stats().bytes).toBeGreaterThan(2000);
  });

  it.each([() => Number.NaN, () => -1, () => '1', () => JSON.parse('{')])(
    'falls back on its estimate, and says so once, for sizeOf %s',
    async (sizeOf) => {
      const { reviews, errors } = reviewCache({ maxBytes: 1e6, sizeOf });
      const plain = reviewCache({ maxBytes: 1e6 }).reviews;
      for (const each of [reviews, plain]) await each.getMany('id', [1, 2]);
      expect(reviews.stats().bytes).toBe(plain.stats().bytes);
      expect(errors).toMatchObject([
        { code: 'BAD_CONFIG', message: expect.stringMatching(/sizeOf/) },
      ]);
    },
  );

  it.each([
    ['short rows', (id) => ({ id, login: `user${id}`, joined: new Date(id) })],
    ['text', (id) => ({ id, text: JSON.parse(`"${String(id).padEnd(2000, 'ж')}"`) })],
    ['nested data', (id) => ({ id, tags: range(1, 20).map((at) => ({ at, weight: id / 7 })) })],
    ['bytes', (id) => ({ id, image: new Uint8Array(3000) })],
  ])('estimates %s within a factor of two of the memory that they take', async (_, rowOf) => {
    const { users } = userCache({ maxBytes: 1e9, load: (ids) => ids.map(rowOf) });
    const used = async () => {
      await collectGarbage();
      const { heapUsed, arrayBuffers } = process.memoryUsage();
      return heapUsed + arrayBuffers;
    };
    await users.get('id', 0);
    const before = await used();
    await users.getMany('id', range(1, 8000));
    const ratio = ((await used()) - before) / users.stats().bytes;
    expect(ratio).toBeGreaterThan(0.5);
    expect(ratio).toBeLessThan(2);
  });

  it('estimates a row with a cycle, and calls no getter', async () => {
    const row = Object.defineProperty({ id: 1 }, 'lazy', {
      enumerable: true,
      get: expect.unreachable,
    });
    row.self = new Map([[1, new Set([row])]]);
    const { users } = userCache({ maxBytes: 1e6, load: () => [row] });
    await users.get('id', 1);
    expect(users.stats().bytes).toBeGreaterThan(0);
  });

  it.each([{ maxBytes: 0 }, { maxBytes: '1MB' }, { sizeOf: 100 }])(
    'refuses %o',
    async (options) => {
      expect((await failure(() => userCache(options))).code).toBe('BAD_CONFIG');
    },
  );
});

it.each(['args', 'filter'])(
  'keeps a long %s apart from its like, and holds only its digest',
  async (option) => {
    const { reviews, table } = reviewCache();
    const reads = [1, 2].map((end) => ({ [option]: { search: `${'x'.repeat(20_000)}${end}` } }));
    for (const read of [...reads, ...reads]) await reviews.get('count', 1, read);
    expect(table.calls.map((call) => call[option])).toEqual(reads.map((read) => read[option]));
    expect(reviews.stats().bytes).toBeLessThan(1000);
  },
);

describe('a flood of distinct cursors', () => {
  it.each([
    ['maxEntries', 'size', 200, ''],
    ['maxBytes', 'bytes', 200_000, 'x'.repeat(1000)],
  ])('stays within %s, and leaves the hot entries', async (bound, stat, limit, padding) => {
    const { reviews, table } = reviewCache({ [bound]: limit });
    const readHot = () =>
      Promise.all(['count', 'page', 'id'].map((by) => reviews.getMany(by, [1, 2, 3])));
    for (const _ of range(1, 3)) await readHot();
    for (const wave of range(0, 9)) {
      const flood = range(1, 300).map((at) => ({
        filter: { after: 4, cursor: `${wave}:${at}${padding}` },
      }));
      await Promise.all(flood.map((read) => reviews.get('page', 2, read)));
      expect(reviews.stats()[stat]).toBeLessThanOrEqual(limit);
    }
    const calls = table.calls.length;
    await readHot();
    expect([table.calls.length - calls, reviews.stats().evictions > 2500]).toEqual([0, true]);
  });
});

import { keyValueTier } from 'keyloader';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { settle } from '../support/async.js';
import { hasRedis, startRedis, until } from '../support/redis.js';
import { hasRelease, loadRelease } from '../support/released.js';
import {
  allOf,
  cachedGroups,
  nodeIds,
  ReviewTable,
  reviewCache,
  reviewOptions,
  warmGroups,
} from '../support/reviews.js';
import { fleet } from './fleet.js';

let server;
beforeAll(async () => {
  if (hasRedis) server = await startRedis();
});
afterAll(() => server?.stop());

/** Each gives a function that starts a process on one table and one tier. */
const TIERS = {
  Redis(table, tier = {}) {
    const { node } = fleet([server], 'ioredis 5', { tier });
    return async (options = {}) => {
      const { users, ...made } = await node(reviewOptions(table, options));
      return { reviews: users, ...made };
    };
  },
  'a key-value store'(table, tier = {}) {
    const store = new Map();
    return async (options = {}) => ({
      ...reviewCache({
        table,
        tier: keyValueTier(store, { prefix: 'app', version: 1, ...tier }),
        ...options,
      }),
      quiet: settle,
    });
  },
};

describe.each(Object.keys(TIERS).filter((name) => hasRedis || name !== 'Redis'))(
  'in %s',
  (name) => {
    async function shared(read, options = {}, tier = {}) {
      const table = new ReviewTable();
      const start = TIERS[name](table, tier);
      const first = await start(options);
      const loaded = await read(first.reviews);
      await first.quiet();
      table.calls = [];
      return { table, start, first, loaded };
    }

    test('a cold process finds counts, pages and their rows', async () => {
      const read = async (reviews) => [
        await reviews.getMany('count', [1, 4]),
        await reviews.getMany('page', [1, 4], { filter: { after: 1 } }),
        await Promise.all(['total', 'feed', 'all'].map((by) => reviews.get(by, []))),
      ];
      const { table, start, loaded } = await shared(read);
      const { reviews } = await start();
      expect(await read(reviews)).toEqual(loaded);
      expect(reviews.peek('page', 1, { filter: { after: 1 } }).edges[0].node).toBe(
        reviews.peek('id', 2),
      );
      expect(Object.isFrozen(reviews.peek('feed', []).pageInfo)).toBe(true);
      expect(table.calls).toEqual([]);
    });

    test("keeps any plain result, which the rows' codec never sees", async () => {
      const results = [0, false, null, '', '*', 2n ** 70n, new Date(5), new Map([[1, [2]]])];
      const options = {
        aggregates: { it: { per: 'shopId', load: (shops) => shops.map((at) => results[at]) } },
      };
      const read = (reviews) => reviews.getMany('it', [...results.keys()]);
      const codec = { encode: expect.unreachable, decode: expect.unreachable };
      const { start } = await shared(read, options, { codec });
      const { reviews } = await start(options);
      expect([await read(reviews), reviews.stats().loads]).toEqual([results, 0]);
    });

    test('leaves out a result that is no plain data, and says so once', async () => {
      const options = {
        aggregates: { it: { per: 'shopId', load: (shops) => shops.map(() => new URL('a:b')) } },
      };
      const { first, loaded } = await shared((reviews) => reviews.getMany('it', [1, 2]), options);
      expect(loaded.map(String)).toEqual(['a:b', 'a:b']);
      expect(first.errors).toMatchObject([
        { code: 'TIER', message: expect.stringMatching(/an aggregate .* URL/) },
      ]);
    });

    test.each([
      [
        'another kind',
        { aggregates: {}, connections: { count: { per: 'shopId', load: () => [null] } } },
      ],
      ['another per', { aggregates: { count: { per: 'stars', load: () => [null] } } }],
    ])('gives a name of %s none of its records', async (_, other) => {
      const keys = {
        id: true,
        shopId: { unique: false },
        stars: { unique: false },
        all: { fields: [] },
      };
      const { start } = await shared((reviews) => reviews.get('count', 1), { keys });
      expect(await (await start({ keys, ...other })).reviews.get('count', 1)).toBeNull();
    });

    test.each([
      ['an immutable key', { immutable: true }, undefined, ['count 2', 'page 2']],
      ['an insert', {}, { insert: true }, ['count 2', 'page 2']],
      ['no old group', {}, undefined, ['count 1,2', 'page 1,2']],
    ])('a write with %s drops what it must', async (_, options, report, asked) => {
      const read = async (reviews) => [
        await reviews.getMany('count', [1, 2]),
        await reviews.getMany('page', [1, 2]),
      ];
      const { table, start } = await shared(read, options);
      await (await start(options)).reviews.invalidateEntity(
        table.put({ id: 0.5, shopId: 2, stars: 1 }),
        report,
      );
      const [counts, pages] = await read((await start(options)).reviews);
      expect([counts, pages[1].totalCount, table.asked]).toEqual([[3, 3], 3, asked]);
    });
  },
);

describe.skipIf(!hasRedis)('three processes on Redis', () => {
  test.each([
    ['an immutable key', true, (reviews) => reviews.invalidateEntity({ id: 7, shopId: 2 })],
    [
      'the row before',
      false,
      (reviews) => reviews.set({ id: 4, shopId: 2 }, { before: { shopId: 2 } }),
    ],
    [
      "an immutable key's cached copy",
      true,
      (reviews) => reviews.get('id', 4).then(() => reviews.invalidate('id', 4)),
    ],
    ["a count's name", false, (reviews) => reviews.invalidate('count', 2)],
  ])('keep the groups that nobody wrote to, by %s', async (_, immutable, write) => {
    const start = TIERS.Redis(new ReviewTable());
    const nodes = await Promise.all([1, 2, 3].map(() => start({ immutable })));
    for (const { reviews } of nodes) await warmGroups(reviews);
    await write(nodes[0].reviews);
    for (const { reviews, dropped } of nodes) {
      await dropped('count', 2);
      expect(cachedGroups(reviews)).toEqual(allOf(1, 3, 4));
    }
  });
});

describe.skipIf(!hasRedis || !hasRelease)('beside the release', { tags: ['slow'] }, () => {
  let release;
  beforeAll(async () => {
    release = await loadRelease(import.meta.dirname);
  });
  afterAll(() => release?.remove());

  const ID_AND_SHOP = { id: true, shopId: { unique: false } };
  const FILTER = { filter: { minStars: 1 } };

  async function pair(keys) {
    const table = new ReviewTable();
    const { node } = fleet([server]);
    const base = { name: 'Review', load: table.load };
    const old = await node({ ...base, keys: ID_AND_SHOP, release });
    const now = await node({
      ...base,
      keys,
      aggregates: { count: { per: 'shopId', load: table.count } },
      connections: { page: { per: 'shopId', load: table.page } },
    });
    return { table, old, now };
  }
  const IMMUTABLE = { ...ID_AND_SHOP, shopId: { unique: false, immutable: true } };

  test('aggregates, connections and immutable leave rows and lists shared', async () => {
    const { table, old, now } = await pair(IMMUTABLE);
    await now.warm('page', 1);
    await old.warm('shopId', 2);
    expect([(await old.users.get('id', 2)).id, (await now.users.get('shopId', 2)).length]).toEqual([
      2, 2,
    ]);
    expect(table.asked).toEqual(['page 1', 'shopId 2']);
  });

  test('a page whose edges are its rows is a hit for this release, and a miss for that one', async () => {
    const { node } = fleet([server]);
    const row = { id: 1, shopId: 1 };
    const giving = (page, more = {}) => {
      const connections = { page: { per: 'shopId', load: () => [page] } };
      return node({ name: 'Review', keys: ID_AND_SHOP, connections, ...more });
    };
    await (await giving({ edges: [row] })).warm('page', 1);
    const [now, old] = [await giving({ edges: [] }), await giving({ nodes: [] }, { release })];
    expect(await now.users.get('page', 1)).toEqual({ edges: [row] });
    expect([await old.users.get('page', 1), old.errors]).toEqual([{ nodes: [] }, []]);
  });

  describe.each([
    ['the same keys', IMMUTABLE],
    ['one more key, with no fields', { ...IMMUTABLE, all: { fields: [] } }],
  ])('with %s', (_, keys) => {
    test.each([
      ['invalidateEntity', (cache, row) => cache.invalidateEntity(row)],
      ['invalidate by id', (cache, row) => cache.invalidate('id', row.id)],
      ['invalidate by group', (cache, row) => cache.invalidate('shopId', row.shopId)],
    ])('its %s reaches counts and pages', async (_, write) => {
      const { table, old, now } = await pair(keys);
      for (const by of ['count', 'page']) await now.warm(by, 3);
      await write(old.users, table.put({ id: 7, shopId: 3, stars: 1 }));
      await until(() => ['count', 'page'].every((by) => now.users.peek(by, 3) === undefined));
      expect([await now.users.get('count', 3), nodeIds(await now.users.get('page', 3))]).toEqual([
        2,
        [6, 7],
      ]);
    });

    test.each([
      ['an insert', (cache, row) => cache.invalidateEntity(row, { insert: true })],
      ["a count's name", (cache, row) => cache.invalidate('count', row.shopId)],
    ])('%s reaches its filtered lists', async (_, write) => {
      const { table, old, now } = await pair(keys);
      await old.warm('shopId', 3, FILTER);
      await write(now.users, table.put({ id: 7, shopId: 3, stars: 1 }));
      await old.dropped('shopId', 3, FILTER);
      expect(await old.users.get('shopId', 3, FILTER)).toHaveLength(2);
    });
  });
});

test.runIf(hasRedis)(
  "a row that leaves or joins a key's where does so in every process",
  async () => {
    const where = (row) => !row.isRemoved;
    const keys = { id: true, email: { where }, team: { unique: false, immutable: true, where } };
    const { db, node } = fleet([server], 'ioredis 5', { keys, missingTtl: '1m' });
    const [writer, reader] = [await node(), await node()];
    const { email } = await reader.warm('id', 1);
    const read = async ({ warm }) => [
      (await warm('email', email))?.id,
      (await warm('team', 1)).length,
    ];
    expect(await read(reader)).toEqual([1, 10]);
    for (const isRemoved of [true, false]) {
      await writer.users.set(db.put({ id: 1, isRemoved }));
      await reader.dropped('team', 1);
      const expected = isRemoved ? [undefined, 9] : [1, 10];
      expect([await read(await node()), await read(reader)]).toEqual([expected, expected]);
    }
  },
);

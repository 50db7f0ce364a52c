import { keyValueTier } from 'keyloader';
import DataLoader from 'keyloader/dataloader';
import { afterAll, afterEach, beforeAll, describe, expect, it, vi } from 'vitest';
import { fleet } from '../redis/fleet.js';
import { settle } from '../support/async.js';
import { elapse } from '../support/clock.js';
import { hasRedis, startRedis } from '../support/redis.js';
import { ids, postCache } from '../support/source.js';

afterEach(() => vi.useRealTimers());

const PICKS = { odd: ({ id }) => id % 2 === 1, even: ({ id }) => id % 2 === 0, all: () => true };
const SHAPES = {
  authorId: (rows) => rows,
  total: (rows) => ids(rows).join(),
  page: (nodes) => ({ nodes }),
};
const OPTIONS = {
  keys: { id: true, authorId: { unique: false } },
  aggregates: { total: { per: 'authorId' } },
  connections: { page: { per: 'authorId' } },
};
const textOf = (answer) =>
  typeof answer === 'string' ? answer : ids(answer.nodes ?? answer).join();

/** Loaders of author 1's posts, each of which picks its own. That of `all` has no name. */
function named({ posts, source }) {
  const asked = [];
  const loader = (by, pick) => {
    const batch = async (authors, { filter }) => {
      asked.push([pick, filter]);
      const rows = [...source.rows.values()].filter(PICKS[pick]).map((row) => ({ ...row }));
      return authors.map((id) => SHAPES[by](rows.filter(({ authorId }) => authorId === id)));
    };
    const name = pick === 'all' ? undefined : pick;
    return new DataLoader(batch, { name, shared: { cache: posts, by, context: {} } });
  };
  const read = (by) =>
    Promise.all(Object.keys(PICKS).map((pick) => loader(by, pick).load(1).then(textOf)));
  return { posts, source, asked, loader, read };
}

const BEFORE = ['1,3', '2,4', '1,2,3,4'];
const AFTER = ['1,3,9', '2,4,8', '1,2,3,4,8,9'];
const NEW = [8, 9].map((id) => ({ id, authorId: 1 }));

describe.each(Object.keys(SHAPES))('loaders of %s with different names', (by) => {
  it('each have their own answer, which later requests share', async () => {
    const { read, asked } = named(postCache(OPTIONS));
    expect([await read(by), await read(by)]).toEqual([BEFORE, BEFORE]);
    expect(asked).toEqual(Object.keys(PICKS).map((pick) => [pick, {}]));
  });

  it.each([
    ['invalidate', ({ posts }) => posts.invalidate('authorId', 1)],
    ['invalidateEntity', ({ posts }) => posts.invalidateEntity(NEW[0], { insert: true })],
    ['set', ({ posts }) => posts.set(NEW[0])],
    ["one loader's clear", ({ loader }) => loader(by, 'odd').clear(1)],
  ])('are all reached by %s', async (_, report) => {
    const made = named(postCache(OPTIONS));
    await made.read(by);
    for (const row of NEW) made.source.put(row);
    await report(made);
    expect(await made.read(by)).toEqual(AFTER);
  });

  it('are each refreshed by their own function', async () => {
    vi.useFakeTimers();
    const { read, source, posts } = named(postCache({ ...OPTIONS, refresh: { after: '1s' } }));
    await read(by);
    for (const row of NEW) source.put(row);
    await elapse(2000);
    await read(by);
    await elapse(50);
    expect([await read(by), posts.stats().refreshes]).toEqual([AFTER, 3]);
  });

  it('show a write behind only where it belongs', async () => {
    const save = async (rows) => rows.map((row) => source.put(row));
    const writer = { save, remove() {}, behind: { wait: 5 } };
    const { read, source, posts } = named(postCache({ ...OPTIONS, writer }));
    await read(by);
    for (const row of NEW) await posts.save(row);
    expect(await read(by)).toEqual(AFTER);
    await posts.close();
  });
});

it('shares the rows of named loaders', async () => {
  const { loader, posts, source } = named(postCache(OPTIONS));
  const [first] = await loader('authorId', 'odd').load(1);
  const { nodes } = await loader('page', 'all').load(1);
  const byId = new DataLoader(source.load, { name: 'other', shared: { cache: posts, by: 'id' } });
  expect([nodes[0] === first, (await byId.load(1)) === first]).toEqual([true, true]);
});

it("takes another order of a named list for no audit's failure", async () => {
  const { read, posts, source } = named(postCache({ ...OPTIONS, audit: { share: 1, grace: 0 } }));
  await read('authorId');
  source.rows = new Map([...source.rows].reverse());
  await read('authorId');
  await settle();
  expect(posts.stats()).toMatchObject({ audits: 3, invalidations: 0 });
});

describe('through a tier', () => {
  let server;
  beforeAll(async () => {
    if (hasRedis) server = await startRedis();
  });
  afterAll(() => server?.stop());

  /** Each gives a function that starts a process. */
  const TIERS = {
    Redis() {
      const { node } = fleet([server], 'ioredis 5');
      return async () => {
        const { users, quiet } = await node({ ...OPTIONS, load: undefined });
        return { posts: users, quiet };
      };
    },
    'a key-value store'() {
      const store = new Map();
      const tier = () => keyValueTier(store, { prefix: 'app', version: 1, timeout: '30s' });
      return async () => ({ ...postCache({ ...OPTIONS, tier: tier() }), quiet: settle });
    },
  };

  it.each(Object.keys(TIERS).filter((name) => hasRedis || name !== 'Redis'))(
    'in %s each name has its own record, and an invalidation reaches all',
    async (tier) => {
      const start = TIERS[tier]();
      const { source } = postCache();
      const readAll = async (expected) => {
        const { posts, quiet } = await start();
        const { read, asked } = named({ posts, source });
        for (const by of Object.keys(SHAPES)) expect(await read(by)).toEqual(expected);
        await quiet();
        return { posts, loads: asked.length };
      };
      expect((await readAll(BEFORE)).loads).toBe(9);
      const { posts, loads } = await readAll(BEFORE);
      expect(loads).toBe(0);
      for (const row of NEW) source.put(row);
      await posts.invalidate('authorId', 1);
      await readAll(AFTER);
    },
  );
});

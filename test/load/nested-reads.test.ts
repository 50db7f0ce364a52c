import { createCache, createLoaders, keyValueTier } from 'keyloader';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { gate, settle } from '../support/async.js';
import { elapse } from '../support/clock.js';
import { ids, range, TestSource } from '../support/source.js';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

const WAYS = {
  getMany: (cache, wanted) => cache.getMany('id', wanted),
  copies: async (cache, wanted) => (await cache.getMany('id', wanted)).map((r) => r && { ...r }),
  'a loader': (cache, wanted) => createLoaders(cache).id.loadMany(wanted),
  peek: (cache, wanted) =>
    Promise.all(wanted.map((id) => cache.peek('id', id) ?? cache.get('id', id))),
};

/** Processes on one table and one store, whose secondary keys find ids and then read the cache. */
function processes(rowsFor, shared = {}) {
  const db = new TestSource([{ id: 1, login: 'ada', teamId: 7, v: 'old' }]);
  const store = new Map();
  const start = (options = {}) => {
    const overIds = async (values, { by }) => {
      const found = [...db.rows.values()].filter((row) => values.includes(row[by]));
      await settle();
      return rowsFor(cache, ids(found));
    };
    const cache = createCache({
      name: 'User',
      scope: 'global',
      keys: { id: true, login: true, teamId: { unique: false } },
      load: { id: db.load, login: overIds, teamId: overIds },
      tier: keyValueTier(store, { prefix: 'app', version: 1 }),
      ...shared,
      ...options,
    });
    const warm = (...read) => cache.get(...read).finally(settle);
    return { cache, warm };
  };
  return { db, start };
}

const isNew = (row) => row.v === 'new';
const behind = { writer: { save() {}, remove() {}, behind: { wait: '1h' } } };

describe.each(Object.entries(WAYS))('a batch function that reads the cache by %s', (_, way) => {
  it.each([
    ['teamId', 7],
    ['login', 'ada'],
  ])('puts no invalidated row back in the tier, by %s', async (by, value) => {
    const { db, start } = processes(way);
    const [a, b] = [start(), start()];
    db.put({ id: 1, login: 'before' });
    await b.warm('id', 1);
    await a.cache.invalidateEntity(db.put({ id: 1, login: 'ada', v: 'new' }));
    await b.warm(by, value).catch(() => {});
    expect((await a.cache.get('id', 1)).v).toBe('new');
    expect([await start().cache.get(by, value)].flat()).toMatchObject([{ v: 'new' }]);
  });

  it('puts no list or marker in the tier that rests on a stale marker', async () => {
    const { db, start } = processes(way, { missingTtl: '1m' });
    const [a, b] = [start(), start()];
    await b.warm('id', 2);
    await a.cache.invalidateEntity(db.put({ id: 2, login: 'bob', teamId: 8 }));
    await b.warm('teamId', 8);
    await b.warm('login', 'bob');
    expect((await a.cache.get('login', 'bob')).id).toBe(2);
    expect(ids(await a.cache.get('teamId', 8))).toEqual([2]);
  });

  it.each([
    ['save', (cache) => cache.save({ id: 1, login: 'ada', teamId: 7, v: 'pending' })],
    ['remove', (cache) => cache.remove('id', 1)],
  ])('puts no pending %s in the tier', async (_, write) => {
    for (const maxEntries of [1, 100]) {
      const { start } = processes(way);
      const a = start({ ...behind, maxEntries });
      await write(a.cache);
      await a.warm('id', 50);
      await a.warm('teamId', 7);
      expect(await start().cache.get('teamId', 7)).toMatchObject([{ v: 'old' }]);
    }
  });

  it('puts nothing in the tier that rests on a write made during its load', async () => {
    const held = gate();
    const stillInTeam = async (cache) => {
      await held.promise;
      return (await way(cache, [1])).filter((row) => row.teamId === 7);
    };
    const { start } = processes(stillInTeam, { ttl: '1m' });
    const a = start(behind);
    const list = a.cache.get('teamId', 7);
    await settle();
    await a.cache.save({ id: 1, login: 'ada', teamId: 8, v: 'pending' });
    held.open();
    expect(await list.finally(settle)).toEqual([]);
    expect(await start().cache.get('teamId', 7)).toMatchObject([{ v: 'old' }]);
  });

  it('gives a row in the tier only the time that it has left', async () => {
    const held = gate();
    const slowly = (cache, wanted) => way(cache, wanted).finally(() => held.promise);
    const { db, start } = processes(slowly, { ttl: '10s' });
    const list = start().warm('teamId', 7);
    await settle();
    await elapse(9000);
    db.put({ id: 1, v: 'new' });
    held.open();
    await list;
    await elapse(1000);
    expect((await start().cache.get('id', 1)).v).toBe('new');
  });

  it('gives a copy from the tier no more time', async () => {
    const { db, start } = processes(way, { ttl: '10s' });
    await start().warm('id', 1);
    db.put({ id: 1, v: 'new' });
    await elapse(9000);
    const b = start();
    expect(await b.warm('teamId', 7)).toMatchObject([{ v: 'old' }]);
    await elapse(1000);
    expect((await b.cache.get('id', 1)).v).toBe('new');
  });

  it('shares a list whose rows have just come from the source', async () => {
    const { start } = processes(way);
    await start().warm('teamId', 7);
    const b = start();
    expect(ids(await b.cache.get('teamId', 7))).toEqual([1]);
    expect(b.cache.stats()).toMatchObject({ loads: 0, tierHits: 1 });
  });

  it.each([
    ['ttl', { ttl: '10s' }],
    ['blockAfter', { refresh: { after: '9900ms', blockAfter: '10s' } }],
  ])('gives what it works out from rows no more time than their %s', async (_, ages) => {
    const newOnes = async (cache, wanted) => (await way(cache, wanted)).filter(isNew);
    const { db, start } = processes(newOnes, { ...ages, tier: undefined });
    const load = async () => [(await newOnes(cache, [1])).length];
    const { cache, warm } = start({ aggregates: { count: { per: 'teamId', load } } });
    const read = async () => [(await warm('teamId', 7)).length, await warm('count', 7)];
    await warm('id', 1);
    db.put({ id: 1, v: 'new' });
    await elapse(9000);
    expect(await read()).toEqual([0, 0]);
    await elapse(1000);
    await warm('id', 1);
    expect(await read()).toEqual([1, 1]);
  });

  it('caches its list, of the shared instances, for as long as they live', async () => {
    const { start } = processes(way, { ttl: '10s', tier: undefined });
    const { cache, warm } = start();
    const row = await warm('id', 1);
    await elapse(9000);
    await warm('teamId', 7);
    expect(cache.peek('teamId', 7)[0]).toBe(row);
    await elapse(1000);
    expect([cache.peek('teamId', 7), cache.peek('id', 1)]).toEqual([undefined, undefined]);
  });
});

it('serves no row past blockAfter from a younger list', async () => {
  const refresh = { after: '9s', blockAfter: '10s' };
  const { db, start } = processes(WAYS.getMany, { refresh, tier: undefined });
  const { cache, warm } = start();
  await warm('id', 1);
  db.put({ id: 1, v: 'new' });
  await elapse(8000);
  await warm('teamId', 7);
  await elapse(2000);
  expect(await cache.get('teamId', 7)).toMatchObject([{ v: 'new' }]);
});

it('does not bring back a row that expired while the batch function held it', async () => {
  const held = gate();
  const slowly = (cache, wanted) => cache.getMany('id', wanted).finally(() => held.promise);
  const { cache, warm } = processes(slowly, { ttl: '10s' }).start();
  await warm('id', 1);
  const list = cache.get('teamId', 7);
  await settle();
  await elapse(10_000);
  held.open();
  expect(ids(await list)).toEqual([1]);
  expect(cache.peek('id', 1)).toBeUndefined();
});

it("traces a load that shares its loader's batch with another caller's", async () => {
  const db = new TestSource([{ id: 1, teamId: 7 }]);
  const users = createCache({
    name: 'User',
    scope: 'global',
    ttl: '10s',
    keys: { id: true, teamId: { unique: false } },
    load: { id: db.load, teamId: () => loader.loadMany([1]) },
  });
  const loader = createLoaders(users).id;
  await users.get('id', 1);
  await elapse(9000);
  await Promise.all([users.get('teamId', 7), loader.load(2)]);
  await elapse(1000);
  expect(users.peek('id', 1)).toBeUndefined();
});

it('keeps the age of a row that the primary key takes from another argument set', async () => {
  const users = createCache({
    name: 'User',
    scope: 'global',
    ttl: '10s',
    keys: { id: true },
    load: async (values, { args }) =>
      args.locale
        ? (await users.getMany('id', values)).map((row) => ({ ...row, ...args }))
        : values.map((id) => ({ id })),
  });
  const french = { args: { locale: 'fr' } };
  await users.get('id', 1);
  await elapse(9000);
  await users.get('id', 1, french);
  expect(users.peek('id', 1, french)).toEqual({ id: 1, locale: 'fr' });
  await elapse(1000);
  expect(users.peek('id', 1, french)).toBeUndefined();
});

it('notices a function that first reads the cache after hundreds of calls', async () => {
  const { db, start } = processes((cache, wanted) =>
    wanted.length ? cache.getMany('id', wanted) : [],
  );
  const [a, b] = [start(), start()];
  for (const team of range(100, 300)) await b.cache.get('teamId', team);
  await b.warm('id', 1);
  await a.cache.invalidateEntity(db.put({ id: 1, v: 'new' }));
  await b.warm('teamId', 7);
  expect((await a.cache.get('id', 1)).v).toBe('new');
});

it('goes on watching a function whose peeks have found nothing', async () => {
  const { db, start } = processes((cache, wanted) =>
    wanted.map((id) => cache.peek('id', id) ?? db.put({ id })),
  );
  const [a, b] = [start(), start()];
  for (const id of range(100, 300)) await b.cache.get('teamId', db.put({ id, teamId: id }).teamId);
  await b.warm('id', 1);
  await a.cache.invalidateEntity(db.put({ id: 1, v: 'new' }));
  await b.warm('teamId', 7);
  expect((await a.cache.get('id', 1)).v).toBe('new');
});

describe.each(['getMany', 'copies', 'a loader'])(
  'a passthrough that reads the cache by %s',
  (way) => {
    const passthrough = { passthrough: true };

    async function outdated() {
      const { db, start } = processes(WAYS[way], { tier: undefined });
      const writer = { save: (rows) => rows.map((row) => db.put(row)), remove() {} };
      const { cache, warm } = start({ writer });
      await warm('id', 1);
      db.put({ id: 1, v: 'new' });
      const update = () =>
        cache.update('login', 'ada', (row) => ({ ...row, v: `${row.v}er` }), passthrough);
      return { db, cache, update };
    }

    it("gets the source's row", async () => {
      const { cache } = await outdated();
      expect((await cache.get('login', 'ada', passthrough)).v).toBe('new');
    });

    it("updates the source's row", async () => {
      const { db, update } = await outdated();
      await update();
      expect(db.rows.get(1).v).toBe('newer');
    });

    it('updates nothing while the source is down', async () => {
      const { db, update } = await outdated();
      db.down = new Error('down');
      await expect(update()).rejects.toThrow();
      expect(db.rows.get(1).v).toBe('new');
    });
  },
);

it("renews the source's rows although other callers hit them meanwhile", async () => {
  const db = new TestSource([{ id: 1, teamId: 7 }]);
  const keys = { id: true, teamId: { unique: false } };
  const users = createCache({ name: 'User', scope: 'global', ttl: '10s', keys, load: db.load });
  await users.get('id', 1);
  await elapse(9000);
  db.hold();
  const list = users.get('teamId', 7);
  await settle();
  await users.get('id', 1);
  db.releaseAll();
  await list;
  await elapse(9000);
  expect(users.peek('id', 1)).toBeDefined();
});

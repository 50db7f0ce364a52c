import { InMemoryLRUCache } from '@apollo/utils.keyvaluecache';
import fc from 'fast-check';
import { keyValueTier } from 'keyloader';
import Keyv from 'keyv';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { failure, gate, settle } from '../support/async.js';
import { ids, postCache, user, userCache } from '../support/source.js';

afterEach(() => vi.useRealTimers());

/** Caches that stand for processes: they share a store and a table, and nothing else. */
function processes(store, options = {}, cacheOf = userCache) {
  let rows;
  return (tierOptions = {}) => {
    const tier = keyValueTier(store, {
      prefix: 'keyloader',
      version: 1,
      timeout: '30s',
      ...tierOptions,
    });
    const { users, posts, source } = cacheOf({ ttl: '10m', ...options, tier });
    rows ??= source.rows;
    source.rows = rows;
    const cache = users ?? posts;
    const errors = [];
    cache.on('error', (error) => errors.push(error));
    const warm = async (...args) => {
      const result = await cache.get(...args);
      await settle();
      return result;
    };
    return { cache, source, errors, warm };
  };
}

describe.each([
  ['Keyv', () => new Keyv()],
  [`Apollo's KeyValueCache`, () => new InMemoryLRUCache()],
])('keyValueTier on %s', (_, newStore) => {
  test('a row that one process loaded by id is found by another by email', async () => {
    const start = processes(newStore());
    const [a, b] = [start(), start()];
    a.source.put({ id: 1, at: new Date(5), big: 5n });
    const row = await a.warm('id', 1);
    expect(await b.cache.getMany('email', [row.email, user(2).email])).toEqual([row, user(2)]);
    expect(b.source.asked).toEqual([[user(2).email]]);
  });

  test.each([
    ['at once', 0],
    ["across a millisecond of the cache's clock, within one of the store's", 0.2],
  ])('an older copy does not take a login from the row that has it now, %s', async (_, pause) => {
    vi.useFakeTimers({ toFake: ['Date'] });
    let time = 0.9;
    const start = processes(newStore(), { now: () => time });
    const [a, b] = [start(), start()];
    await a.warm('id', 1);
    a.source.put({ id: 1, login: 'other' });
    a.source.put({ id: 2, login: 'user1' });
    await b.warm('id', 2);
    time += pause;
    await b.warm('id', 1);
    expect(b.cache.stats().tierHits).toBe(1);
    expect(b.cache.peek('login', 'user1').id).toBe(2);
  });

  test('lists and markers are shared, until a row joins them', async () => {
    const start = processes(newStore(), { missingTtl: '1m' }, postCache);
    const [a, b, c] = [start(), start(), start()];
    await Promise.all([a.warm('authorId', 2), a.warm('id', 50)]);
    expect([ids(await b.cache.get('authorId', 2)), await b.cache.get('id', 50)]).toEqual([
      [5, 6],
      null,
    ]);
    expect(b.source.calls).toEqual([]);
    await b.cache.invalidateEntity(b.source.put({ id: 50, authorId: 2 }));
    expect(await c.cache.get('id', 50)).toMatchObject({ id: 50 });
    expect(ids(await c.cache.get('authorId', 2))).toEqual([5, 6, 50]);
  });

  test('an invalidation by any key reaches every scope, argument set and version', async () => {
    const start = processes(newStore(), { scope: (context) => context ?? 'none' });
    const [a, b, c] = [start(), start({ version: 2 }), start()];
    const reads = [{ context: 'x' }, { context: 'y' }, { context: 'x', args: { lang: 'fr' } }];
    for (const read of reads) await a.warm('id', 1, read);
    await a.warm('id', 2);
    await b.warm('id', 2);
    expect([a.source.calls.length, b.source.calls.length]).toEqual([4, 1]);
    a.source.put({ id: 1, name: 'new' });
    await b.cache.invalidate('login', 'user1');
    for (const read of reads) expect((await c.cache.get('id', 1, read)).name).toBe('new');
    await c.cache.get('id', 2);
    expect(c.source.asked).toEqual([[1], [1], [1]]);
    expect(a.cache.peek('id', 1, reads[0]).name).toBeUndefined();
  });

  test('invalidateAll keeps to its prefix', async () => {
    const start = processes(newStore());
    await start().warm('id', 1);
    await start({ prefix: 'other' }).warm('id', 1);
    await start().cache.invalidateAll();
    const readers = [start(), start({ prefix: 'other' })];
    for (const reader of readers) await reader.warm('id', 1);
    expect(readers.map(({ source }) => source.calls.length)).toEqual([1, 0]);
  });

  test('a load that an invalidation overtook stays out of the store', async () => {
    const start = processes(newStore());
    const [a, b, c] = [start(), start(), start()];
    b.source.hold();
    const slow = b.warm('email', user(1).email);
    await vi.waitUntil(() => b.source.calls.length === 1);
    a.source.put({ id: 1, name: 'new' });
    await a.cache.invalidate('id', 1);
    b.source.releaseAll();
    await slow;
    expect(await c.cache.get('id', 1)).toMatchObject({ name: 'new' });
  });

  test('a copy has only the time that it had left', async () => {
    vi.useFakeTimers();
    const start = processes(newStore());
    const [a, b] = [start(), start()];
    await a.warm('id', 1);
    vi.advanceTimersByTime(9 * 60_000);
    await b.warm('id', 1);
    expect([b.cache.peek('id', 1), b.source.calls]).toEqual([user(1), []]);
    vi.advanceTimersByTime(60_000);
    expect(b.cache.peek('id', 1)).toBeUndefined();
  });
});

describe('keyValueTier', () => {
  test('gives each kind of store the ttl in its own unit', async () => {
    const lastTtl = async (store) => {
      const set = vi.spyOn(store, 'set');
      await processes(store, { ttl: 1500 })().warm('id', 1);
      return set.mock.lastCall[2];
    };
    expect(await lastTtl(new Keyv())).toBe(1500);
    expect(await lastTtl(new InMemoryLRUCache())).toEqual({ ttl: 2 });
  });

  test('a write that the store delivers after an invalidation is never read', async () => {
    const [store, held] = [new Map(), gate()];
    const slow = {
      get: (key) => store.get(key),
      delete: (key) => store.delete(key),
      async set(key, text) {
        if (text.startsWith('{')) await held.promise;
        store.set(key, text);
      },
    };
    const start = processes(slow);
    const [a, b] = [start(), start()];
    await a.warm('id', 1);
    await b.cache.invalidateEntity(b.source.put({ id: 1, name: 'new' }));
    held.open();
    await settle();
    expect([...store.values()].join()).toContain('user1@');
    expect(await b.cache.get('id', 1)).toMatchObject({ name: 'new' });
  });

  test('an overtaken load stays out of a store that has lost everything meanwhile', async () => {
    const store = new Map();
    const start = processes(store);
    const [a, b] = [start(), start()];
    b.source.hold();
    const slow = b.warm('id', 1);
    await vi.waitUntil(() => b.source.calls.length === 1);
    await a.cache.invalidateEntity(a.source.put({ id: 1, name: 'new' }));
    store.clear();
    b.source.releaseAll();
    await slow;
    expect(await a.cache.get('id', 1)).toMatchObject({ name: 'new' });
  });

  test('a store that takes no writes is still read, and the failure is reported', async () => {
    const store = new Map();
    const start = processes(store);
    const [a, b] = [start(), start()];
    await a.warm('id', 1);
    store.delete('keyloader:User:latest');
    store.set = () => false;
    for (const id of [2, 1]) await b.warm('id', id);
    expect(b.source.asked).toEqual([[2]]);
    expect(b.errors).toMatchObject([{ message: expect.stringMatching(/were not written/) }]);
  });

  test('no ttl is over 30 days, which memcached would take as a date', async () => {
    const store = new InMemoryLRUCache();
    const set = vi.spyOn(store, 'set');
    await processes(store, { ttl: 5 * 86_400_000 })().warm('id', 1);
    expect(Math.max(...set.mock.calls.map(([, , { ttl }]) => ttl))).toBe(30 * 86_400);
  });

  test('whatever the store loses or garbles, an invalidated row stays gone', async () => {
    const damage = fc.array(fc.tuple(fc.nat(), fc.option(fc.oneof(fc.string(), fc.json()))));
    const staysGone = fc.asyncProperty(damage, async (changes) => {
      const store = new Map();
      const start = processes(store, {}, postCache);
      const [a, b] = [start(), start()];
      await a.warm('authorId', 2);
      await a.warm('authorId', 3);
      a.source.put({ id: 5, title: 'new' });
      await a.cache.invalidate('id', 5);
      const keys = [...store.keys()];
      for (const [at, text] of changes) {
        if (text === null) store.delete(keys[at % keys.length]);
        else store.set(keys[at % keys.length], text);
      }
      const lists = await b.cache.getMany('authorId', [2, 3]);
      expect(lists.flat().map((post) => post.title)).toEqual(['new', 'Post 6', 'Post 7']);
      expect(b.errors).toEqual([]);
    });
    await fc.assert(staysGone, { seed: 3 });
  });

  test('a failure that Keyv swallows still fails the invalidation', async () => {
    const backing = new Map();
    const { cache } = processes(new Keyv({ store: backing }))();
    backing.set = () => Promise.reject(new Error('down'));
    expect(await failure(cache.invalidate('id', 1))).toMatchObject({ code: 'TIER' });
    delete backing.set;
    await cache.close();
  });

  test.each([
    [[{ get() {} }], /store must be an object with get, set and delete/],
    [[null], /store must be .* but got null/],
    [[new Map(), { prefx: 'a' }], /no option "prefx". Did you mean "prefix"/],
    [[new Map(), { prefix: '' }], /prefix must be text/],
    [[new Map(), { version: {} }], /version must be a number or text/],
    [[new Map(), { version: '' }], /version must be a number or text that is not empty/],
    [[new Map(), { timeout: 0 }], /timeout must be longer than 0/],
    [[new Map(), { codec: JSON }], /codec must be an object with encode/],
    [[new Map(), { codec: null }], /codec must be an object with encode/],
  ])('refuses %o', async ([store, options], message) => {
    const error = await failure(() =>
      keyValueTier(store, { prefix: 'app', version: 1, ...options }),
    );
    expect([error.code, error.message]).toEqual(['BAD_CONFIG', expect.stringMatching(message)]);
  });
});

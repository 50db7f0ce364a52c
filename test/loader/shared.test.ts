import { AsyncLocalStorage } from 'node:async_hooks';
import Original from 'dataloader';
import DataLoader from 'keyloader/dataloader';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { collectGarbage, failure, settle, track } from '../support/async.js';
import { ids, range, user } from '../support/source.js';
import { FACES, inBatchFunction } from './loaders.js';

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

describe.each(FACES)('$name', ({ users, posts }) => {
  describe('loads', () => {
    it('through the load method of dataloader, of which it is an instance', async () => {
      const load = vi.spyOn(Original.prototype, 'load');
      const loader = users().loaderFor('id');
      expect(loader).toBeInstanceOf(Original);
      expect(await loader.load(1)).toEqual(user(1));
      expect(load.mock.contexts).toEqual([loader]);
    });

    it('one instance for every request and key', async () => {
      const { cache, source, loaderFor } = users();
      const first = await loaderFor('email').load('User1@Example.com');
      expect(await loaderFor('id').load('1')).toBe(first);
      expect(await loaderFor('login').load('user1')).toBe(first);
      expect(cache.peek('id', 1)).toBe(first);
      expect(source.asked).toEqual([['user1@example.com']]);
    });

    it('only what is neither cached nor in flight, and each value once', async () => {
      const { source, loaderFor } = users();
      await loaderFor('id').load(1);
      source.hold();
      const other = loaderFor('id').load(2);
      await settle();
      const mine = loaderFor('id').loadMany([1, 2, 3, '3', 4]);
      await settle();
      source.releaseAll();
      expect(ids(await mine)).toEqual([1, 2, 3, 3, 4]);
      expect((await mine)[1]).toBe(await other);
      expect(source.asked).toEqual([[1], [2], [3, 4]]);
    });

    it('the next level in one batch, though some of this level were hits', async () => {
      const { source, loaderFor } = users();
      await loaderFor('id').load(1);
      const loader = loaderFor('id').prime(2, user(2));
      source.hold();
      const next = [1, 2, 3].map((id) => loader.load(id).then(() => loader.load(id + 10)));
      await settle();
      source.releaseAll();
      expect(ids(await Promise.all(next))).toEqual([11, 12, 13]);
      expect(source.asked.map((values) => values.toSorted())).toEqual([[1], [3], [11, 12, 13]]);
    });

    it('apart for each scope and argument set', async () => {
      const { source, loaderFor } = users({ scope: (context) => context.tenant });
      const read = (tenant, locale) => ({ context: { tenant }, args: { locale } });
      const reads = [read('a', 'en'), read('b', 'en'), read('a', 'fr'), read('a', 'en')];
      const rows = await Promise.all(reads.map((each) => loaderFor('id', each).load(1)));
      expect(new Set(rows).size).toBe(3);
      expect(source.calls.map(({ scope, args }) => `${scope} ${args.locale}`)).toEqual([
        'a en',
        'b en',
        'a fr',
      ]);
      expect(await failure(loaderFor('id').load(1))).toMatchObject({ code: 'NO_SCOPE' });
    });

    it("in each caller's context and AsyncLocalStorage state", async () => {
      const storage = new AsyncLocalStorage();
      const { source, loaderFor } = users();
      const states = [];
      vi.spyOn(source.calls, 'push').mockImplementation((call) =>
        states.push([call.context, storage.getStore()]),
      );
      await Promise.all(
        [1, 2].map((id) => storage.run(id, () => loaderFor('id', { context: id }).load(id))),
      );
      expect(states).toEqual([
        [1, 1],
        [2, 2],
      ]);
    });

    it('nothing shared inside a transaction', async () => {
      const { cache, source, loaderFor } = users({ bypass: (context) => context?.transaction });
      const committed = await loaderFor('id').load(1);
      source.put({ id: 1, login: 'uncommitted' });
      const inside = loaderFor('id', { context: { transaction: true } });
      expect((await inside.loadMany([1, 2]))[0].login).toBe('uncommitted');
      expect([cache.peek('id', 1), cache.peek('id', 2)]).toEqual([committed, undefined]);
    });

    it('again for those who waited on a request that aborted', async () => {
      const { source, loaderFor } = users();
      const controller = new AbortController();
      source.hold();
      const aborted = track(loaderFor('id', { signal: controller.signal }).load(1));
      await settle();
      const waiting = loaderFor('id', { context: 'waiting' }).load(1);
      await settle();
      source.stopHolding();
      controller.abort('gone');
      expect(await waiting).toEqual(user(1));
      expect(aborted.error).toBe('gone');
      expect(source.calls.map((call) => call.signal.aborted)).toEqual([true, false]);
      expect(source.calls[1].context).toBe('waiting');
    });
  });

  describe('keeps nothing of its own:', () => {
    it('it is as fresh as the cache', async () => {
      let time = 0;
      const { cache, source, loaderFor } = users({ ttl: 100, now: () => time });
      const loader = loaderFor('id');
      await loader.load(1);
      await cache.invalidateEntity(source.put({ id: 1, login: 'invalidated' }));
      expect((await loader.load(1)).login).toBe('invalidated');
      source.put({ id: 1, login: 'expired' });
      time = 100;
      expect((await loader.load(1)).login).toBe('expired');
    });

    it('what the cache evicts is freed while the loader lives', async () => {
      const { loaderFor } = users({ maxEntries: 2, eviction: 'lru' });
      const loader = loaderFor('id');
      const rows = [];
      for (const id of range(1, 20)) rows.push(new WeakRef(await loader.load(id)));
      await collectGarbage();
      expect(ids(rows.flatMap((row) => row.deref() ?? []))).toEqual([19, 20]);
      expect(await loader.load(1)).toEqual(user(1));
    });

    it.each(['loaded', 'failed', 'refreshed'])(
      'the cache frees the loader and context of a request that %s',
      async (outcome) => {
        let time = 0;
        const { cache, source, loaderFor } = users({
          missingTtl: '1m',
          refresh: { after: [10, 10], batchSize: 1 },
          now: () => time,
        });
        const request = async () => {
          const context = {};
          const loader = loaderFor('id', { context });
          await loader.loadMany([1, 99]);
          return [new WeakRef(context), new WeakRef(loader)];
        };
        if (outcome === 'refreshed') await request();
        if (outcome === 'failed') source.down = new Error('down');
        time = 10;
        const held = await request();
        await settle();
        expect(source.calls.splice(0).at(-1).reason).toBe(
          outcome === 'refreshed' ? 'refresh' : 'miss',
        );
        await collectGarbage();
        expect(held.map((each) => each.deref())).toEqual([undefined, undefined]);
        expect(cache.stats().size).toBe(outcome === 'failed' ? 0 : 2);
      },
    );
  });

  describe('on failure', () => {
    it.each([new Error('down'), 'no Error'])(
      'passes on %s, answers the hits and invalidates nothing',
      async (down) => {
        const { cache, source, loaderFor } = users();
        const loader = loaderFor('id');
        const cached = await loader.load(1);
        source.hold();
        const slow = loaderFor('login').load('user2');
        await settle();
        source.stopHolding();
        source.down = down;
        const [hit, miss] = [loader.load(1), failure(loader.load(2))];
        expect(await miss).toBe(down);
        expect(await hit).toBe(cached);
        source.down = undefined;
        source.releaseAll();
        // An invalidation of the failed key would have kept this row out.
        expect(await slow).toBe(cache.peek('id', 2));
        expect(cache.peek('id', 1)).toBe(cached);
      },
    );

    it('remembers no error', async () => {
      const { source, loaderFor } = users({ missingTtl: '1m' });
      const loader = loaderFor('id');
      source.down = new Error('down');
      expect(await loader.loadMany([1])).toEqual([source.down]);
      source.down = undefined;
      expect(await loader.load(1)).toEqual(user(1));
    });

    it('invalidates nothing for a read that is refused as a whole', async () => {
      const { cache, loaderFor } = users();
      const cached = await loaderFor('id').load(1);
      const refused = await loaderFor('id', { args: { set: new Set() } }).loadMany([1, 2]);
      expect(refused).toMatchObject([{ code: 'BAD_KEY' }, { code: 'BAD_KEY' }]);
      expect(cache.peek('id', 1)).toBe(cached);
    });

    it('fails a bad value alone', async () => {
      const { source, loaderFor } = users();
      const loader = loaderFor('id').prime(3, user(3));
      expect(await loader.loadMany([1, {}, 'x'.repeat(5000), 2])).toMatchObject([
        user(1),
        { code: 'BAD_KEY' },
        { code: 'LIMIT' },
        user(2),
      ]);
      expect(source.asked).toEqual([[1, 2]]);
      expect(() => loader.load(null)).toThrow(TypeError);
    });

    it('rejects once the cache is closed', async () => {
      const { cache, loaderFor } = users();
      const loader = loaderFor('id');
      await cache.close();
      expect(await failure(loader.load(1))).toMatchObject({ code: 'CLOSED' });
    });
  });

  describe('clear', () => {
    it('invalidates the entity for every request and key', async () => {
      const { source, loaderFor } = users();
      await loaderFor('id').loadMany([1, 2]);
      source.put({ id: 1, name: 'new' });
      const loader = loaderFor('email');
      expect(loader.clear('USER1@example.com')).toBe(loader);
      expect((await loaderFor('login').loadMany(['user1', 'user2']))[0].name).toBe('new');
      expect(source.asked).toEqual([[1, 2], ['user1']]);
    });

    it('reaches a load in flight', async () => {
      const { source, loaderFor } = users();
      const loader = loaderFor('id');
      source.hold();
      const before = loader.load(1);
      await settle();
      source.put({ id: 1, name: 'new' });
      const after = loader.clear(1).load(1);
      await settle();
      source.releaseAll();
      await before;
      expect((await after).name).toBe('new');
      expect(await loader.load(1)).toBe(await after);
    });

    it.each([
      ['id', undefined, 0],
      ['id', null, 0],
      ['email', undefined, 0],
      ['email', null, 2],
    ])('by %s of %s leaves %i rows, and says once if that is none', async (by, value, left) => {
      const { cache, loaderFor } = users();
      const errors = [];
      cache.on('error', ({ message }) => errors.push(message));
      for (const _ of ['first', 'second']) {
        await loaderFor('id').loadMany([1, 2]);
        loaderFor(by).clear(value);
        expect(cache.stats().size).toBe(left);
      }
      const told = expect.stringMatching(/clear\(\) could not tell which row changed/);
      expect(errors).toEqual(left === 0 ? [told] : []);
    });

    it('takes null, and refuses what can be no key value', () => {
      const loader = users().loaderFor('email');
      expect(loader.clear(null).clear(undefined)).toBe(loader);
      expect(() => loader.clear(user(1))).toThrow(/User\.email: got an object as a value/);
    });
  });

  describe('clearAll', () => {
    it('invalidates the type for every request and key, in flight too', async () => {
      const { source, loaderFor } = users({ missingTtl: '1m' });
      await loaderFor('id').loadMany([1, 99]);
      source.hold();
      const earlier = loaderFor('id').load(2);
      await settle();
      for (const id of [1, 2, 99]) source.put(user(id, { name: 'new' }));
      loaderFor('email').clearAll();
      source.releaseAll();
      await earlier;
      const rows = await loaderFor('id').loadMany([1, 2, 99]);
      expect(rows.map(({ name }) => name)).toEqual(['new', 'new', 'new']);
    });
  });

  describe("a batch function's clear", () => {
    it('makes this loader load again, and leaves others their entries', async () => {
      const { source, loaderFor } = users();
      const [old, other] = await loaderFor('id').loadMany([1, 2]);
      source.put({ id: 1, name: 'new' });
      const loader = await inBatchFunction(() => loaderFor('id').clear('1'));
      expect(await loaderFor('id').load(1)).toBe(old);
      expect([await loader.load(2), source.calls.length]).toEqual([other, 1]);
      expect((await loader.load(1)).name).toBe('new');
    });

    it('before a prime does not keep its own load from being stored', async () => {
      let byId;
      const { cache, loaderFor } = users({ keys: { id: true, team: { unique: false } } });
      const rows = [{ id: 1, team: 7 }];
      const load = vi.fn(async () => [
        rows.map((row) => byId.clear(row.id).prime(row.id, row) && row),
      ]);
      for (const context of [{}, {}]) {
        byId = loaderFor('id', { context });
        await new DataLoader(load, { shared: { cache, by: 'team', context } }).load(7);
      }
      expect(load).toHaveBeenCalledOnce();
    });
  });

  describe("a batch function's clearAll", () => {
    it('makes this loader load again, once, and leaves others their entries', async () => {
      const { source, loaderFor } = users({ missingTtl: '1m' });
      const [old] = await loaderFor('id').loadMany([1, 2, 99]);
      source.put({ id: 1, name: 'new' });
      source.put(user(99));
      const loader = await inBatchFunction(() => loaderFor('id').clearAll());
      expect(await loaderFor('id').load(1)).toBe(old);
      expect(await loader.loadMany([1, 99])).toMatchObject([{ name: 'new' }, user(99)]);
      await loader.loadMany([1, 99]);
      await loaderFor('id').load(2);
      expect(source.asked).toEqual([
        [1, 2, 99],
        [1, 99],
      ]);
    });

    it('takes nothing from a load that began before', async () => {
      const { source, loaderFor } = users();
      source.hold();
      const earlier = loaderFor('id').loadMany([1, 2]);
      await settle();
      for (const id of [1, 2]) source.put({ id, name: 'new' });
      const loader = await inBatchFunction(() => loaderFor('id').clearAll());
      const during = loader.load(1);
      await settle();
      source.releaseAll();
      await earlier;
      expect([await during, await loader.load(2)]).toMatchObject([
        { name: 'new' },
        { name: 'new' },
      ]);
    });

    it('falls back on nothing older when the source is down', async () => {
      const { source, loaderFor } = users();
      await loaderFor('id').load(1);
      source.down = new Error('down');
      const loader = await inBatchFunction(() => loaderFor('id', { passthrough: true }).clearAll());
      expect(await failure(loader.load(1))).toBe(source.down);
    });

    it('covers lists and their rows', async () => {
      const { source, loaderFor } = posts();
      const loader = loaderFor('authorId');
      await loader.load(3);
      source.put({ id: 7, title: 'new' });
      source.put({ id: 8, authorId: 3 });
      await inBatchFunction(() => loader.clearAll());
      expect(await loader.load(3)).toMatchObject([{ title: 'new' }, { id: 8 }]);
    });
  });

  describe('prime', () => {
    it('stays in its loader, under every spelling of the value', async () => {
      const { cache, source, loaderFor } = users();
      const partial = { id: 1 };
      const loader = loaderFor('id').prime(1, partial).prime('1', { id: 1, second: true });
      expect(await loader.load('1')).toBe(partial);
      expect([cache.stats().size, source.calls.length]).toEqual([0, 0]);
      expect(Object.isFrozen(partial)).toBe(false);
      expect(await loaderFor('id').load(1)).toEqual(user(1));
      await cache.invalidateAll();
      expect(await loader.load(1)).toBe(partial);
    });

    it('lasts until clear or clearAll, for an error too', async () => {
      const error = new Error('primed');
      const loader = users().loaderFor('id').prime(1, { id: 1 }).prime(2, error);
      expect(await loader.clear('1').loadMany([1, 2])).toEqual([user(1), error]);
      expect(await loader.clearAll().load(2)).toEqual(user(2));
    });

    it('is not needed to share a row, which set does', async () => {
      const { cache, source, loaderFor } = users();
      const row = user(50);
      await cache.set(row);
      expect(await loaderFor('login').load('user50')).toBe(row);
      expect(source.calls).toEqual([]);
    });
  });

  describe('over time', () => {
    const refresh = { after: [100, 100], batchWait: 10, backoff: 50 };
    const fakeTime = () =>
      vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
    const pass = async (ms) => {
      await settle();
      vi.advanceTimersByTime(ms);
      await settle();
    };

    it('answers due entities at once, and refreshes them in a call per argument set', async () => {
      fakeTime();
      const { source, loaderFor } = users({ refresh: { ...refresh, batchSize: 3 } });
      const sets = ['en', 'fr', 'de'].map((locale) => ({ args: { locale } }));
      for (const read of sets) await loaderFor('id', read).loadMany([1, 2, 3]);
      source.calls.length = 0;
      source.put({ id: 1, name: 'new' });
      await pass(100);
      source.hold();
      for (const id of [1, 2, 3]) {
        for (const read of sets)
          expect((await loaderFor('id', read).load(id)).name).toBeUndefined();
      }
      await settle();
      expect(source.calls).toMatchObject(
        sets.map(({ args }) => ({ args, values: [1, 2, 3], reason: 'refresh' })),
      );
      source.releaseAll();
      await settle();
      expect(await loaderFor('login', sets[1]).load('user1')).toMatchObject({
        name: 'new',
        locale: 'fr',
      });
    });

    it('carries a rename and a deletion to every key', async () => {
      fakeTime();
      const { cache, source, loaderFor } = users({ refresh });
      const emails = ['user1@example.com', 'user2@example.com'];
      await loaderFor('email').loadMany(emails);
      source.put({ id: 1, login: 'renamed' });
      source.rows.delete(2);
      await pass(100);
      await loaderFor('email').loadMany(emails);
      await pass(10);
      expect(cache.peek('login', 'renamed').id).toBe(1);
      expect([cache.peek('login', 'user1'), cache.peek('id', 2)]).toEqual([undefined, undefined]);
    });

    it('serves the cached entity while refreshes fail', async () => {
      fakeTime();
      const { cache, source, loaderFor } = users({ refresh });
      const errors = [];
      cache.on('error', (error) => errors.push(error));
      const cached = await loaderFor('id').load(1);
      source.down = new Error('down');
      await pass(100);
      await loaderFor('id').load(1);
      await pass(10);
      expect(errors).toEqual([source.down]);
      expect(await loaderFor('id').load(1)).toBe(cached);
    });

    it('remembers a missing row until a refresh finds it', async () => {
      fakeTime();
      const { source, loaderFor } = users({ refresh, missingTtl: '1m' });
      for (const _ of range(1, 3)) expect(await loaderFor('id').load(99)).toBeNull();
      expect(source.calls).toHaveLength(1);
      source.put(user(99));
      await pass(100);
      expect(await loaderFor('id').load(99)).toBeNull();
      await pass(10);
      expect(await loaderFor('id').load(99)).toEqual(user(99));
      expect(source.calls.map((call) => call.reason)).toEqual(['miss', 'refresh']);
    });

    it('refreshes a list under its filter', async () => {
      fakeTime();
      const { source, loaderFor } = posts({ refresh });
      const page = () => loaderFor('authorId', { filter: { first: 2 } }).load(1);
      await page();
      source.rows.delete(1);
      await pass(100);
      expect(ids(await page())).toEqual([1, 2]);
      await pass(10);
      expect(ids(await page())).toEqual([2, 3]);
    });

    it.each([
      ['with passthrough', {}, { passthrough: true }],
      ['past blockAfter', { refresh: { ...refresh, blockAfter: 200 } }, {}],
    ])('asks the source %s, and falls back on the cache', async (_, options, read) => {
      fakeTime();
      const { cache, source, loaderFor } = users(options);
      cache.on('error', () => {});
      await loaderFor('id').load(1);
      source.put({ id: 1, name: 'new' });
      await pass(200);
      const fresh = await loaderFor('id', read).load(1);
      expect(fresh.name).toBe('new');
      source.down = new Error('down');
      await pass(200);
      expect(await loaderFor('id', read).loadMany([1, 2])).toEqual([fresh, source.down]);
      expect(cache.stats().staleServed).toBe(1);
    });

    it('merges the misses of several requests with batchWait', async () => {
      fakeTime();
      const { source, loaderFor } = users({ batchWait: 10 });
      const rows = [];
      for (const id of [1, 2, 3]) {
        rows.push(loaderFor('id', { context: { id } }).load(id));
        await pass(4);
      }
      expect(ids(await Promise.all(rows))).toEqual([1, 2, 3]);
      expect(source.asked).toEqual([[1, 2, 3]]);
    });

    it("keeps one request's bad value from failing the others in a merged call", async () => {
      fakeTime();
      const { source, loaderFor } = users({ batchWait: 10 });
      source.hold();
      const [good, bad] = [1, 'bad'].map((id) =>
        track(loaderFor('id', { context: { id } }).load(id)),
      );
      await pass(10);
      const error = new Error('malformed id');
      source.calls[0].fail(error);
      await settle();
      expect(source.asked).toEqual([[1, 'bad'], [1], ['bad']]);
      source.calls[1].release();
      source.calls[2].fail(error);
      await settle();
      expect([good.value, bad.error]).toEqual([user(1), error]);
    });
  });

  describe('for a non-unique key', () => {
    it('gives whole, frozen lists of the shared instances, and caches an empty one', async () => {
      const { source, loaderFor } = posts();
      const single = await loaderFor('id').load(5);
      const lists = await loaderFor('authorId').loadMany([2, 9]);
      expect(lists.map(ids)).toEqual([[5, 6], []]);
      expect(lists[0][0]).toBe(single);
      expect(() => lists[0].pop()).toThrow(TypeError);
      expect(await loaderFor('authorId').loadMany([2, 9])).toEqual(lists);
      expect(source.asked).toEqual([[5], [2, 9]]);
    });

    it('keeps a list per filter, and shifts no page when a row goes', async () => {
      const { source, loaderFor } = posts();
      const page = async (skip) =>
        ids(await loaderFor('authorId', { filter: { skip, first: 2 } }).load(1));
      expect(await Promise.all([page(0), page(2), page(0)])).toEqual([
        [1, 2],
        [3, 4],
        [1, 2],
      ]);
      expect(source.calls).toHaveLength(2);
      source.rows.delete(1);
      loaderFor('id').clear(1);
      expect([await page(0), await page(2)]).toEqual([[2, 3], [4]]);
    });

    it("clears every filter's list of one value, and no other value's", async () => {
      const { source, loaderFor } = posts();
      const filtered = loaderFor('authorId', { filter: { first: 5 } });
      const loader = loaderFor('authorId');
      const [, other] = await loader.loadMany([3, 2]);
      await filtered.load(3);
      source.put({ id: 8, authorId: 3 });
      loader.clear(3);
      expect(ids(await filtered.load(3))).toEqual([7, 8]);
      expect(ids(await loader.load(3))).toEqual([7, 8]);
      expect(await loader.load(2)).toBe(other);
    });
  });
});

import Original from 'dataloader';
import { buildASTSchema, concatAST, graphql, parse } from 'graphql';
import { createCache, createLoaders } from 'keyloader';
import DataLoader from 'keyloader/dataloader';
import { cacheTypeDefs, createSchemaCache } from 'keyloader/graphql';
import { describe, expect, it, vi } from 'vitest';
import { failure, gate, settle, track } from '../support/async.js';
import { ids, postCache, range, user, userCache } from '../support/source.js';
import { dropIns, inOrder } from './loaders.js';

const share = (cache, by, batch, options = {}) =>
  new DataLoader(batch, { ...options, shared: { cache, by } });

describe("the drop-in's batch function", () => {
  it("is asked in place of the cache's, on the loader", async () => {
    const { users, source } = userCache();
    const batch = vi.fn(async (values) => values.map((id) => user(id)));
    const loader = share(users, 'id', batch);
    await loader.load(1);
    expect(batch.mock.contexts).toEqual([loader]);
    expect(source.calls).toEqual([]);
  });

  it('is taken by position, and its row is stored under its own keys only', async () => {
    const { users } = userCache();
    const loader = share(users, 'login', async () => [user(2), user(1)]);
    expect(ids(await loader.loadMany(['user1', 'former-login']))).toEqual([2, 1]);
    expect(users.peek('login', 'user1').id).toBe(1);
    expect(users.peek('login', 'former-login')).toBeUndefined();
  });

  it.each([null, undefined])('says "no row" with %s, from a marker too', async (nothing) => {
    const { users, source } = userCache({ missingTtl: '1m' });
    const batch = inOrder(source, { missing: () => nothing });
    const loads = [share(users, 'id', batch).load(99), share(users, 'id', batch).load(99)];
    const others = settle().then(() => createLoaders(users).id.load(99));
    expect(await Promise.all(loads)).toStrictEqual([nothing, nothing]);
    expect(await share(users, 'id', batch).load(99)).toBe(nothing);
    expect([await others, await users.get('id', 99)]).toStrictEqual([null, null]);
    expect(source.calls).toHaveLength(1);
  });

  it.each([null, undefined])('says "no list" with %s, which others read as empty', async (none) => {
    const { posts } = postCache();
    const loader = share(posts, 'authorId', async () => [none]);
    expect([await loader.load(9), await loader.load(9)]).toStrictEqual([none, none]);
    expect(await posts.get('authorId', 9)).toEqual([]);
  });

  it('fails one value with an Error or a rejected promise in its place', async () => {
    const { users } = userCache({ missingTtl: '1m' });
    const error = new Error('no such user');
    const batch = async () => [error, Promise.resolve(user(2)), Promise.reject(error)];
    expect(await share(users, 'id', batch).loadMany([1, 2, 3])).toEqual([error, user(2), error]);
    expect(users.stats().size).toBe(1);
  });

  it('may give an array-like, or no promise', async () => {
    const { users } = userCache();
    expect(await share(users, 'id', async () => ({ 0: user(1), length: 1 })).load(1)).toEqual(
      user(1),
    );
    expect(await share(users, 'id', () => [user(2)]).load(2)).toEqual(user(2));
  });

  it('may sort its values in place', async () => {
    const { users } = userCache();
    const loader = share(users, 'id', async (values) => values.sort().map((id) => user(id)));
    expect(ids(await loader.loadMany([3, 1, 2]))).toEqual([3, 1, 2]);
  });

  it.each([
    ['too few results', async () => [user(1)], /1 results for 2 values/],
    ['no array', async () => undefined, /Return a promise of an array/],
    ['what is no row', async () => [1, 2], /User/],
  ])('gets a clear error for %s', async (_, batch, message) => {
    const { users } = userCache();
    const error = { code: 'BAD_BATCH_RESULT', message: expect.stringMatching(message) };
    expect(await share(users, 'id', batch).loadMany([1, 2])).toMatchObject([error, error]);
  });

  it('passes on what it throws at once', async () => {
    const error = new Error('thrown');
    const batch = () => {
      throw error;
    };
    expect(await failure(share(userCache().users, 'id', batch).load(1))).toBe(error);
  });

  it('may call clearAll, and so load every time, while other requests still hit', async () => {
    const { cache, source, loaderFor } = dropIns();
    const loader = share(cache, 'id', (values, call) => {
      loader.clearAll();
      return inOrder(source)(values, call);
    });
    await loaderFor('id').load(2);
    await loader.loadMany([1, 1]);
    source.put({ id: 1, name: 'new' });
    const reloaded = await loader.load(1);
    expect(reloaded.name).toBe('new');
    expect(await loaderFor('id').loadMany([1, 2])).toEqual([reloaded, user(2)]);
    expect(source.asked).toEqual([[2], [1], [1]]);
  });

  it('may load through another loader of the same cache', async () => {
    const { cache, loaderFor } = dropIns();
    const byId = loaderFor('id');
    const byLogin = share(cache, 'login', (logins) =>
      byId.loadMany(logins.map((login) => login.slice(4))),
    );
    expect(await byLogin.load('user1')).toBe(await byId.load(1));
  });

  it('gets id objects and composite values in the shape that they were given', async () => {
    class ObjectId {
      toString = () => 'abc';
    }
    const keys = { id: true, handle: { fields: ['org', 'name'] } };
    const cache = createCache({ name: 'Repo', keys, scope: 'global', ttl: 0 });
    const batch = vi.fn(async () => [{ id: 'abc', org: 1, name: 'a' }]);
    await share(cache, 'id', batch).load(new ObjectId());
    await share(cache, 'handle', batch).load([1, 'a']);
    await share(cache, 'handle', batch, { cacheKeyFn: JSON.stringify }).load({ org: 1, name: 'a' });
    expect(batch.mock.calls.map(([[value]]) => value)).toEqual([
      expect.any(ObjectId),
      [1, 'a'],
      { org: 1, name: 'a' },
    ]);
  });

  it.each([
    ['refreshes where the cache has none', false, 'login'],
    ["leaves a refresh to the cache's own", true, 'id'],
  ])('%s', async (_, cacheLoads, by) => {
    let time = 0;
    const { users, source } = userCache({
      ...(cacheLoads ? {} : { load: undefined }),
      refresh: { after: [10, 10], batchSize: 1 },
      now: () => time,
    });
    const batch = vi.fn(inOrder(source));
    await share(users, 'login', batch).load('user1');
    source.put({ id: 1, name: 'new' });
    time = 10;
    await share(users, 'login', batch).load('user1');
    await settle();
    expect(source.calls[1]).toMatchObject({ by, reason: 'refresh' });
    expect(batch).toHaveBeenCalledTimes(cacheLoads ? 1 : 2);
    expect(users.peek('id', 1).name).toBe('new');
  });
});

describe("dataloader's options beside shared", () => {
  it.each([
    ['its own', {}, { maxBatchSize: 2 }],
    ["the cache's", { maxBatchSize: 2 }, { maxBatchSize: 3 }],
  ])('count only misses towards %s maxBatchSize', async (_, cacheOptions, options) => {
    const { source, loaderFor } = dropIns(cacheOptions);
    await loaderFor('id').loadMany([2, 4]);
    await loaderFor('id', {}, options).loadMany(range(1, 7));
    expect(source.asked.slice(1)).toEqual([[1, 3], [5, 6], [7]]);
  });

  it('hold hits back for the misses of their tick, whatever maxBatchSize is', async () => {
    const { source, loaderFor } = dropIns();
    await loaderFor('id').loadMany([1, 2]);
    source.hold();
    const loader = loaderFor('id', {}, { maxBatchSize: 2 });
    const loads = [1, 2, 3].map((id) => track(loader.load(id)));
    await settle();
    expect(loads.map((load) => load.state)).toEqual(['pending', 'pending', 'pending']);
    source.releaseAll();
    await settle();
    expect(loads.map((load) => load.value.id)).toEqual([1, 2, 3]);
  });

  it.each([{ batch: false }, { maxBatchSize: 1 }])(
    'load and answer each value on its own with %o',
    async (options) => {
      const { source, loaderFor } = dropIns();
      source.hold();
      const loader = loaderFor('id', {}, options);
      const [slow, quick] = [track(loader.load(1)), loader.load(2)];
      await settle();
      expect(source.asked).toEqual([[1], [2]]);
      source.calls[1].release();
      expect([await quick, slow.state]).toEqual([user(2), 'pending']);
      source.releaseAll();
    },
  );

  it('send a batch when batchScheduleFn says', async () => {
    const { source, loaderFor } = dropIns();
    const { promise, open } = gate();
    const loader = loaderFor('id', {}, { batchScheduleFn: (send) => promise.then(send) });
    const first = loader.load(1);
    await settle();
    const second = loader.load(2);
    await settle();
    expect(source.calls).toEqual([]);
    open();
    await Promise.all([first, second]);
    expect(source.asked).toEqual([[1, 2]]);
  });

  it.each([{ cache: false }, { cacheMap: null }])(
    'turn off only prime with %o',
    async (options) => {
      const { cache, source, loaderFor } = dropIns();
      const cached = await loaderFor('id').load(1);
      const loader = loaderFor('id', {}, options).prime(1, { id: 1 });
      expect(await loader.load(1)).toBe(cached);
      expect(source.calls).toHaveLength(1);
      loader.clear(1);
      expect(cache.peek('id', 1)).toBeUndefined();
    },
  );

  it('keep only what is primed in a cacheMap, under the key as it was given', async () => {
    const cacheMap = new Map();
    const loader = dropIns().loaderFor('id', {}, { cacheMap }).prime('2', { id: 2 });
    expect(await loader.loadMany(['1', '2'])).toEqual([user(1), { id: 2 }]);
    expect([...cacheMap.keys()]).toEqual(['2']);
    loader.clearAll();
    expect(cacheMap.size).toBe(0);
  });

  it('prime and clear all that cacheKeyFn makes one key', async () => {
    const { source, loaderFor } = dropIns();
    const loader = loaderFor('login', {}, { cacheKeyFn: (login) => login.toLowerCase() });
    expect(await loader.prime('ADA', { id: 50 }).load('Ada')).toEqual({ id: 50 });
    await loader.load('user1');
    source.put({ id: 1, name: 'new' });
    expect((await loader.clear('USER1').load('user1')).name).toBe('new');
  });

  it('keep the name', () => {
    expect(dropIns().loaderFor('id', {}, { name: 'users' }).name).toBe('users');
  });

  it.each([
    [undefined, {}],
    [async () => [], { maxBatchSize: 0 }],
    [async () => [], { maxBatchSize: '5' }],
    [async () => [], { cacheMap: { get() {} } }],
    [async () => [], { cacheKeyFn: null }],
    [async () => [], { batchScheduleFn: 1 }],
  ])('are refused as dataloader refuses them: %o, %o', async (batch, options) => {
    expect(await failure(() => share(userCache().users, 'id', batch, options))).toStrictEqual(
      await failure(() => new Original(batch, options)),
    );
  });
});

describe('the shared option', () => {
  const { users } = userCache();

  it.each([
    [true, /shared must be an object/],
    [{ by: 'id' }, /shared\.cache must be what createCache\(\) returns/],
    [{ cache: new Map(), by: 'id' }, /shared\.cache must be/],
    [{ cache: users }, /id, login, email/],
    [{ cache: users, by: 'emial' }, /Did you mean "email"/],
    [{ cache: users, by: 'id', contxt: {} }, /Did you mean "context"/],
    [{ cache: users, by: 'id', signal: {} }, /signal must be an AbortSignal/],
  ])('is refused at once when it is wrong (%#)', (shared, message) => {
    expect(() => new DataLoader(async () => [], { shared })).toThrow(message);
  });

  it('refuses a filter on a unique key', async () => {
    const loader = dropIns().loaderFor('id', { filter: { first: 1 } });
    expect((await failure(loader.load(1))).message).toMatch(/User\.id is unique/);
  });

  it("takes a schema cache's type, and shares its entities with the directives", async () => {
    const { source } = userCache();
    const cache = createSchemaCache({ types: { User: { scope: 'global', load: source.load } } });
    const sdl = `type User { id: ID! @cacheKey, login: String! @cacheKey }
      type Query { user(id: ID!): User @cacheLoad }`;
    const schema = cache.apply(buildASTSchema(concatAST([cacheTypeDefs, parse(sdl)])), {
      guard: 'public',
    });
    await share(cache.type('User'), 'login', inOrder(source)).load('user1');
    const { data } = await graphql({ schema, source: '{ user(id: 1) { login } }' });
    expect(data.user.login).toBe('user1');
    expect(source.asked).toEqual([['user1']]);
  });

  it('works in a subclass, whatever that calls its fields', async () => {
    const { cache, source } = dropIns();
    class UserLoader extends DataLoader {
      shared = 'mine';
      _shared = 'mine';
      constructor() {
        super((values, call) => this.fetch(values, call), { shared: { cache, by: 'id' } });
      }
      fetch(values, call) {
        return inOrder(source)(values, call);
      }
      load(globalId) {
        return super.load(globalId.replace('User:', ''));
      }
    }
    const [row] = await new UserLoader().loadMany(['User:1']);
    expect(row).toBe(cache.peek('id', 1));
    new UserLoader().clear(1);
    expect(cache.peek('id', 1)).toBeUndefined();
  });
});

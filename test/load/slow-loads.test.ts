import { AsyncLocalStorage } from 'node:async_hooks';
import { createLoaders, keyValueTier } from 'keyloader';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { dropIns } from '../loader/loaders.js';
import { settle, track } from '../support/async.js';
import { elapse } from '../support/clock.js';
import { blog } from '../support/graphql.js';
import { user, userCache } from '../support/source.js';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

const withTier = () => ({ tier: keyValueTier(new Map(), { prefix: 'app', version: 1 }) });
const byCache = (read, options?) => () => {
  const { users, source } = userCache(options?.());
  return { cache: users, source, read: (id, given) => read(users, id, given) };
};
const FACES = {
  get: byCache((users, id, read) => users.get('id', id, read)),
  'get with a tier': byCache((users, id, read) => users.get('id', id, read), withTier),
  getMany: byCache(async (users, id, read) => {
    const [row] = await users.getMany('id', [id], read);
    return row instanceof Error ? Promise.reject(row) : row;
  }),
  createLoaders: byCache((users, id, read) => createLoaders(users, read).id.load(id)),
  'the drop-in'() {
    const { cache, source, loaderFor } = dropIns();
    return { cache, source, read: (id, read) => loaderFor('id', read).load(id) };
  },
  'a directive'() {
    const { cache, users, query } = blog({ signal: (context) => context.signal });
    const read = async (id, { context, signal }) => {
      const source = `{ user(id: ${id}) { id } }`;
      const { data, errors } = await query(source, {}, Object.assign(context, { signal }));
      return errors ? Promise.reject(errors[0]) : { id: Number(data.user.id) };
    };
    return { cache: cache.type('User'), source: users, read };
  },
};

describe.each(Object.entries(FACES))('a slow load, read by %s,', (_, setUp) => {
  /** The first of `names` begins a load of user 1, and the others join it. */
  async function slow(...names) {
    const { cache, source, read } = setUp();
    source.hold();
    const readers = {};
    const aborts = {};
    const arrive = async (name) => {
      aborts[name] = new AbortController();
      readers[name] = track(read(1, { context: { name }, signal: aborts[name].signal }));
      await settle();
    };
    for (const name of names) await arrive(name);
    const starters = () => source.calls.map(({ context }) => context.name).join('');
    const states = () => Object.values(readers).map(({ state }) => state);
    const finish = async (at, error?) => {
      source.calls[at][error ? 'fail' : 'release'](error);
      await settle();
    };
    return { cache, source, readers, aborts, arrive, starters, states, finish };
  }

  it('is begun again for its newest waiter after two seconds, and then after twice as long', async () => {
    const { starters } = await slow('a', 'b', 'c');
    for (const [ms, begun] of [
      [1999, 'a'],
      [1, 'ac'],
      [3999, 'ac'],
      [1, 'acb'],
      [8000, 'acbc'],
    ]) {
      await elapse(ms);
      expect(starters()).toBe(begun);
    }
  });

  it('is not begun again for the request that began it', async () => {
    const { source, read } = setUp();
    source.hold();
    const context = {};
    for (const _ of [1, 2]) {
      track(read(1, { context }));
      await elapse(5000);
    }
    expect(source.calls).toHaveLength(1);
  });

  it.each([0, 1])('serves all with the first answer, that of load %i', async (first) => {
    const { cache, source, states, finish } = await slow('a', 'b', 'c');
    await elapse(2000);
    await finish(first);
    expect(states()).toEqual(['resolved', 'resolved', 'resolved']);
    expect(cache.peek('id', 1)).toMatchObject({ id: 1 });
    expect(source.calls[0].signal.aborted).toBe(first === 1);
    await elapse(10_000);
    expect(source.calls).toHaveLength(2);
  });

  it.each(['is answered', 'aborts'])(
    'stores nothing of an extra load whose starter %s',
    async (how) => {
      const { cache, source, aborts, finish } = await slow('a', 'b');
      source.put({ id: 1, login: 'of another connection' });
      await elapse(2000);
      if (how === 'aborts') aborts.b.abort();
      await finish(0);
      await finish(1);
      expect([cache.peek('id', 1).login, source.calls[1].signal.aborted]).toEqual(['user1', true]);
    },
  );

  it("fails only an extra load's starter", async () => {
    const { states, finish } = await slow('a', 'b', 'c');
    await elapse(2000);
    await finish(1, new Error('down'));
    expect(states()).toEqual(['pending', 'pending', 'rejected']);
    await finish(0);
    expect(states()).toEqual(['resolved', 'resolved', 'rejected']);
  });

  it('gives an extra answer that an invalidation overtook to its starter alone', async () => {
    const { cache, states, finish } = await slow('a', 'b', 'c');
    await elapse(2000);
    cache.invalidate('id', 1);
    await finish(1);
    expect([states(), cache.peek('id', 1)]).toEqual([
      ['pending', 'pending', 'resolved'],
      undefined,
    ]);
  });

  it('passes over a waiter that has aborted', async () => {
    const { aborts, starters } = await slow('a', 'b', 'c');
    aborts.c.abort();
    await elapse(2000);
    expect(starters()).toBe('ab');
  });

  it('restarts for its newest waiter when its starter aborts', async () => {
    const { aborts, starters, states, finish } = await slow('a', 'b', 'c', 'd', 'e');
    for (const name of ['e', 'a']) aborts[name].abort();
    await settle();
    aborts.d.abort();
    await settle();
    expect(starters()).toBe('adc');
    await finish(2);
    expect(states()).toEqual(['rejected', 'resolved', 'resolved', 'rejected', 'rejected']);
  });
});

it("makes an extra load in its starter's AsyncLocalStorage state, of that request's values", async () => {
  const storage = new AsyncLocalStorage();
  const calls = [];
  const load = (ids) => {
    calls.push([storage.getStore(), ids]);
    return storage.getStore() === 'holder' ? ids.map((id) => user(id)) : new Promise(() => {});
  };
  const { users } = userCache({ load });
  const read = (name, ids) =>
    storage.run(name, (context = {}) => ids.map((id) => track(users.get('id', id, { context }))));
  const waiting = read('waiting', [1, 2, 3]);
  await settle();
  const holder = read('holder', [1, 3]);
  await elapse(2000);
  expect(calls).toEqual([
    ['waiting', [1, 2, 3]],
    ['holder', [1, 3]],
  ]);
  expect([...holder, ...waiting].map(({ value }) => value?.id)).toEqual([1, 3, 1, undefined, 3]);
});

it('gives no other waiter the answer of an extra load whose request has begun a transaction', async () => {
  const { users, source } = userCache({ bypass: (context) => context?.transaction });
  source.hold();
  const contexts = [{}, {}, {}];
  const reads = contexts.map((context) => track(users.get('id', 1, { context })));
  await settle();
  contexts[2].transaction = true;
  await elapse(2000);
  source.calls[1].release();
  await settle();
  expect(reads.map(({ state }) => state)).toEqual(['pending', 'pending', 'resolved']);
});

it('lets a waiter with no batch function of its own go on waiting', async () => {
  const { cache, source, loaderFor } = dropIns();
  source.hold();
  track(loaderFor('id').load(1));
  await settle();
  const read = track(cache.get('id', 1));
  await elapse(10_000);
  source.releaseAll();
  await settle();
  expect([read.value, source.calls.length]).toEqual([user(1), 1]);
});

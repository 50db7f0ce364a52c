import { getEventListeners } from 'node:events';
import { runInNewContext } from 'node:vm';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { failure, settle, track } from '../support/async.js';
import { elapse } from '../support/clock.js';
import { ids, postCache, range, user, userCache } from '../support/source.js';

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

describe('a batch function', () => {
  it('that awaits its own key fails at once saying so, and the key works afterwards', async () => {
    let recursive = true;
    const { users } = userCache({
      load: async ([id]) => [recursive ? await users.get('id', id) : user(id)],
    });
    const read = track(users.get('id', 1));
    await settle();
    expect(read.error.code).toBe('BAD_BATCH_RESULT');
    expect(read.error.message).toMatch(/needs its own answer/);
    recursive = false;
    expect(await users.get('id', 1)).toEqual(user(1));
  });

  it('may read the same cache by another key', async () => {
    const { users } = userCache({
      load: {
        id: async (values) => values.map((id) => user(id)),
        login: (logins) =>
          users.getMany(
            'id',
            logins.map((login) => Number(login.slice(4))),
          ),
      },
    });
    expect(await users.get('login', 'user1')).toBe(users.peek('id', 1));
  });

  it.each([undefined, { after: '10s' }])(
    'that takes its rows from the cache does not keep them from being reloaded (refresh: %j)',
    async (refresh) => {
      vi.useFakeTimers();
      let title = 'Old';
      const { posts } = postCache({
        ttl: '1m',
        refresh,
        load: {
          id: async (values) => values.map((id) => ({ id, title })),
          authorId: (authors) => Promise.all(authors.map(() => posts.getMany('id', [1]))),
        },
      });
      await posts.get('id', 1);
      title = 'New';
      for (const author of range(1, 12)) {
        await elapse(5000);
        await posts.get('authorId', author);
      }
      expect((await posts.get('id', 1)).title).toBe('New');
    },
  );

  it('that throws synchronously fails its readers, and is asked again', async () => {
    const thrown = new Error('no connection');
    const load = vi
      .fn(() => [user(1)])
      .mockImplementationOnce(() => {
        throw thrown;
      });
    const { users } = userCache({ load });
    expect(await failure(users.get('id', 1))).toBe(thrown);
    expect(await users.get('id', 1)).toEqual(user(1));
  });

  it.each([
    ['a plain array', () => [user(1)]],
    ['promises in an array', async () => [Promise.resolve(user(1))]],
    // biome-ignore lint/suspicious/noThenProperty: query builders are thenables
    ['a thenable', () => ({ then: (resolve) => resolve([user(1)]) })],
  ])('may return %s', async (_, load) => {
    expect(await userCache({ load }).users.get('id', 1)).toEqual(user(1));
  });

  it('that sorts its values in place gives each caller its own row or error', async () => {
    const denied = new Error('denied');
    const { users } = userCache({
      load: async (values) => values.sort().map((id) => (id === 2 ? denied : user(id))),
    });
    expect(await users.getMany('id', [3, 1, 2])).toEqual([user(3), user(1), denied]);
    expect(await users.getMany('id', [5, 4])).toEqual([user(5), user(4)]);
  });

  it('that sorts its values in place gives each caller its own list, or else a refusal', async () => {
    const listsOf = (rowOf) =>
      postCache({ load: async (values) => values.sort().map((id) => [rowOf(id)]) }).posts.getMany(
        'authorId',
        [2, 1],
      );
    expect((await listsOf((id) => ({ id, authorId: id }))).map(ids)).toEqual([[2], [1]]);
    const [unknowable] = await listsOf((id) => ({ id }));
    expect(unknowable.message).toMatch(/reordered its values in place.*Sort a copy/);
  });

  it('that empties its values, or changes its args, harms nobody', async () => {
    const { users } = userCache({
      load: async (values, { args }) => {
        args.locale = 'changed';
        return values.splice(0).map((id) => user(id));
      },
    });
    const args = { locale: 'fr' };
    expect(await users.getMany('id', [1, 2], { args })).toEqual([user(1), user(2)]);
    expect([args.locale, users.peek('id', 1, { args })]).toEqual(['fr', user(1)]);
  });

  it.each(['down', undefined, { status: 503 }])('may reject with %j', async (reason) => {
    const { users } = userCache({ load: () => Promise.reject(reason) });
    expect(await failure(users.get('id', 1))).toBe(reason);
    const [inPlace] = await users.getMany('id', [1]);
    expect(inPlace).toBeInstanceOf(Error);
    expect(inPlace.cause).toBe(reason);
  });
});

it('loads under fake timers without the clock moving', async () => {
  vi.useFakeTimers();
  expect(await userCache().users.get('id', 1)).toEqual(user(1));
});

it('keeps at most one listener on a signal that 100,000 reads share, and then none', async () => {
  const { signal } = new AbortController();
  const { users } = userCache({ load: async (values) => values.map((id) => ({ id })) });
  const reads = range(1, 100_000).map((id) => users.get('id', id, { signal }));
  expect(getEventListeners(signal, 'abort')).toHaveLength(1);
  await Promise.all(reads);
  expect(getEventListeners(signal, 'abort')).toHaveLength(0);
});

describe('rows', () => {
  const loaded = (row, options = {}) => userCache({ load: async () => [row()], ...options }).users;

  it('refuse assignment at any depth, so that no other request sees it', async () => {
    const row = await loaded(() => ({ id: 1, tags: [{ name: 'a' }] })).get('id', 1);
    expect(() => Object.assign(row, { name: 'b' })).toThrow(TypeError);
    expect(() => row.tags.push({})).toThrow(TypeError);
    expect(() => Object.assign(row.tags[0], { name: 'b' })).toThrow(TypeError);
  });

  it('are frozen inside even if they came with a frozen outside', async () => {
    const row = await loaded(() => Object.freeze({ id: 1, tags: [] })).get('id', 1);
    expect(Object.isFrozen(row.tags)).toBe(true);
  });

  it('are left alone with freeze: false, and keep the keys that they came with', async () => {
    const users = loaded(() => user(1), { freeze: false });
    const row = await users.get('id', 1);
    row.login = 'changed';
    expect(users.peek('login', 'user1')).toBe(row);
    users.invalidate('id', 1);
    expect(users.peek('login', 'user1')).toBeUndefined();
  });

  const cyclic = () => {
    const row = { id: 1, friends: [] };
    row.friends.push({ best: row });
    return row;
  };
  const deep = () => ({ id: 1, chain: range(1, 50_000).reduce((next) => ({ next }), {}) });

  it.each([
    ['cycles', cyclic],
    ['50,000 levels', deep],
    ['a Buffer', () => ({ id: 1, avatar: Buffer.from('png') })],
    ['a null prototype', () => Object.assign(Object.create(null), { id: 1 })],
  ])('with %s are frozen, and keep their instance when reloaded', async (_, make) => {
    const users = loaded(make);
    const row = await users.get('id', 1);
    expect(Object.isFrozen(row)).toBe(true);
    expect((await users.get('id', 1, { passthrough: true })) === row).toBe(true);
  });

  it('with getters have only those of their keys called', async () => {
    const users = loaded(() => ({
      get id() {
        return 1;
      },
      get lazyRelation() {
        throw new Error('must not be called');
      },
    }));
    const row = await users.get('id', 1);
    expect((await users.get('id', 1, { passthrough: true })) === row).toBe(false);
  });

  it('are frozen in depth, but for what they inherit', async () => {
    const inherited = Object.assign(Object.create(null), { defaults: {} });
    const own = { id: 1, tags: [{ name: 'a' }] };
    await loaded(() => Object.assign(Object.create(inherited), own)).get('id', 1);
    expect([own.tags[0], inherited.defaults].map(Object.isFrozen)).toEqual([true, false]);
  });

  it("with a message are rows, and another realm's errors are failures", async () => {
    const items = [{ id: 1, message: 'hello', stack: 'a' }, runInNewContext('new Error()')];
    const { users } = userCache({ load: async () => items });
    const [row, error] = [users.get('id', 1), failure(users.get('id', 2))];
    expect(await row).toBe(items[0]);
    expect(await error).toBe(items[1]);
  });
});

describe('ids', () => {
  it('that the driver gives as strings match numbers and bigints, to the last digit', async () => {
    const rows = ['7', '9007199254740992', '9007199254740993'].map((id) => ({ id }));
    const { users } = userCache({ load: async () => rows });
    expect(await users.getMany('id', [7, 2 ** 53, 2n ** 53n + 1n])).toEqual(rows);
  });

  it('that are upper-case UUIDs are a KEY_MISMATCH, which ignoreCase mends', async () => {
    const row = { id: 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11' };
    const upper = row.id.toUpperCase();
    const cacheWith = (id) => userCache({ keys: { id }, load: async () => [row] }).users;
    expect((await failure(cacheWith(true).get('id', upper))).code).toBe('KEY_MISMATCH');
    const users = cacheWith({ ignoreCase: true });
    expect(await users.get('id', upper)).toBe(row);
    users.invalidate('id', upper);
    expect(users.peek('id', row.id)).toBeUndefined();
  });

  const odd = [
    '__proto__',
    'constructor',
    '',
    '\0',
    '\0g',
    '\0s',
    'a\0b',
    '\ud800',
    '\udc00',
    '\ufffd',
  ];

  it('such as __proto__, the empty string, NUL and lone surrogates are ordinary text', async () => {
    const { users } = userCache({
      scope: (context) => context,
      load: async (values, { scope, args }) => values.map((id) => ({ id, scope, args })),
    });
    const reads = odd.flatMap((scope) => odd.map((name) => ({ scope, args: { [name]: 1 } })));
    for (const _ of ['cold', 'warm']) {
      for (const { scope, args } of reads) {
        const rows = await users.getMany('id', odd, { context: scope, args });
        expect(JSON.stringify(rows)).toBe(JSON.stringify(odd.map((id) => ({ id, scope, args }))));
      }
    }
    expect(users.stats()).toMatchObject({ size: odd.length ** 3, hits: odd.length ** 3 });
  });
});

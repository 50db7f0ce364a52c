import { AsyncLocalStorage } from 'node:async_hooks';
import { createCache } from 'keyloader';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { failure, settle, track } from '../support/async.js';
import { range, user, userCache } from '../support/source.js';

afterEach(() => vi.useRealTimers());

describe('one instance', () => {
  it('gives the same object by every key, after one source call', async () => {
    const { users, source } = userCache();
    const byEmail = await users.get('email', 'User1@Example.COM');
    expect(byEmail).toEqual(user(1));
    expect(await users.get('login', 'user1')).toBe(byEmail);
    for (const id of [1, '1', 1n]) expect(await users.get('id', id)).toBe(byEmail);
    expect(source.asked).toEqual([['user1@example.com']]);
  });

  it('ends overlapping cold loads by different keys on one object', async () => {
    const { users, source } = userCache();
    const [a, b] = await Promise.all([users.get('id', 1), users.get('login', 'user1')]);
    expect(source.calls).toHaveLength(2);
    expect(a).toBe(b);
  });

  it.each([
    ['first', [1, 0]],
    ['last', [0, 1]],
  ])('keeps the row of the load begun later, when that lands %s', async (_, order) => {
    const { users, source } = userCache();
    source.hold();
    const earlier = users.get('id', 1);
    await settle();
    source.put({ id: 1, name: 'newer' });
    const later = users.get('login', 'user1');
    await settle();
    for (const call of order) {
      source.calls[call].release();
      await settle();
    }
    await earlier;
    expect(users.peek('id', 1)).toBe(await later);
    expect(users.peek('id', 1).name).toBe('newer');
  });

  it('keeps the cached object when a reload is equal, but not for a class instance', async () => {
    const row = () => ({ id: 1, at: new Date(5), bytes: Buffer.from('a'), tags: [{ a: 1 }] });
    class Model {
      id = 1;
    }
    for (const [make, same] of [
      [row, true],
      [() => new Model(), false],
      [() => ({ id: 1, nested: new Model() }), false],
    ]) {
      const { users } = userCache({ load: async () => [make()], freeze: false });
      const first = await users.get('id', 1);
      expect((await users.get('id', 1, { passthrough: true })) === first).toBe(same);
    }
  });
});

describe('one load', () => {
  it('makes one call for 100 concurrent requests', async () => {
    const { users, source } = userCache();
    const results = await Promise.all(
      range(1, 100).map((request) => users.getMany('id', [1, 2, 3], { context: { request } })),
    );
    expect(source.asked).toEqual([[1, 2, 3]]);
    expect(new Set(results.flat()).size).toBe(3);
    expect(users.stats()).toMatchObject({ misses: 300, joins: 297, loads: 1, loadedKeys: 3 });
  });

  it('puts a batch together from the batches in flight', async () => {
    const { users, source } = userCache();
    source.hold();
    for (const from of [1, 6, 11]) users.getMany('id', range(from, from + 4), { context: {} });
    await settle();
    const late = Promise.all([users.getMany('id', [4, 9]), users.getMany('id', [1, 7])]);
    await settle();
    source.releaseAll();
    expect((await late).flat()).toEqual([4, 9, 1, 7].map((id) => user(id)));
    expect(source.calls).toHaveLength(3);
  });

  it('asks only for what is neither cached nor in flight, once each, within maxBatchSize', async () => {
    const { users, source } = userCache({ maxBatchSize: 2 });
    await users.get('id', 1);
    const rows = await users.getMany('id', [1, 2, '2', 3, 1, 4, 99]);
    expect(rows.map((row) => row?.id)).toEqual([1, 2, 2, 3, 1, 4, undefined]);
    expect(source.asked).toEqual([[1], [2, 3], [4, 99]]);
  });

  it('batches reads that are a few promise jobs apart', async () => {
    const { users, source } = userCache();
    await Promise.all([
      users.get('id', 1),
      Promise.resolve()
        .then()
        .then(() => users.get('id', 2)),
    ]);
    expect(source.asked).toEqual([[1, 2]]);
  });
});

describe('resolve and peek', () => {
  it('resolve gives a promise for a miss and the entity itself for a hit', async () => {
    const { users } = userCache();
    const miss = users.resolve('id', 1);
    expect(miss).toBeInstanceOf(Promise);
    const row = await miss;
    expect(users.resolve('login', 'user1')).toBe(row);
  });

  it('peek neither loads, counts nor saves an entry from eviction', async () => {
    const { users, source } = userCache({ maxEntries: 2, eviction: 'lru' });
    expect(users.peek('id', 1)).toBeUndefined();
    await users.getMany('id', [1, 2]);
    expect(users.peek('id', 1)).toEqual(user(1));
    await users.get('id', 3);
    expect(users.peek('id', 1)).toBeUndefined();
    expect(source.calls).toHaveLength(2);
    expect(users.stats().hits).toBe(0);
  });
});

describe('errors', () => {
  it('shares a failure among all who wait, and loads again next time', async () => {
    const { users, source } = userCache({ missingTtl: '1m' });
    const down = new Error('down');
    source.down = down;
    const reads = [users.get('id', 1, { context: {} }), users.get('id', 1, { context: {} })];
    for (const read of reads.map(failure)) expect(await read).toBe(down);
    source.down = undefined;
    expect(await users.get('id', 1)).toEqual(user(1));
    expect(users.stats()).toMatchObject({ loads: 2, loadErrors: 1 });
  });

  it('fails only the key whose place holds an Error', async () => {
    const denied = new Error('denied');
    const { users } = userCache({ missingTtl: '1m', load: async () => [user(1), denied, null] });
    expect(await users.getMany('id', [1, 2, 3])).toEqual([user(1), denied, null]);
    expect(users.peek('id', 2)).toBeUndefined();
  });

  it("keeps one request's malformed id from failing another's in the same tick", async () => {
    const { users } = userCache({
      load: async (values) => values.map((id) => user(Number(BigInt(id)))),
    });
    const bad = failure(users.get('id', 'x', { context: { request: 1 } }));
    const good = users.get('id', 2, { context: { request: 2 } });
    expect(await bad).toBeInstanceOf(SyntaxError);
    expect(await good).toEqual(user(2));
  });

  it('times a hung load out, aborts its signal, frees its keys and ignores its answer', async () => {
    vi.useFakeTimers();
    const { users, source } = userCache({ loadTimeout: '2s' });
    source.hold();
    const read = track(users.get('id', 1));
    await settle();
    await vi.advanceTimersByTimeAsync(1999);
    expect(read.state).toBe('pending');
    await vi.advanceTimersByTimeAsync(1);
    expect(read.error).toMatchObject({ code: 'LOAD_TIMEOUT' });
    expect(source.calls[0].signal.aborted).toBe(true);
    source.releaseAll();
    await settle();
    expect(users.peek('id', 1)).toBeUndefined();
    expect(await users.get('id', 1)).toEqual(user(1));
  });
});

describe("the caller's context and cancellation", () => {
  function withStorage() {
    const storage = new AsyncLocalStorage();
    const seen = [];
    const made = userCache({
      load: (values, call) => {
        seen.push(storage.getStore());
        return made.source.load(values, call);
      },
    });
    const readAs = (name, id, signal) =>
      storage.run(name, () => made.users.get('id', id, { context: name, signal }));
    return { ...made, seen, readAs };
  }

  it('runs each load in the context and storage of the caller who began it', async () => {
    const { source, seen, readAs } = withStorage();
    await Promise.all([readAs('A', 1), readAs('B', 2)]);
    expect(seen).toEqual(['A', 'B']);
    expect(source.calls.map((call) => call.context)).toEqual(['A', 'B']);
  });

  it("restarts a waiter's load in its own context when the caller who began it aborts", async () => {
    const { source, seen, readAs } = withStorage();
    const controller = new AbortController();
    source.hold();
    const a = track(readAs('A', 1, controller.signal));
    await settle();
    const b = readAs('B', 1);
    source.stopHolding();
    controller.abort();
    expect(source.calls[0].signal.aborted).toBe(true);
    expect(await b).toEqual(user(1));
    expect(a.error).toBe(controller.signal.reason);
    expect(source.calls[1].context).toBe('B');
    expect(seen).toEqual(['A', 'B']);
  });

  it('restarts that of a waiter in the same transaction, if the abort comes before the batch goes', async () => {
    const { users, source } = userCache({ bypass: () => true });
    const [controller, context] = [new AbortController(), {}];
    const first = failure(users.get('id', 1, { context, signal: controller.signal }));
    const waiter = users.get('id', 1, { context });
    controller.abort('gone');
    expect([await first, await waiter]).toEqual(['gone', user(1)]);
    expect(source.asked).toEqual([[1]]);
  });

  it('goes on with a load when only a waiter, or one of two who began it, aborts', async () => {
    const { users, source } = userCache();
    const [first, waiter] = [new AbortController(), new AbortController()];
    source.hold();
    const reads = [
      users.get('id', 1, { signal: first.signal }),
      users.get('id', 2, { signal: new AbortController().signal }),
      users.get('id', 2, { signal: waiter.signal, context: {} }),
    ].map(track);
    await settle();
    first.abort();
    waiter.abort();
    await settle();
    expect(reads.map((read) => read.state)).toEqual(['rejected', 'pending', 'rejected']);
    expect(source.calls[0].signal.aborted).toBe(false);
    source.releaseAll();
    await settle();
    expect(reads[1].value).toEqual(user(2));
  });

  it('calls no source for a read that aborts before its batch goes, or that came aborted', async () => {
    const { users, source } = userCache();
    const controller = new AbortController();
    const read = failure(users.getMany('id', [1, 2], { signal: controller.signal }));
    controller.abort('gone');
    expect(await read).toBe('gone');
    expect(await failure(users.get('id', 1, { signal: controller.signal }))).toBe('gone');
    await settle();
    expect(source.calls).toEqual([]);
  });
});

describe('scopes and argument sets', () => {
  it('gives two tenants who ask for id 1 at once their own rows', async () => {
    const { users } = userCache({
      scope: (context) => context.tenant,
      batchWait: 1,
      load: async (values, { scope }) => values.map((id) => user(id, { tenant: scope })),
    });
    const read = (tenant) => users.get('id', 1, { context: { tenant } });
    for (const _ of ['cold', 'warm']) {
      const rows = await Promise.all([read('a'), read('b')]);
      expect(rows.map((row) => row.tenant)).toEqual(['a', 'b']);
    }
    expect(users.stats().loads).toBe(2);
  });

  it.each([undefined, { context: {} }, { context: { tenant: null } }])(
    'refuses a read with no scope: %j',
    async (read) => {
      const { users } = userCache({ scope: (context) => context.tenant });
      expect(await failure(users.get('id', 1, read))).toMatchObject({ code: 'NO_SCOPE' });
    },
  );

  it('keeps an entry per argument set, compared by content', async () => {
    const { users, source } = userCache();
    const fr = await users.get('id', 1, { args: { locale: 'fr', width: 2 } });
    const args = { width: 2, locale: 'fr', unset: undefined };
    expect(await users.get('login', 'user1', { args })).toBe(fr);
    const plain = await users.get('id', 1);
    expect(plain).not.toBe(fr);
    expect(await users.get('id', 1, { args: {} })).toBe(plain);
    expect(source.calls.map((call) => call.args)).toEqual([{ locale: 'fr', width: 2 }, {}]);
  });

  it('loads with the arguments as they were at the call', async () => {
    const { users } = userCache();
    const args = { locale: 'en' };
    const english = users.get('id', 1, { args });
    args.locale = 'fr';
    const french = users.get('id', 1, { args });
    expect([(await english).locale, (await french).locale]).toEqual(['en', 'fr']);
  });
});

describe('bypass', () => {
  const inTransaction = { context: { transaction: true } };
  const make = () => userCache({ bypass: (context) => context.transaction });

  it('batches reads, but reads, joins and stores nothing shared', async () => {
    const { users, source } = make();
    await users.get('id', 1);
    source.hold();
    const outside = users.get('id', 2);
    await settle();
    source.put({ id: 1, name: 'uncommitted' });
    const inside = users.getMany('id', [1, 2, 3, 3], inTransaction);
    await settle();
    const other = users.get('id', 3);
    await settle();
    source.calls[2].release();
    expect((await inside)[0].name).toBe('uncommitted');
    expect([users.peek('id', 1), users.peek('id', 3)]).toEqual([user(1), undefined]);
    expect(users.peek('id', 1, inTransaction)).toBeUndefined();
    source.releaseAll();
    await Promise.all([outside, other]);
    expect(source.asked).toEqual([[1], [2], [1, 2, 3], [3]]);
  });

  it('makes set only invalidate', async () => {
    const { users } = make();
    await users.get('id', 1);
    users.set(user(1, { name: 'uncommitted' }), inTransaction);
    expect(users.peek('id', 1)).toBeUndefined();
  });
});

describe('kinds of key', () => {
  const member = { id: 7, orgId: 1, handle: 'Ann', title: 'Hello World', address: { zip: '10' } };
  function memberCache() {
    const asked = [];
    const members = createCache({
      name: 'Member',
      scope: 'global',
      keys: {
        id: true,
        handle: { fields: ['orgId', 'handle'], ignoreCase: true },
        zip: { fields: ['address.zip'], normalize: (zip) => String(BigInt(zip)) },
        slug: { extract: (row) => row.title.toLowerCase().replace(' ', '-') },
        nickname: true,
      },
      load: async (values) => {
        asked.push(...values);
        return [member];
      },
    });
    return { members, asked };
  }

  it('finds one entity by composite, nested, normalized and derived keys', async () => {
    const { members, asked } = memberCache();
    expect(await members.get('handle', { orgId: '1', handle: 'ANN' })).toBe(member);
    expect(members.peek('handle', [1, 'ann'])).toBe(member);
    expect(members.peek('zip', '0010')).toBe(member);
    expect(members.peek('slug', 'hello-world')).toBe(member);
    expect(asked).toEqual([{ orgId: '1', handle: 'ann' }]);
  });

  it('fails a value that normalize refuses alone, before it reaches a batch', async () => {
    const { members, asked } = memberCache();
    const [bad, good] = await members.getMany('zip', ['ten', '010']);
    expect(bad).toMatchObject({ code: 'BAD_KEY', cause: expect.any(SyntaxError) });
    expect(good).toBe(member);
    expect(asked).toEqual(['10']);
  });

  it('leaves rows with a null value out of that index', async () => {
    const { users, source } = userCache();
    source.put({ id: 1, email: null });
    source.put({ id: 2, email: null });
    await users.getMany('id', [1, 2]);
    expect(users.stats().size).toBe(2);
    expect(users.peek('email', 'null')).toBeUndefined();
  });
});

describe('close', () => {
  it('fails the loads in flight and later calls, and frees the entries', async () => {
    const { users, source } = userCache();
    await users.get('id', 1);
    source.hold();
    const inFlight = track(users.get('id', 2));
    await settle();
    const gathering = track(users.get('id', 3));
    await users.close();
    await settle();
    expect([inFlight.error.code, gathering.error.code]).toEqual(['CLOSED', 'CLOSED']);
    expect(source.calls[1].signal.aborted).toBe(true);
    expect((await failure(users.get('id', 1))).code).toBe('CLOSED');
    expect((await failure(users.invalidate('id', 1))).code).toBe('CLOSED');
    expect(users.stats().size).toBe(0);
    await users.close();
  });
});

import { createCache, createLoaders, keyValueTier } from 'keyloader';
import DataLoader from 'keyloader/dataloader';
import { instrument } from 'keyloader/otel';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { sdk } from '../otel/sdk.js';
import { collectGarbage, failure, gate, settle } from '../support/async.js';
import { elapse } from '../support/clock.js';
import { range, userCache } from '../support/source.js';

afterEach(() => vi.useRealTimers());

/** A cache, and a batch function whose answers count its calls, unless `answer` gives others. */
function keyless(options = {}, answer?) {
  const calls = [];
  const source = { waitsFor: undefined };
  const batch = async (keys, call) => {
    const count = calls.push({ ...call, keys: [...keys] });
    const results = keys.map((key) => (answer ? answer(key, call) : count));
    await source.waitsFor;
    return results;
  };
  const load = { tier: batch, rank: batch };
  const cache = createCache({ name: 'Answers', scope: 'global', load, ...options });
  const errors = [];
  cache.on('error', (error) => errors.push(error));
  /** Each is a request's own. Only loaders have the name `own`. */
  const loader = (own = {}, shared = {}) =>
    new DataLoader(batch, { ...own, shared: { cache, by: 'own', context: {}, ...shared } });
  const asked = () => calls.map(({ keys }) => keys);
  return { cache, calls, asked, source, loader, errors };
}

describe('sharing', () => {
  it('keeps apart each name, scope, argument set and filter, and an invalidation reaches all of one name', async () => {
    const { cache, loader } = keyless({ scope: (context) => context.tenant });
    const context = { tenant: 'a' };
    const reads = [
      () => cache.get('rank', 1, { context }),
      () => cache.get('tier', 1, { context }),
      () => cache.get('tier', 1, { context: { tenant: 'b' } }),
      () => cache.get('tier', 1, { context, args: { on: 1 } }),
      () => cache.get('tier', 1, { context, filter: { on: 1 } }),
      () => loader({ name: 'apart' }, { by: 'tier', context }).load(1),
    ];
    const all = async () => {
      const answers = [];
      for (const read of reads) answers.push(await read());
      return answers;
    };
    expect([await all(), await all()]).toEqual([range(1, 6), range(1, 6)]);
    expect(await loader({}, { by: 'tier', context }).load(1)).toBe(2);
    await cache.invalidate('tier', 1);
    expect(await all()).toEqual([1, ...range(7, 11)]);
    expect(await failure(cache.get('tier', 1))).toMatchObject({ code: 'NO_SCOPE' });
  });

  it('tells the batch function its name, scope, args, filter and context', async () => {
    const { calls, loader } = keyless({ scope: (context) => context.tenant });
    const read = { context: { tenant: 'a' }, args: { locale: 'fr' }, filter: { first: 2 } };
    await loader({}, read).load(1);
    expect(calls).toMatchObject([{ ...read, by: 'own', scope: 'a' }]);
  });

  it('neither reads nor stores in a transaction', async () => {
    const { loader } = keyless({ bypass: (context) => context?.inTransaction });
    const inside = () => loader({}, { context: { inTransaction: true } }).load(1);
    const outside = () => loader().load(1);
    expect([await inside(), await outside(), await inside(), await outside()]).toEqual([
      1, 2, 3, 2,
    ]);
  });

  it('lets a request wait for the load of another', async () => {
    const { cache, loader, asked } = keyless();
    await Promise.all([loader().load({ a: 1 }), loader().loadMany([{ a: 1 }, { a: 2 }])]);
    expect([asked(), cache.stats().joins]).toEqual([[[{ a: 1 }], [{ a: 2 }]], 1]);
  });

  it('merges the misses of one name within batchWait', async () => {
    vi.useFakeTimers();
    const { loader, asked } = keyless({ batchWait: 10 });
    const reads = [loader().load(1), loader({}, { by: 'other' }).load(2)];
    await elapse(5);
    reads.push(loader().load(3));
    await elapse(5);
    expect([await Promise.all(reads), asked()]).toEqual([
      [1, 2, 1],
      [[1, 3], [2]],
    ]);
  });

  it('gives createLoaders a loader for each name in load', async () => {
    const { cache } = keyless();
    const loaders = createLoaders(cache);
    expect(Object.keys(loaders)).toEqual(['tier', 'rank']);
    expect([await loaders.tier.load([1]), await cache.get('tier', [1])]).toEqual([1, 1]);
  });

  it("keeps no request's context, loader or key object", async () => {
    const { cache, loader, calls } = keyless(
      { refresh: { after: '10s' }, perRequest: 'copy' },
      () => ({}),
    );
    const request = async () => {
      const context = {};
      const [own, key] = [loader({ cacheKeyFn: ({ id }) => id }, { context }), { id: 1, context }];
      await own.load(key);
      return [context, own, key].map((each) => new WeakRef(each));
    };
    const held = [...(await request()), ...(await request())];
    calls.length = 0;
    await collectGarbage();
    expect([held.filter((each) => each.deref()), cache.stats().size]).toEqual([[], 1]);
  });
});

describe('keys', () => {
  it('stores no answer for one that its caller has changed during the load', async () => {
    const { cache } = keyless();
    const started = gate();
    const pages = async (keys) => {
      started.open();
      await settle();
      return keys.map(({ page }) => page);
    };
    const shared = () => ({ cache, by: 'pages', context: {} });
    const load = (key) =>
      new DataLoader(pages, { shared: shared(), cacheKeyFn: JSON.stringify }).load(key);
    const key = { page: 1 };
    const first = load(key);
    await started.promise;
    key.page = 2;
    expect([await first, await load({ page: 1 })]).toEqual([2, 1]);
  });

  it('are invalidated in every spelling, however long they are', async () => {
    const { cache } = keyless();
    const ids = range(1, 300);
    await cache.get('tier', { ids });
    await cache.invalidate('tier', { ids: ids.map(String) });
    expect(cache.peek('tier', { ids })).toBeUndefined();
  });

  it('tells apart all that differ, and gives each to the batch function', async () => {
    const long = 'x'.repeat(20_000);
    const keys = [
      ...[0, 1, '1', 1n, -1, 1.5, 2 ** 30, `${2 ** 30}`, NaN, '', 'a', 'A', '\0on1:1', true, false],
      ...[
        [],
        {},
        [1],
        ['1'],
        [[1]],
        [null],
        { a: 1 },
        { a: null },
        { a: { b: 1 } },
        ['a', 'b'],
        ['ab'],
      ],
      ...[new Date(1), new Date(2), Buffer.from('a'), Buffer.from('b'), `${long}a`, `${long}b`],
    ];
    const { loader, asked } = keyless({}, (key) => ({ key }));
    for (const _ of ['misses', 'hits'])
      expect(await loader().loadMany(keys)).toEqual(keys.map((key) => ({ key })));
    expect(asked()).toEqual([keys]);
  });

  it('compares by content, whatever becomes of the object', async () => {
    const { cache, asked } = keyless();
    const key = { a: 1, b: [2] };
    const reading = cache.get('tier', key);
    key.b.push(3);
    expect([await reading, await cache.get('tier', { b: [2], a: 1 })]).toEqual([1, 1]);
    expect(asked()).toEqual([[{ a: 1, b: [2] }]]);
  });

  const UUID = '0a0b0c0d-1111-2222-3333-444455556666';
  it.each([
    [1, '1'],
    [1n, '01'],
    [-5, '-5'],
    [2 ** 30, `${2 ** 30}`],
    ['Ada', 'ADA'],
    [UUID, UUID.replaceAll('-', '').toUpperCase()],
    [
      { org: 1, logins: ['Ada'] },
      { logins: ['ada'], org: '1' },
    ],
  ])('drops %o and %o by either', async (...spellings) => {
    const { cache } = keyless();
    for (const spelling of spellings) {
      await cache.getMany('tier', [...spellings, 'other']);
      await cache.invalidate('tier', spelling);
      expect([cache.stats().size, cache.peek('tier', 'other')]).toEqual([1, 1]);
    }
  });

  class Id {
    constructor(public text) {}
    toString() {
      return this.text;
    }
  }

  it.each([
    ['an instance', new Id('a'), 'BAD_KEY', /^Answers.own: the key holds .*Id.*cacheKeyFn/],
    ['one inside', { id: new Id('a') }, 'BAD_KEY', /cacheKeyFn/],
    ['a function', { pick() {} }, 'BAD_KEY', /a function.*cacheKeyFn/],
    ['a Set', new Set([1]), 'BAD_KEY', /Set.*cacheKeyFn/],
    ['a symbol as a name', { [Symbol('gt')]: 1 }, 'BAD_KEY', /symbol.*cacheKeyFn/],
    ['a huge one', 'x'.repeat(70_000), 'LIMIT', /64 KiB/],
  ])('refuses %s, and serves its neighbour', async (_, key, code, message) => {
    const answers = await keyless().loader().loadMany([key, 1]);
    expect(answers).toMatchObject([{ code, message: expect.stringMatching(message) }, 1]);
  });

  it.each([
    ['text', String],
    ['an object', ({ text }) => ({ text })],
  ])(
    'takes any key whose cacheKeyFn gives %s, and passes it on as it is',
    async (_, cacheKeyFn) => {
      const { loader, calls } = keyless();
      const key = new Id('a');
      expect(await loader({ cacheKeyFn }).loadMany([key, new Id('a')])).toEqual([1, 1]);
      expect(calls[0].keys.map((each) => each === key)).toEqual([true]);
      expect(await loader({ cacheKeyFn }).load(new Id('a'))).toBe(1);
      loader({ cacheKeyFn }).clear(new Id('a'));
      expect(await loader({ cacheKeyFn }).load(key)).toBe(2);
    },
  );

  it('throws what a cacheKeyFn throws, and refuses what it gives if that is no data', async () => {
    const { loader } = keyless();
    expect(() => loader({ cacheKeyFn: JSON.parse }).load('{')).toThrow(SyntaxError);
    const unmemoized = loader({ cacheKeyFn: JSON.parse, cache: false });
    expect(await failure(unmemoized.load('{'))).toBeInstanceOf(SyntaxError);
    for (const cacheKeyFn of [() => undefined, (key) => new Id(key)])
      expect(await failure(loader({ cacheKeyFn }).load(1))).toMatchObject({ code: 'BAD_KEY' });
  });
});

describe('results', () => {
  const RESULTS = [null, undefined, 0, '', false, 7n, NaN, [], [1, [null]], { a: { b: 1 } }];
  const OBJECTS = [new Date(1), new Map([[1, { a: 1 }]]), new Set([1]), Buffer.from('ab')];

  it.each([undefined, 'copy'])(
    'keeps one of every sort, with perRequest: %s',
    async (perRequest) => {
      const all = [...RESULTS, ...OBJECTS];
      const copy = (at) =>
        Buffer.isBuffer(all[at]) ? Buffer.from(all[at]) : structuredClone(all[at]);
      const { loader, calls } = keyless({ perRequest }, copy);
      for (const _ of ['misses', 'hits'])
        expect(await loader().loadMany([...all.keys()])).toEqual(all);
      expect(calls).toHaveLength(1);
    },
  );

  it('gives get a null for undefined', async () => {
    const { cache } = keyless({}, () => undefined);
    expect([await cache.get('tier', 1), cache.resolve('tier', 1)]).toEqual([null, null]);
  });

  it("lets no request change another's", async () => {
    const make = () => [Buffer.from('a'), [{ tags: [] }], new Map()];
    const { loader } = keyless({}, (at) => make()[at]);
    for (const _ of ['misses', 'hits', 'hits']) {
      const [bytes, rows, map] = await loader().loadMany([0, 1, 2]);
      expect([bytes, rows, map]).toEqual(make());
      bytes.fill(0);
      expect(() => rows[0].tags.push(1)).toThrow(TypeError);
      expect(() => map.set(1, 1)).toThrow(TypeError);
    }
  });

  it('fails only the key that has an Error, and does not keep that', async () => {
    const error = new Error('no such team');
    const { loader, asked } = keyless({}, (key) => (key === 1 ? error : key));
    for (const _ of [1, 2]) expect(await loader().loadMany([1, 2])).toEqual([error, 2]);
    expect(asked()).toEqual([[1, 2], [1]]);
  });

  it.each([
    ['a function', () => () => 1],
    ['a function inside', () => [{ deep: { more() {} } }]],
    ['a promise inside', () => ({ count: Promise.resolve(1) })],
  ])('refuses %s', async (_, answer) => {
    const { cache, loader } = keyless({}, answer);
    expect(await failure(loader().load(1))).toMatchObject({
      code: 'BAD_BATCH_RESULT',
      message: expect.stringMatching(/^Answers.own: .* would share. Give plain data/),
    });
    expect(cache.stats().size).toBe(0);
  });

  it('refuses too few, and a fromRow that throws, in words that fit', async () => {
    const few = keyless({ load: { tier: () => [] } }).cache.get('tier', 1);
    expect((await failure(few)).message).toMatch(/0 results for 1 .* null where there is none/);
    const perRequest = { toRow: (row) => row, fromRow: JSON.parse };
    const { cache } = keyless({ perRequest }, () => ({}));
    expect((await failure(cache.get('tier', 1))).message).toMatch(/perRequest.fromRow threw/);
  });
});

describe('invalidation', () => {
  const DROPS = {
    clear: ({ loader }) => loader().clear({ id: 1 }),
    clearAll: ({ loader }) => loader().clearAll(),
    invalidate: ({ cache }) => cache.invalidate('own', { id: '1' }),
    invalidateAll: ({ cache }) => cache.invalidateAll(),
    'a name that nothing has used': ({ cache }) => cache.invalidate('onw', { id: 1 }),
  };

  describe.each([undefined, JSON.stringify])('with the cacheKeyFn %o', (cacheKeyFn) => {
    it.each(Object.keys(DROPS))('by %s is not undone by a slow load', async (how) => {
      const made = keyless();
      const loader = () => made.loader({ cacheKeyFn });
      const slow = gate();
      made.source.waitsFor = slow.promise;
      const early = loader().load({ id: 1 });
      await settle();
      DROPS[how]({ ...made, loader });
      const late = loader().load({ id: 1 });
      await settle();
      slow.open();
      expect([await early, await late, await loader().load({ id: 1 })]).toEqual([1, 2, 2]);
    });
  });

  it('drops one key by its cache key, and the whole name by anything else', async () => {
    const { cache, loader } = keyless();
    await cache.get('tier', 1);
    await loader({ cacheKeyFn: JSON.stringify }).loadMany([[1], [2], [3]]);
    await cache.invalidate('own', '[1]');
    expect(cache.stats().size).toBe(3);
    await cache.invalidate('own', [2]);
    expect([cache.stats().size, cache.peek('tier', 1)]).toEqual([1, 1]);
  });

  it.each(['clear', 'invalidate'])(
    'by %s reaches a name that is read both with a cacheKeyFn and without',
    async (how) => {
      const { cache, loader } = keyless();
      const own = loader({ cacheKeyFn: JSON.stringify }, { by: 'tier' });
      await Promise.all([own.load([1]), cache.get('tier', [1])]);
      await (how === 'clear' ? own.clear([1]) : cache.invalidate('tier', [1]));
      expect(cache.stats().size).toBe(0);
    },
  );

  it('drops everything for a key that is none, and says so', async () => {
    const { cache, loader, errors } = keyless();
    await cache.get('tier', 1);
    loader().clear(undefined);
    await settle();
    expect(cache.stats().size).toBe(0);
    expect(errors[0].message).toMatch(
      /which key changed.*every cached answer.*key that was loaded/,
    );
  });
});

describe('bounds and time', () => {
  it('keeps an answer, a null too, for the ttl', async () => {
    vi.useFakeTimers();
    const { cache } = keyless({ ttl: '1s' }, (key) => key || null);
    await cache.getMany('tier', [0, 1]);
    await elapse(999);
    expect([cache.peek('tier', 0), cache.peek('tier', 1)]).toEqual([null, 1]);
    await elapse(1);
    expect([cache.peek('tier', 0), cache.peek('tier', 1)]).toEqual([undefined, undefined]);
  });

  it.each([
    [{ ttl: 0 }, 0],
    [{ maxEntries: 3 }, 3],
    [{ maxBytes: 45_000 }, 4],
    [{ maxBytes: 45_000, sizeOf: (answer) => answer.length * 2 }, 2],
  ])('holds all names together within %o', async (options, size) => {
    const { cache } = keyless(options, () => 'x'.repeat(10_000));
    for (const by of ['tier', 'rank']) await cache.getMany(by, range(1, 5));
    expect(cache.stats().size).toBe(size);
  });

  async function refreshed(read) {
    for (const wait of [2000, 50]) {
      await read();
      await elapse(wait);
    }
  }

  it("refreshes with a loader's own function", async () => {
    vi.useFakeTimers();
    const { loader, calls } = keyless({ refresh: { after: '1s' } });
    await refreshed(() => loader().load({ id: 1 }));
    expect(calls[1]).toMatchObject({ reason: 'refresh', keys: [{ id: 1 }] });
    expect(await loader().load({ id: 1 })).toBe(2);
  });

  class Key {
    id = 1;
  }

  it.each([
    ['refreshes plain data', () => ({ id: 1 }), 2],
    ['leaves an instance to expire', () => new Key(), 1],
  ])('with a cacheKeyFn %s, which its owner changes after a hit', async (_, make, loads) => {
    vi.useFakeTimers();
    const { cache, loader, calls } = keyless({ refresh: { after: '1s' } }, ({ id }) => id);
    await refreshed(async () => {
      const key = make();
      await loader({ cacheKeyFn: ({ id }) => id }).load(key);
      key.id = 2;
    });
    expect([cache.peek('own', 1), calls.length]).toEqual([1, loads]);
  });

  it('audits hits, and drops a wrong one', async () => {
    let tier = 1;
    const { cache, loader, errors } = keyless({ audit: { share: 1, grace: 0 } }, () => ({ tier }));
    const read = () => loader({ cacheKeyFn: JSON.stringify }).load([1]);
    for (const _ of [1, 2]) await read().then(settle);
    expect([cache.stats().audits, errors]).toEqual([1, []]);
    tier = 2;
    await read();
    await expect
      .poll(() => errors[0]?.message, { interval: 2 })
      .toMatch(/a cached answer .*"tier"/);
    expect(await read()).toEqual({ tier: 2 });
  });
});

describe('a batch function that reads a cache', () => {
  it('loses its answer with the row that it read', async () => {
    const { users, source } = userCache();
    const { loader } = keyless({}, async (id) => (await users.get('id', id)).login);
    await loader().load(1);
    await loader().load(2);
    source.put({ id: 1, login: 'ada' });
    source.put({ id: 2, login: 'unreported' });
    await users.invalidate('id', 1);
    expect(await loader().loadMany([1, 2])).toEqual(['ada', 'user2']);
  });

  it('loses its row with the answer that it read, at any depth', async () => {
    let tier = 1;
    const { cache, loader } = keyless({}, (key, { by }) =>
      by === 'own' ? tier : loader().load(key),
    );
    const load = (ids) =>
      Promise.all(ids.map(async (id) => ({ id, tier: await cache.get('rank', [id]) })));
    const { users } = userCache({ load });
    expect(await users.get('id', 1)).toBe(await users.get('id', 1));
    tier = 2;
    loader().clear(['1']);
    expect(await users.get('id', 1)).toEqual({ id: 1, tier: 2 });
  });

  it('is not stored if it reads what its request has primed', async () => {
    const { cache, loader } = keyless({}, (key, { by, context }) =>
      by === 'own' ? 'committed' : context.own.load(key),
    );
    const read = (own) => cache.get('tier', 1, { context: { own } });
    const both = [read(loader().prime(1, 'mine')), read(loader())];
    expect(await Promise.all(both)).toEqual(['mine', 'committed']);
    expect(cache.peek('tier', 1)).toBe('committed');
  });

  it('is stored if it reads what it has primed itself', async () => {
    const { cache, loader } = keyless({}, (key) => loader().prime(key, 'made').load(key));
    expect([await cache.get('tier', 1), cache.peek('tier', 1)]).toEqual(['made', 'made']);
  });
});

describe("the dataloader package's behaviour", () => {
  it('divides misses by maxBatchSize, and calls the function on its loader', async () => {
    const { cache } = keyless();
    const batch = vi.fn(async (keys) => keys);
    const loader = new DataLoader(batch, { maxBatchSize: 2, shared: { cache, by: 'own' } });
    expect(await loader.loadMany([1, 2, 1, 3])).toEqual([1, 2, 1, 3]);
    expect(batch.mock.calls.map(([keys]) => keys)).toEqual([[1, 2], [3]]);
    expect(batch.mock.contexts[0]).toBe(loader);
    expect(() => loader.load(null)).toThrow(TypeError);
  });

  it('sends each batch of a batchScheduleFn when that says, and apart', async () => {
    const { loader, asked } = keyless();
    const due = [];
    const own = loader({ batchScheduleFn: (send) => due.push(send) });
    const loads = [2, 3].map((other) => {
      const answers = own.loadMany([1, other]);
      due.pop()();
      return answers;
    });
    expect(asked()).toEqual([[1, 2], [3]]);
    expect((await Promise.all(loads)).flat()).toEqual([1, 1, 1, 2]);
  });

  it('primes over nothing that the loader has given, until that is cleared, and for nobody else', async () => {
    const { loader } = keyless();
    for (const _ of ['a miss', 'a hit']) {
      const own = loader();
      const loading = own.load([1]);
      expect(await own.prime([1], 'primed').load([1])).toBe(await loading);
    }
    for (const clear of [(own) => own.clear([1]), (own) => own.clearAll()]) {
      const own = loader();
      await own.load([1]);
      expect(await clear(own).prime([1], 'primed').load([1])).toBe('primed');
      expect(await loader().load([1])).not.toBe('primed');
    }
  });

  it('primes in place of a failure, which drops nothing, and of what only others have loaded', async () => {
    const { cache, loader, source } = keyless();
    await loader().load(1);
    const own = loader();
    const down = gate();
    source.waitsFor = down.promise;
    const failed = failure(own.load(2));
    await settle();
    down.fail(new Error('down'));
    expect([(await failed).message, cache.stats().size]).toEqual(['down', 1]);
    for (const key of [1, 2]) expect(await own.prime(key, 'primed').load(key)).toBe('primed');
  });
});

describe('what it shows', () => {
  it('counts each name, and gives OpenTelemetry its metrics and spans', async () => {
    const { cache, loader } = keyless();
    const { providers, values, spans } = sdk();
    instrument(cache, providers);
    for (const _ of [1, 2, 3]) await loader().loadMany([1, 2]);
    await cache.get('tier', 1);
    expect(cache.stats().names).toEqual({
      tier: { hits: 0, misses: 1, droppedBy: [] },
      rank: { hits: 0, misses: 0, droppedBy: [] },
      own: { hits: 4, misses: 2, droppedBy: [] },
    });
    expect(await values()).toMatchObject({
      'hits Answers': 4,
      'size Answers': 3,
      'load.batch_size Answers own miss': { sum: 2 },
    });
    const names = spans().map(({ name }) => name);
    expect(names).toEqual(['keyloader.load Answers.own', 'keyloader.load Answers.tier']);
  });
});

describe('misuse', () => {
  it('refuses rows in any order, as come from whoever has forgotten keys', async () => {
    const { cache } = keyless({ load: { id: () => [{ id: 1 }, { id: 2 }] } });
    const [second] = await cache.getMany('id', ['2', '1']);
    expect(second.message).toMatch(/another order than its keys.*declare keys: \{ id: true \}/);
    expect(await cache.getMany('id', ['1', '2'])).toEqual([{ id: 1 }, { id: 2 }]);
  });

  it.each([
    [{ tier: keyValueTier(new Map(), { prefix: 'app', version: 1 }) }, /no keys cannot have tier/],
    [{ writer: { save() {}, remove() {} } }, /no keys cannot have writer/],
    [{ aggregates: {} }, /no keys cannot have aggregates/],
    [{ connections: {} }, /no keys cannot have connections/],
    [{ missingTtl: '1s' }, /no keys cannot have missingTtl/],
    [{ ttl: () => 1 }, /a function as ttl/],
    [{ load: () => [] }, /a load that has no names/],
    [{ load: { tier: 1 } }, /load.tier must be a function/],
    [{ feed: { link() {} } }, /the feed itself/],
    [{ keys: undefined }, /keys/],
  ])('refuses the options %#', (options, message) => {
    expect(() => keyless(options)).toThrow(message);
  });

  it.each(['set', 'invalidateEntity', 'save', 'remove', 'update', 'flush', 'on'])(
    'refuses %s, which is for rows',
    async (method) => {
      const { cache } = keyless();
      const given = { on: ['change', () => {}], remove: ['tier', 1], update: ['tier', 1, String] };
      const error = await failure(() => cache[method](...(given[method] ?? [{ id: 1 }])));
      expect(error.message).toMatch(/^Answers has no keys.*declare keys/);
    },
  );

  it('refuses a loader with no name, a name with no function, and names without end', async () => {
    const { cache, loader } = keyless();
    expect(() => loader({}, { by: undefined })).toThrow(/by must be a name for the loader/);
    expect((await failure(cache.get('teir', 1))).message).toMatch(/no batch function.*load.teir/);
    expect(() => range(1, 10_000).map((n) => cache.peek(`n${n}`, 1))).toThrow(/10000 names/);
  });
});

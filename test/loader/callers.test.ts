import { AsyncLocalStorage } from 'node:async_hooks';
import { createCache } from 'keyloader';
import DataLoader from 'keyloader/dataloader';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { gate, settle } from '../support/async.js';
import { elapse } from '../support/clock.js';

afterEach(() => vi.useRealTimers());

const answers = (options = {}) => createCache({ name: 'Answers', scope: 'global', ...options });

describe.each([undefined, {}])('one loader with the context %j, in one tick', (context) => {
  const storage = new AsyncLocalStorage();
  const loaderOn = (cache, batches = []) =>
    new DataLoader(
      async (keys) => {
        batches.push([storage.getStore(), ...keys]);
        return keys.map(() => storage.getStore());
      },
      { shared: { cache, by: 'seen', context } },
    );

  it('gives each tenant its own answer, and a batch of its own', async () => {
    const batches = [];
    const loader = loaderOn(answers({ scope: () => storage.getStore() }), batches);
    const tenants = ['a', 'b', 'a', 'b'];
    const loads = tenants.map((tenant, at) => storage.run(tenant, () => loader.load(at >> 1)));
    expect(await Promise.all(loads)).toEqual(tenants);
    expect(batches.sort()).toEqual([
      ['a', 0, 1],
      ['b', 0, 1],
    ]);
  });

  it.each([
    ['inside', 'outside'],
    ['outside', 'inside'],
  ])('keeps a read %s a transaction from one %s', async (...places) => {
    const loader = loaderOn(answers({ bypass: () => storage.getStore() === 'inside' }));
    const loads = places.map((place) => storage.run(place, () => loader.load(1)));
    expect(await Promise.all(loads)).toEqual(places);
  });
});

it.each([{ tenant: 'b' }, { transaction: true }])(
  "stores no refresh by a loader whose request has turned to %j, though the refresh's context has not",
  async (change) => {
    vi.useFakeTimers();
    const cache = answers({
      scope: ({ tenant }) => tenant,
      bypass: ({ transaction }) => transaction,
      refresh: { after: [100, 100], context: (tenant) => ({ tenant }) },
    });
    const read = (context) =>
      new DataLoader(async () => [{ ...context }], { shared: { cache, by: 'seen', context } }).load(
        1,
      );
    await read({ tenant: 'a' });
    await elapse(100);
    const context = { tenant: 'a' };
    await read(context);
    Object.assign(context, change);
    await elapse(1000);
    expect([cache.stats().refreshes, await read({ tenant: 'a' })]).toEqual([1, { tenant: 'a' }]);
  },
);

describe('a loader that is not shared, between two that are', () => {
  function application() {
    const app = { cache: answers(), name: 'Old' };
    app.request = () => {
      const shared = { cache: app.cache, context: {} };
      const user = new DataLoader(async (ids) => ids.map(() => app.name), {
        shared: { ...shared, by: 'user' },
      });
      const middle = new DataLoader((ids) => user.loadMany(ids));
      const badge = new DataLoader(
        async (ids) => {
          await Promise.all([middle.loadMany(ids), middle.load(9)]);
          return middle.loadMany(ids);
        },
        { shared: { ...shared, by: 'badge' } },
      );
      return { user, middle, badge };
    };
    return app;
  }

  it.each([
    ['is new', () => {}, 'Old'],
    ['has loaded other keys', ({ middle }) => middle.load(2), 'Old'],
    ['remembers the key', ({ middle }) => middle.load(1), undefined],
    ['was primed', ({ middle }) => middle.prime(1, 'Old'), undefined],
  ])('leaves no stale answer if it %s', async (_, before, stored) => {
    const app = application();
    const first = app.request();
    await before(first);
    expect([await first.badge.load(1), app.cache.peek('badge', 1)]).toEqual(['Old', stored]);
    app.name = 'New';
    app.request().user.clear(1);
    expect(await app.request().badge.load(1)).toBe('New');
  });

  it('stores what a batch function has primed itself', async () => {
    const cache = answers();
    const middle = new DataLoader(async (ids) => ids);
    const load = ([id]) => middle.prime(id, 'Primed').loadMany([id]);
    await new DataLoader(load, { shared: { cache, by: 'outer' } }).load(1);
    expect(cache.peek('outer', 1)).toBe('Primed');
  });

  it('stores nothing of a batch that another has begun', async () => {
    const { promise, open } = gate();
    const cache = answers();
    const middle = new DataLoader(async (ids) => ids, {
      batchScheduleFn: (send) => promise.then(send),
    });
    const outer = new DataLoader((ids) => middle.loadMany(ids), { shared: { cache, by: 'outer' } });
    const loads = [middle.load(1), outer.load(2)];
    await settle();
    open();
    expect([await Promise.all(loads), cache.peek('outer', 2)]).toEqual([[1, 2], undefined]);
  });
});

it.each([
  ['passes it on', (answer) => answer],
  ['takes it for no row', (answer) => answer.catch(() => null)],
])("keeps a nested read's abort from those who joined a load that %s", async (_, take) => {
  const cache = answers();
  const held = gate();
  const badge = (signal?) => {
    const shared = { cache, context: {} };
    const user = new DataLoader(() => held.promise.then(() => ['Ada']), {
      shared: { ...shared, by: 'user', signal },
    });
    return new DataLoader(async ([id]) => [await take(user.load(id))], {
      shared: { ...shared, by: 'badge' },
    });
  };
  const leaving = new AbortController();
  const first = badge(leaving.signal)
    .load(1)
    .catch(() => null);
  await settle();
  const second = badge().load(1);
  await settle();
  leaving.abort();
  expect(await first).toBeNull();
  held.open();
  expect(await second).toBe('Ada');
});

describe('a global answer that reads a scoped one', () => {
  function application() {
    const [products, errors] = [answers(), []];
    products.on('error', ({ message }) => errors.push(message));
    const prices = answers({
      name: 'Price',
      scope: ({ tenant }) => tenant,
      load: { price: (_, { scope }) => [`for ${scope}`] },
    });
    const read = (context, inner) =>
      new DataLoader(async ([id]) => [await prices.get('price', id, { context: inner })], {
        shared: { cache: products, by: 'product', context },
      }).load(1);
    return { products, errors, read };
  }

  it.each([true, false])(
    "is kept to its caller's, where its loader has the context: %s",
    async (hasContext) => {
      const { errors, read } = application();
      const ask = (context) => read(hasContext ? context : undefined, context);
      const together = await Promise.all([ask({ tenant: 'a' }), ask({ tenant: 'b' })]);
      expect([...together, await ask({ tenant: 'c' })]).toEqual(['for a', 'for b', 'for c']);
      expect(errors).toEqual([
        expect.stringMatching(/read Price in its caller's scope.*Give Answers that scope/),
      ]);
    },
  );

  it('is stored if it names a scope of its own', async () => {
    const { products, errors, read } = application();
    await read({ tenant: 'a' }, { tenant: 'list' });
    expect([products.peek('product', 1), errors]).toEqual(['for list', []]);
  });
});

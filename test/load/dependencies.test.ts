import { createCache, createLoaders, keyValueTier } from 'keyloader';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { gate, settle, track } from '../support/async.js';
import { elapse } from '../support/clock.js';
import { reviewCache } from '../support/reviews.js';
import { range } from '../support/source.js';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

const sum = (rows) => rows.reduce((total, row) => total + row.stars, 0);
/** Ways to a number that review 6, the only one of shop 3, bears on. */
const READS = {
  'an entity': async (reviews, read) => (await reviews.get('id', 6, read)).stars,
  'a loader': async (reviews, read) => (await createLoaders(reviews, read).id.load(6)).stars,
  'a peek': async (reviews, read) =>
    (reviews.peek('id', 6, read) ?? (await reviews.get('id', 6, read))).stars,
  'a list': async (reviews, read) => sum(await reviews.get('shopId', 3, read)),
  'a page': async (reviews, read) => (await reviews.get('page', 3, read)).edges[0].node.stars,
  'a count': async (reviews, read) =>
    3 + 2 * (await reviews.get('count', 3, { ...read, filter: { minStars: 5 } })),
};

/** A cache whose one row has what `work` gives. While `slow` is set, its loads wait for that. */
function derived(work, options = {}) {
  const made = { loads: 0, slow: undefined };
  made.cache = createCache({
    name: 'Shop',
    scope: 'global',
    keys: { id: true },
    async load([id], { context }) {
      made.loads++;
      const value = await work({ context });
      await made.slow;
      return [{ id, value }];
    },
    ...options,
  });
  made.value = async (read?) => (await made.cache.get('id', 1, read)).value;
  return made;
}

function shopOver(way, reviewOptions = {}, options = {}) {
  const { reviews, table } = reviewCache({ immutable: true, ...reviewOptions });
  const shop = derived((read) => way(reviews, read), options);
  const rate = (id = 6) => reviews.invalidateEntity(table.put({ id, stars: 5 }));
  return { reviews, table, shop, rate };
}

describe.each(Object.entries(READS))('an answer that was worked out from %s', (_, way) => {
  it.each(['missed', 'hit'])('goes with what it %s, and with nothing else', async (how) => {
    const { reviews, shop, rate } = shopOver(way);
    if (how === 'hit') await way(reviews);
    await shop.value();
    rate(1);
    expect([await shop.value(), shop.loads]).toEqual([3, 1]);
    rate();
    expect([await shop.value(), await shop.value(), shop.loads]).toEqual([5, 5, 2]);
  });

  it('goes though that has been evicted', async () => {
    const { reviews, shop, rate } = shopOver(way, { maxEntries: 2, eviction: 'lru' });
    await shop.value();
    await reviews.getMany('id', [1, 2]);
    expect([reviews.peek('id', 6), await shop.value(), shop.loads]).toEqual([undefined, 3, 1]);
    rate();
    expect(await shop.value()).toBe(5);
  });

  it('takes with it what was worked out from it in turn', async () => {
    const { shop, rate } = shopOver(way);
    const mall = derived(() => shop.value(), { name: 'Mall' });
    await mall.value();
    await shop.cache.invalidate('id', 2);
    expect([await mall.value(), mall.loads]).toEqual([3, 1]);
    rate();
    expect(await mall.value()).toBe(5);
  });

  it('is not stored if that changes during its load, and a later reader loads again', async () => {
    const { shop, rate } = shopOver(way);
    const { promise, open } = gate();
    shop.slow = promise;
    const early = shop.value({ context: {} });
    await settle();
    rate();
    const late = shop.value({ context: {} });
    open();
    expect([await early, await late, await shop.value()]).toEqual([3, 5, 5]);
  });

  it.each([
    ['a longer ttl', { ttl: '1h' }],
    ['reads that renew it', { expireAfter: 'access' }],
    ['a clock of its own', { ttl: '1h', now: () => Date.now() + 1e9 }],
  ])('expires with that, despite %s', async (_, options) => {
    const { reviews, table, shop } = shopOver(way, { ttl: '10s' }, options);
    await way(reviews);
    table.put({ id: 6, stars: 5 });
    await elapse(5000);
    await shop.value();
    await elapse(4999);
    expect([await shop.value(), shop.loads]).toEqual([3, 1]);
    await elapse(1);
    expect(await shop.value()).toBe(5);
  });

  it.each([
    ['has no ttl', { ttl: 0 }],
    ['is too large', { maxBytes: 10 }],
  ])('is not stored if that %s', async (_, options) => {
    const { shop } = shopOver(way, options);
    expect([await shop.value(), shop.cache.stats().size]).toEqual([3, 0]);
  });

  it("is for its own request alone if that was a transaction's", async () => {
    const { table, shop } = shopOver(way, { bypass: (context) => context?.transaction });
    table.put({ id: 6, stars: 5 });
    table.held = true;
    const inside = shop.value({ context: { transaction: true } });
    await settle();
    const outside = shop.value({ context: {} });
    table.put({ id: 6, stars: 3 });
    table.release();
    expect([await inside, await outside, await shop.value()]).toEqual([5, 3, 3]);
  });

  it('stays out of the tier', async () => {
    const store = new Map();
    const tier = keyValueTier(store, { prefix: 'app', version: 1 });
    const { shop } = shopOver(way, {}, { tier });
    await shop.value();
    await settle();
    expect([...store.values()].filter((text) => text.includes('value'))).toEqual([]);
    expect(shop.cache.stats().size).toBe(1);
  });

  it.each(['invalidateAll', 'close'])('goes at %s() of that cache', async (method) => {
    const { reviews, shop } = shopOver(way);
    const causes = [];
    shop.cache.on('change', ({ cause }) => causes.push(cause));
    await shop.value();
    await reviews[method]();
    expect([shop.cache.stats(), causes]).toMatchObject([
      { size: 0, bytes: 0 },
      ['load', 'invalidate'],
    ]);
  });
});

it('asks the source through every cache under passthrough', async () => {
  const { table, shop } = shopOver(READS['an entity']);
  await shop.value();
  table.put({ id: 6, stars: 5 });
  expect(await shop.value({ passthrough: true })).toBe(5);
});

it.each([
  [0, 0],
  ['1m', 1],
])('remembers that there was no row as long as missingTtl %s allows', async (missingTtl, size) => {
  const { reviews, table } = reviewCache({ missingTtl });
  const shop = derived(async () => (await reviews.get('id', 99))?.stars ?? 0);
  expect([await shop.value(), shop.cache.stats().size]).toEqual([0, size]);
  reviews.invalidateEntity(table.put({ id: 99, shopId: 4, stars: 5 }));
  expect(await shop.value()).toBe(5);
});

it.each([
  ['failed', { load: () => Promise.reject(new Error('down')) }, undefined],
  ['was aborted', {}, AbortSignal.abort()],
])('stores no stand-in for a read that %s', async (_, options, signal) => {
  const { reviews } = reviewCache(options);
  const shop = derived(() => reviews.get('id', 6, { signal }).catch(() => 'unknown'));
  expect([await shop.value(), shop.cache.stats().size]).toEqual(['unknown', 0]);
});

it('stores an answer whose rows evicted each other as they arrived', async () => {
  const { reviews, table } = reviewCache({ maxEntries: 2 });
  const shop = derived(async () => sum(await reviews.getMany('id', range(1, 6))));
  expect([await shop.value(), await shop.value(), shop.loads]).toEqual([18, 18, 1]);
  table.put({ id: 1, stars: 5 });
  reviews.invalidate('id', 1);
  expect(await shop.value()).toBe(20);
});

it('gives a row that is passed on only its own marks, and a changed copy those of its load', async () => {
  const load = {
    id: (ids) => ids.map((id) => ({ id, team: 'red' })),
    async team() {
      const [same, other] = await users.getMany('id', [1, 2]);
      await users.get('id', 3);
      return [same, { ...other, seen: 3 }];
    },
  };
  const keys = { id: true, team: { unique: false, immutable: true } };
  const users = createCache({ name: 'User', scope: 'global', keys, load });
  await users.get('team', 'red');
  users.invalidate('id', 3);
  expect([1, 2].filter((id) => users.peek('id', id))).toEqual([1]);
});

it('keeps a row that shows another of its type out of the tier, whose records have only their own marks', async () => {
  const tier = () => keyValueTier(store, { prefix: 'app', version: 1 });
  const [store, names] = [new Map(), { 1: 'Ada', 2: 'Bob' }];
  const start = () => {
    const load = async ([id]) => [
      { id, name: names[id], boss: id === 2 ? (await users.get('id', 1)).name : null },
    ];
    const keys = { id: true };
    const users = createCache({ name: 'User', scope: 'global', keys, load, tier: tier() });
    return users;
  };
  const [a, b] = [start(), start()];
  for (const users of [a, b]) await users.get('id', 2).finally(settle);
  names[1] = 'Eve';
  await b.invalidate('id', 1);
  expect((await b.get('id', 2)).boss).toBe('Eve');
});

it('keeps it out of the tier too if its batch also gives the row that it shows', async () => {
  const names = { 1: 'Ada', 2: 'Bob' };
  const rowOf = async (id) => {
    const boss = id === 2 ? (await users.get('id', 1)).name : null;
    return { id, name: names[id], boss };
  };
  const users = createCache({
    name: 'User',
    scope: 'global',
    keys: { id: true },
    load: (ids) => Promise.all(ids.map(rowOf)),
    tier: keyValueTier(new Map(), { prefix: 'app', version: 1 }),
  });
  await users.getMany('id', [1, 2]).finally(settle);
  names[1] = 'Eve';
  await users.invalidate('id', 1);
  expect((await users.get('id', 2)).boss).toBe('Eve');
});

it('counts the marks against maxBytes, and frees them with the last answer', async () => {
  const { reviews } = reviewCache();
  const load = async (ids) => {
    await reviews.getMany('id', range(1, 6));
    return ids.map((id) => ({ id }));
  };
  const { cache } = derived(undefined, { load, sizeOf: () => 1 });
  await cache.getMany('id', [1, 2]);
  const { bytes } = cache.stats();
  expect(bytes).toBeGreaterThan(1000);
  cache.invalidate('id', 1);
  expect(cache.stats().bytes).toBe(bytes - 1);
  cache.invalidate('id', 2);
  expect(cache.stats().bytes).toBe(0);
});

it("takes another type's report as the excuse of an answer under audit", async () => {
  const { shop, rate } = shopOver(READS['an entity'], {}, { audit: { share: 1, grace: 0 } });
  const errors = [];
  shop.cache.on('error', (error) => errors.push(error));
  await shop.value();
  track(shop.value());
  rate();
  await elapse(1000);
  expect([errors, shop.cache.stats().audits]).toEqual([[], 1]);
});

describe.each(['id', 'shopId', 'count'])('a reload by %s of what was read', (by) => {
  const value = by === 'id' ? 6 : 3;
  const READ_BY = { id: 'an entity', shopId: 'a list', count: 'a count' };
  const filter = by === 'count' ? { minStars: 5 } : undefined;

  it('drops the answer if it finds a change, and only then', async () => {
    const { reviews, table } = reviewCache();
    const shop = derived((read) => READS[READ_BY[by]](reviews, read));
    const reload = () => reviews.get(by, value, { passthrough: true, filter });
    await shop.value();
    await reload();
    expect([await shop.value(), shop.loads]).toEqual([3, 1]);
    table.put({ id: 6, stars: 5 });
    await reload();
    expect(await shop.value()).toBe(5);
  });
});

it("drops an answer whose row a list's reload finds changed, or its own finds gone", async () => {
  const { reviews, table } = reviewCache();
  const shop = derived(async (read) => (await reviews.get('id', 6, read))?.stars);
  await shop.value();
  table.put({ id: 6, stars: 5 });
  await reviews.get('shopId', 3);
  expect(await shop.value()).toBe(5);
  table.rows().delete(6);
  await reviews.get('id', 6, { passthrough: true });
  expect(await shop.value()).toBeUndefined();
});

it.each([
  [
    'a missing marker',
    9,
    async (reviews, read) => Number((await reviews.get('id', 9, read)) !== null) + 2,
  ],
  [
    'the list that it joins',
    1,
    async (reviews, read) => (await reviews.get('shopId', 2, read)).length,
  ],
])(
  'drops an answer from %s, once a row that is loaded shows that to be old',
  async (_, id, way) => {
    const { reviews, table } = reviewCache({ missingTtl: '1h' });
    const shop = derived((read) => way(reviews, read));
    await reviews.get('id', 1);
    expect(await shop.value()).toBe(2);
    table.put({ id, shopId: 2, stars: 1 });
    await (id === 9 ? reviews.get('shopId', 2) : reviews.get('id', 1, { passthrough: true }));
    expect(await shop.value()).toBe(3);
  },
);

it('keeps an answer whose row is reloaded with an equal instance in it', async () => {
  const load = (values) =>
    values.map(() => ({ id: 6, shopId: 3, stars: 3, link: new URL('https://example.com') }));
  const { reviews } = reviewCache({ load });
  const shop = derived((read) => READS['a list'](reviews, read));
  await shop.value();
  await reviews.get('shopId', 3, { passthrough: true });
  expect([await shop.value(), shop.loads]).toEqual([3, 1]);
});

it('keeps the reload of an aggregate that reads its own group', async () => {
  let offset = 0;
  const load = async (ids) =>
    (await reviews.getMany('shopId', ids)).map((rows) => rows.length + offset);
  const { reviews } = reviewCache({ aggregates: { size: { per: 'shopId', load } } });
  await reviews.get('size', 2);
  offset = 1;
  await reviews.get('size', 2, { passthrough: true });
  expect(reviews.peek('size', 2)).toBe(3);
});

it("copies no large batch's marks to each answer that reads one of its own, and still drops those", async () => {
  const cacheOf = (name, load) => createCache({ name, scope: 'global', keys: { id: true }, load });
  const starsOf = (cache) => (ids) =>
    cache.getMany('id', ids).then((rows) => rows.map((row) => ({ ...row })));
  let stars = 3;
  const reviews = cacheOf('Review', (ids) => ids.map((id) => ({ id, stars })));
  const shops = cacheOf('Shop', starsOf(reviews));
  const cards = cacheOf('Card', starsOf(shops));
  await shops.getMany('id', range(1, 500));
  for (const id of range(1, 500)) await cards.get('id', id);
  expect(cards.stats().size).toBe(500);
  expect(cards.stats().bytes).toBeLessThan(500 * 1000);
  stars = 5;
  await reviews.invalidate('id', 7);
  expect((await cards.get('id', 7)).stars).toBe(5);
});

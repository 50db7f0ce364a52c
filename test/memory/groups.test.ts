import { afterEach, describe, expect, it, vi } from 'vitest';
import { failure, settle } from '../support/async.js';
import { allOf, cachedGroups, nodeIds, reviewCache, warmGroups } from '../support/reviews.js';
import { ids, range } from '../support/source.js';

afterEach(() => vi.restoreAllMocks());

async function warm(options = {}) {
  const made = reviewCache(options);
  await warmGroups(made.reviews);
  return made;
}

const review = (id, shopId) => ({ id, shopId, stars: 1 });

describe.each(['invalidateEntity', 'set'])('%s', (method) => {
  it.each([
    ['nothing', false, undefined, []],
    ['an immutable key', true, undefined, [1, 3, 4]],
    ['an insert', false, { insert: true }, [1, 3, 4]],
    ['the row before', false, { before: review(7, 3) }, [1, 4]],
    ['a row before that was in no group', false, { before: review(7, null) }, [1, 3, 4]],
    ['a row before that lacks the key', false, { before: { id: 7 } }, []],
    ['null for the row before', false, { before: null, insert: false }, []],
  ])('that knows %s leaves the right groups', async (_, immutable, report, left) => {
    const { reviews, errors } = await warm({ immutable });
    reviews[method](review(7, 2), report);
    expect(cachedGroups(reviews)).toEqual(allOf(...left));
    expect([reviews.stats().broadDrops, errors]).toEqual([left.length === 0 ? 1 : 0, []]);
  });

  it('adds the row before to the group that a cached copy shows', async () => {
    const { reviews } = await warm();
    await reviews.get('id', 1);
    reviews[method](review(1, 2), { before: review(1, 3) });
    expect(cachedGroups(reviews)).toEqual(allOf(4));
  });

  it("spares other groups in every scope, by the writer's word", async () => {
    const { reviews } = reviewCache({ scope: (context) => context.tenant });
    const [a, b] = [{ context: { tenant: 'a' } }, { context: { tenant: 'b' } }];
    for (const read of [a, b]) await warmGroups(reviews, read);
    reviews[method](review(7, 2), { ...a, insert: true });
    for (const read of [a, b]) expect(cachedGroups(reviews, read)).toEqual(allOf(1, 3, 4));
  });

  it.each([
    [{ befor: {} }, 'BAD_CONFIG', /no option "befor". Did you mean "before"/],
    [{ before: 7 }, 'BAD_CONFIG', /before must be the row as it was/],
    [{ before: Promise.resolve({}) }, 'BAD_CONFIG', /before must be .* Promise/],
    [{ insert: 'yes' }, 'BAD_CONFIG', /insert must be false or true/],
    [{ before: review(8, 1) }, 'BAD_KEY', /another primary key/],
  ])('throws for %o, and invalidates all the same', async (report, code, message) => {
    const { reviews } = await warm();
    expect(await failure(() => reviews[method](review(7, 2), report))).toMatchObject({
      code,
      message: expect.stringMatching(message),
    });
    expect(cachedGroups(reviews)).toEqual(allOf());
  });

  it.each([
    ['a cached copy', (reviews) => reviews.get('id', 1), undefined],
    [
      'a copy under other arguments',
      (reviews) => reviews.get('id', 1, { args: { a: 1 } }),
      undefined,
    ],
    ['the row before', () => {}, { before: review(1, 1) }],
  ])('drops broadly and says so if %s has another immutable value', async (_, read, report) => {
    const { reviews, errors } = await warm({ immutable: true });
    await read(reviews);
    reviews[method](review(1, 2), report);
    expect(cachedGroups(reviews)).toEqual(allOf());
    expect(errors).toMatchObject([{ message: expect.stringMatching(/shopId is immutable, but/) }]);
  });
});

it('ignores the index that map passes to invalidateEntity', async () => {
  const { reviews } = await warm({ immutable: true });
  await Promise.all([review(7, 1), review(8, 2)].map(reviews.invalidateEntity, reviews));
  expect(cachedGroups(reviews)).toEqual(allOf(3, 4));
});

describe('a cached copy', () => {
  it.each([
    [false, []],
    [true, [2, 3, 4]],
  ])(
    'that is itself reported names a group only if that is immutable: %s',
    async (immutable, left) => {
      const { reviews } = await warm({ immutable });
      await reviews.get('shopId', 4);
      reviews.invalidateEntity(await reviews.get('id', 1));
      expect(cachedGroups(reviews)).toEqual(allOf(...left));
      expect(reviews.peek('shopId', 4)).toEqual(immutable ? [] : undefined);
    },
  );

  it('proves nothing about a mutable key', async () => {
    const { reviews } = await warm();
    await reviews.get('id', 1);
    reviews.invalidate('id', 1);
    expect(cachedGroups(reviews)).toEqual(allOf());
  });

  it('that was read between a move and its report leaves no count stale', async () => {
    const { reviews, table } = await warm();
    const moved = table.put({ id: 1, shopId: 2 });
    await reviews.get('shopId', 2);
    reviews.invalidateEntity(moved);
    expect(await reviews.getMany('count', [1, 2])).toEqual([2, 3]);
  });

  it.each([
    ['invalidate', (reviews) => reviews.invalidate('id', 1)],
    ['a partial row', (reviews) => reviews.invalidateEntity({ id: 1, stars: 5 })],
  ])("names an immutable key's group for %s", async (_, write) => {
    const { reviews } = await warm({ immutable: true });
    await reviews.get('id', 1);
    write(reviews);
    expect(cachedGroups(reviews)).toEqual(allOf(2, 3, 4));
    write(reviews);
    expect(cachedGroups(reviews)).toEqual(allOf());
  });

  it("names it only for its own scope, and breaks no promise of another's", async () => {
    const { reviews, errors } = reviewCache({
      immutable: true,
      scope: (context) => context.tenant,
    });
    const [a, b] = [{ context: { tenant: 'a' } }, { context: { tenant: 'b' } }];
    for (const read of [a, b]) await warmGroups(reviews, read);
    await reviews.get('id', 1, a);
    reviews.invalidate('id', 1);
    expect([cachedGroups(reviews, a), cachedGroups(reviews, b)]).toEqual([allOf(2, 3, 4), allOf()]);
    await reviews.get('id', 1, a);
    reviews.set(review(1, 2), b);
    expect([cachedGroups(reviews, a), errors]).toEqual([allOf(3, 4), []]);
  });

  it('that a secondary value finds proves nothing, since the value may have moved on', async () => {
    const keys = {
      id: true,
      slug: true,
      shopId: { unique: false, immutable: true },
      all: { fields: [] },
    };
    const { reviews } = await warm({ keys, load: () => [] });
    reviews.set({ id: 7, slug: 'taken over', shopId: 2 });
    reviews.invalidate('slug', 'taken over');
    expect(cachedGroups(reviews)).toEqual(allOf());
  });

  it('whose reload has another immutable value drops broadly and says so', async () => {
    const { reviews, table, errors } = await warm({ immutable: true });
    await reviews.get('id', 1);
    table.put({ id: 1, shopId: 2 });
    await reviews.get('id', 1, { passthrough: true });
    expect([cachedGroups(reviews), errors.length]).toEqual([allOf(), 1]);
  });
});

describe('broad drops', () => {
  it('are not counted while they cost no other group anything', async () => {
    const { reviews } = reviewCache();
    await reviews.get('count', 2);
    reviews.invalidateEntity(review(7, 2));
    expect(reviews.stats().broadDrops).toBe(0);
  });

  it('are counted for a row that lacks the key', async () => {
    const { reviews } = await warm({ immutable: true });
    reviews.invalidateEntity({ id: 7 });
    expect(reviews.stats().broadDrops).toBe(1);
  });

  it('bring one warning when they keep happening', async () => {
    const warning = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const { reviews } = reviewCache();
    const warned = [];
    for (const id of range(1, 30)) {
      await reviews.get('count', 1);
      reviews.invalidateEntity(review(id, 2));
      warned.push(warning.mock.calls.length);
    }
    expect([warned[2], warned[29], reviews.stats().broadDrops]).toEqual([0, 1, 30]);
    expect(warning.mock.calls[0][0]).toMatch(/Review.shopId: .*immutable.*before.*insert: true/);
  });
});

describe('a key with no fields', () => {
  const cached = (reviews) =>
    ['all', 'total', 'feed'].filter(
      (by) => reviews.peek(by, [], { filter: { minStars: 5 } }) !== undefined,
    );
  const warmAll = (reviews) =>
    Promise.all(
      ['all', 'total', 'feed'].map((by) => reviews.get(by, [], { filter: { minStars: 5 } })),
    );

  it('gives lists, aggregates and connections of the whole type', async () => {
    const { reviews, table } = reviewCache();
    const all = await reviews.get('all', []);
    expect(ids(all)).toEqual(range(1, 6));
    expect(all[0]).toBe(reviews.peek('id', 1));
    expect([await reviews.get('total', []), nodeIds(await reviews.get('feed', []))]).toEqual([
      6,
      [1, 2],
    ]);
    expect(reviews.resolve('all', [])).toBe(all);
    expect(table.calls[0].values).toEqual([[]]);
  });

  it.each([
    ['invalidate by id', (reviews) => reviews.invalidate('id', 99)],
    ['invalidate by a group', (reviews) => reviews.invalidate('shopId', 4)],
    ['a partial row', (reviews) => reviews.invalidateEntity({ id: 99 })],
    ['an insert', (reviews) => reviews.set(review(7, 1), { insert: true })],
    ['save', (reviews) => reviews.save(review(7, 1))],
    ['remove', (reviews) => reviews.remove('id', 99)],
  ])('loses them to %s, which is no broad drop', async (_, write) => {
    const { reviews } = reviewCache({ writer: { save() {}, remove() {} } });
    await warmAll(reviews);
    expect(cached(reviews)).toHaveLength(3);
    await write(reviews);
    expect([cached(reviews), reviews.stats().broadDrops]).toEqual([[], 0]);
  });

  it.each(['all', 'total'])(
    'loses them, and no entity or other group, by the name %s',
    async (by) => {
      const { reviews } = await warm();
      await Promise.all([warmAll(reviews), reviews.get('all', [])]);
      reviews.invalidate(by, []);
      expect([cached(reviews), cachedGroups(reviews)]).toEqual([[], allOf(1, 2, 3, 4)]);
      expect(reviews.peek('id', 1).id).toBe(1);
    },
  );

  it('stores no list that a write overtook', async () => {
    const { reviews, table } = reviewCache();
    table.held = true;
    const all = reviews.get('all', []);
    await settle();
    reviews.invalidateEntity(table.put(review(7, 1)), { insert: true });
    table.release();
    await all;
    expect(await reviews.get('all', [])).toHaveLength(7);
  });

  it.each([undefined, null, 1, [1], { first: 5 }])('refuses %o for its value', async (value) => {
    expect(await failure(reviewCache().reviews.get('all', value))).toMatchObject({
      code: 'BAD_KEY',
      message: expect.stringMatching(/Review.all .* only value is \[\].* as filter/),
    });
  });
});

import { createCache, createLoaders } from 'keyloader';
import { describe, expect, it } from 'vitest';
import { gate, settle } from '../support/async.js';
import { ids } from '../support/source.js';
import { countsOf, describeOn, fedReviews } from './databases.js';
import { fallBehind, Line } from './polls.js';

const UPSERT = `INSERT INTO reviews VALUES ($1, $2, $3, $4)
  ON CONFLICT (id) DO UPDATE SET shop_id = $2, slug = $3, stars = $4`;
const SIX = { id: 6, shopId: 3, slug: 'Six', stars: 3 };

describeOn(['PGlite'], 'with a feed', (database) => {
  const rate = (stars) => database.elsewhere(`UPDATE reviews SET stars = ${stars} WHERE id = 6`);
  const starsBy = async (reviews) =>
    [
      await reviews.get('id', 6),
      await reviews.get('slug', 'six'),
      ...(await reviews.get('shopId', 3)),
    ].map(({ stars }) => stars);

  /** Its writer commits, says so in `committed`, and returns once `returned` is opened. */
  async function withWriter(behind) {
    const [committed, returned] = [gate(), gate()];
    const each = (text, valuesOf) => async (items) => {
      for (const item of items) await database.db.query(text, valuesOf(item));
      committed.open();
      await returned.promise;
    };
    const writer = {
      save: each(UPSERT, ({ id, shopId, slug, stars }) => [id, shopId, slug, stars]),
      remove: each('DELETE FROM reviews WHERE id = $1', (id) => [id]),
      behind,
    };
    const line = new Line(database.db);
    return { ...(await fedReviews(line, { writer })), line, committed, returned };
  }

  it("a loader's clearAll drops nothing, and makes every hit wait for a poll", async () => {
    const { feed, reviews } = await fedReviews(database.db, { feedOptions: { maxLag: '1h' } });
    const [other] = await reviews.getMany('id', [1, 6]);
    await feed.sync();
    await rate(5);
    const loader = createLoaders(reviews).id.clearAll();
    const rows = await Promise.all([loader.load(6), reviews.get('id', 6), loader.load(1)]);
    expect(rows).toMatchObject([{ stars: 5 }, { stars: 5 }, other]);
    expect(reviews.stats()).toMatchObject({ hits: 1, loads: 2 });
  });

  it("another type's answer that was worked out from its rows follows the feed", async () => {
    const line = new Line(database.db);
    const { feed, reviews } = await fedReviews(line);
    const load = async ([id]) => [{ id, stars: (await reviews.get('id', id)).stars }];
    const shops = createCache({ name: 'Shop', scope: 'global', keys: { id: true }, load });
    const stars = async () => (await shops.get('id', 6)).stars;
    await stars();
    await rate(4);
    expect(shops.peek('id', 6).stars).toBe(3);
    expect(await stars()).toBe(4);
    await rate(5);
    await fallBehind(feed, line);
    expect(await stars()).toBe(5);
  });

  it('set only invalidates, since a later commit may have been applied already', async () => {
    const { feed, reviews } = await fedReviews(database.db);
    await rate(4);
    await rate(5);
    await feed.sync();
    await reviews.set({ ...SIX, stars: 4 });
    expect(await starsBy(reviews)).toEqual([5, 5, 5]);

    await rate(1);
    await reviews.set({ ...SIX, stars: 1 });
    expect([reviews.peek('id', 6), await starsBy(reviews)]).toEqual([undefined, [1, 1, 1]]);
  });

  describe.each([
    ['a write through', undefined],
    ['a write behind', { wait: 0 }],
  ])('%s', (_, behind) => {
    it.each([
      ['save', (reviews) => reviews.save({ ...SIX, stars: 4 })],
      ['update', (reviews) => reviews.update('slug', 'six', (row) => ({ ...row, stars: 4 }))],
      ['remove', (reviews) => reviews.remove('id', 6)],
    ])('by %s does not hide a commit that was applied before it returned', async (_, write) => {
      const { feed, reviews, committed, returned } = await withWriter(behind);
      await starsBy(reviews);
      const written = write(reviews);
      await committed.promise;
      await database.db.query(UPSERT, [6, 3, 'Six', 5]);
      await feed.sync();
      await Promise.all([reviews.get('id', 6), reviews.get('shopId', 3), reviews.get('all', [])]);
      returned.open();
      await written;
      await reviews.flush();
      expect(await starsBy(reviews)).toEqual([5, 5, 5]);
      expect((await reviews.get('all', [])).find(({ id }) => id === 6)?.stars).toBe(5);
    });

    it('is seen by its own process at once, in its old group and its new', async () => {
      const { reviews, returned } = await withWriter(behind);
      returned.open();
      const read = async () => [
        (await reviews.get('id', 6)).shopId,
        (await reviews.getMany('shopId', [3, 4])).map(ids),
        await countsOf(reviews),
      ];
      const moved = [4, [[], [6]], [3, 2, 0, 1]];
      await read();
      await reviews.save({ ...SIX, shopId: 4 });
      expect(await read()).toEqual(moved);
      await reviews.flush();
      expect(await read()).toEqual(moved);
    });

    it("starts an update from the source's row while the feed is behind", async () => {
      const { feed, reviews, line, returned } = await withWriter(behind);
      returned.open();
      await starsBy(reviews);
      await rate(10);
      await fallBehind(feed, line);
      await reviews.update('id', 6, (row) => ({ ...row, stars: row.stars + 1 }));
      await reviews.flush();
      expect(await starsBy(reviews)).toEqual([11, 11, 11]);
    });
  });

  it('a write behind shows until it has landed, whatever the feed brings or misses', async () => {
    const { feed, reviews, line, returned } = await withWriter({ wait: '1h' });
    returned.open();
    await reviews.save({ ...SIX, stars: 4 });
    await rate(5);
    await feed.sync();
    expect(await starsBy(reviews)).toEqual([4, 4, 4]);
    await fallBehind(feed, line);
    expect([reviews.peek('id', 6).stars, await starsBy(reviews)]).toEqual([4, [4, 4, 4]]);
    await reviews.flush();
    await settle();
    expect([reviews.peek('id', 6), await starsBy(reviews)]).toEqual([undefined, [4, 4, 4]]);
  });
});

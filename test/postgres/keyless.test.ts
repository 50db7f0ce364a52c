import { createCache } from 'keyloader';
import DataLoader from 'keyloader/dataloader';
import { expect, it } from 'vitest';
import { gate, settle } from '../support/async.js';
import { describeOn, fedCache, fedReviews, poolOn, quietFeed, reviewOptions } from './databases.js';

const STARS =
  'SELECT max(stars) AS it FROM reviews JOIN shops ON shops.id = shop_id WHERE shops.id = $1';
const NAME = 'SELECT name AS it FROM shops WHERE id = $1';

describeOn(['PostgreSQL'], 'sharing any loader', (database) => {
  async function followed(watched = ['shops', 'reviews'], otherFeeds = []) {
    const feeds = [quietFeed(database.db), ...otherFeeds];
    for (const table of watched) feeds[0].watch(table);
    const { cache, errors } = fedCache({ name: 'Answers', missingTtl: undefined, feed: feeds });
    for (const feed of feeds) await feed.install().then(() => feed.ready());
    const loader = (by, answer, context = {}) =>
      new DataLoader((keys) => Promise.all(keys.map(answer)), { shared: { cache, by, context } });
    /** Each is a request of its own. */
    const read = (by, sql, key = 1) => loader(by, (id) => one(sql, id)).load(key);
    const told = () => settle().then(() => errors.map(({ message }) => message));
    return { cache, feed: feeds[0], loader, read, told };
  }
  const one = async (sql, ...values) => (await database.db.query(sql, values)).rows[0]?.it ?? null;

  it("takes a request's unsaved changes away at clearAll, which drops nothing", async () => {
    const feed = quietFeed(database.db);
    feed.watch('shops');
    const { cache } = fedCache({
      name: 'Answers',
      missingTtl: undefined,
      perRequest: 'copy',
      feed,
    });
    await feed.install().then(() => feed.ready());
    const shops = new DataLoader(async ([id]) => [{ name: await one(NAME, id) }], {
      shared: { cache, by: 'shop', context: {} },
    });
    (await shops.load(1)).name = 'Unsaved';
    expect([await shops.clearAll().load(1), cache.stats().loads]).toEqual([{ name: 'Shop 1' }, 1]);
  });

  it('follows each table that a load has read, and counts what each has dropped', async () => {
    const { cache, read, told } = await followed();
    const all = () =>
      Promise.all([read('stars', STARS), read('stars', STARS, 4), read('name', NAME)]);
    expect(await all()).toEqual([3, null, 'Shop 1']);
    for (const stars of [4, 5]) {
      await database.elsewhere(`INSERT INTO reviews VALUES (1${stars}, 4, NULL, ${stars})`);
      expect(await all()).toEqual([3, stars, 'Shop 1']);
    }
    await database.elsewhere("UPDATE shops SET name = 'New'");
    expect(await all()).toEqual([3, 5, 'New']);
    const by = (table, answers) => ({ table, answers });
    expect(cache.stats().names).toEqual({
      stars: { hits: 0, misses: 8, droppedBy: [by('reviews', 4), by('shops', 2)] },
      name: { hits: 2, misses: 2, droppedBy: [by('shops', 1)] },
    });
    await database.elsewhere('TRUNCATE reviews');
    expect([await all(), await told()]).toEqual([[null, null, 'New'], []]);
  });

  it("shows a request its own write, with no clear, and a clearAll costs nobody's answers", async () => {
    const { cache, loader, read } = await followed();
    await read('stars', STARS);
    const names = loader('name', (id) => one(NAME, id));
    await names.load(1);
    names.clearAll();
    expect([await names.load(1), cache.stats().loads]).toEqual(['Shop 1', 2]);
    await database.run("UPDATE shops SET name = 'New'");
    expect(await names.load(1)).toBe('New');
  });

  it('gives each request a copy of its own, until a commit changes the row', async () => {
    const { reviews } = await fedReviews(database.db, { perRequest: 'copy' });
    const read = { context: {} };
    const mine = await reviews.get('id', 1, read);
    mine.stars = 0;
    expect((await reviews.get('id', 1, { context: {} })).stars).toBe(3);
    await database.run('UPDATE reviews SET stars = 4 WHERE id = 2');
    expect(await reviews.get('slug', 'one', read)).toBe(mine);
    await database.run('UPDATE reviews SET stars = 5 WHERE id = 1');
    expect([(await reviews.get('id', 1, read)).stars, mine.stars]).toEqual([5, 0]);
  });

  it('audits a hit without taking a commit for a fault', async () => {
    const feed = quietFeed(database.db);
    feed.watch('shops');
    const name = (ids) => Promise.all(ids.map((id) => one(NAME, id)));
    const { cache, errors } = fedCache({
      name: 'Answers',
      missingTtl: undefined,
      feed,
      load: { name },
      audit: { share: 1, grace: 0 },
    });
    await feed.install();
    await feed.ready();
    const read = () => cache.get('name', 1, { context: {} });
    await read();
    await read();
    await database.elsewhere("UPDATE shops SET name = 'New'");
    expect(await read()).toBe('New');
    await cache.close();
    expect([errors, cache.stats()]).toMatchObject([[], { audits: 1 }]);
  });

  it('follows a view, its tables and its definition', async () => {
    await database.run('CREATE VIEW signs AS SELECT id, upper(name) AS it FROM shops');
    const { cache, read } = await followed();
    const sign = () => read('sign', 'SELECT it FROM signs WHERE id = $1');
    expect([await sign(), await sign(), cache.stats().hits]).toEqual(['SHOP 1', 'SHOP 1', 1]);
    await database.elsewhere("UPDATE shops SET name = 'New'");
    expect(await sign()).toBe('NEW');
    await database.elsewhere(
      'CREATE OR REPLACE VIEW signs AS SELECT id, lower(name) AS it FROM shops',
    );
    expect(await sign()).toBe('new');
  });

  it('stores nothing from a table that is not watched, or from no table, and says why', async () => {
    const { cache, loader, read, told } = await followed(['shops']);
    expect([await read('stars', STARS), await loader('remote', () => 7).load(1)]).toEqual([3, 7]);
    expect(cache.stats()).toMatchObject({ size: 0, unstored: 2 });
    expect(await told()).toEqual([
      expect.stringMatching(/Answers.stars.*feed.watch\("reviews"/),
      expect.stringMatching(/Answers.remote.*a cache with no feed/),
    ]);
  });

  it('follows two databases, each by its feed', async () => {
    await database.run('CREATE DATABASE billing');
    const billing = poolOn(Object.assign(new URL(database.url), { pathname: '/billing' }).href);
    await billing.query('CREATE TABLE plans AS SELECT 1 AS it');
    const second = quietFeed(billing);
    second.watch('plans');
    const { cache, loader } = await followed(['shops'], [second]);
    const both = async (id) => [
      await one(NAME, id),
      (await billing.query('TABLE plans')).rows[0].it,
    ];
    const read = () => loader('both', both).load(1);
    await read();
    expect([await read(), cache.stats().hits]).toEqual([['Shop 1', 1], 1]);
    await billing.query('UPDATE plans SET it = 2');
    expect(await read()).toEqual(['Shop 1', 2]);
    await database.elsewhere("UPDATE shops SET name = 'New'");
    expect(await read()).toEqual(['New', 2]);
  });

  it('does not store a load that a commit has overtaken', async () => {
    const { cache, feed, loader, read } = await followed();
    const [hasRead, mayEnd] = [gate(), gate()];
    const pause = () => {
      hasRead.open();
      return mayEnd.promise;
    };
    const slow = loader('name', (id) => one(NAME, id).finally(pause)).load(1);
    await hasRead.promise;
    await database.elsewhere("UPDATE shops SET name = 'New'");
    await feed.sync();
    mayEnd.open();
    expect([await slow, cache.stats().size, await read('name', NAME)]).toEqual([
      'Shop 1',
      0,
      'New',
    ]);
  });

  it('follows only the row that it has read from a cache with keys, on the same feed', async () => {
    const feed = quietFeed(database.db);
    const { cache: reviews } = fedCache({
      ...reviewOptions(database.db),
      feed: feed.table('reviews'),
    });
    const stars = (ids) => Promise.all(ids.map(async (id) => (await reviews.get('id', id)).stars));
    const cache = createCache({ name: 'Answers', scope: 'global', feed, load: { stars } });
    await feed.install();
    await feed.ready();
    const read = (id) => cache.get('stars', id, { context: {} });
    for (const id of [1, 2]) await read(id);
    await database.elsewhere('UPDATE reviews SET stars = 5 WHERE id = 1');
    expect([await read(1), await read(2), cache.stats().hits]).toEqual([5, 3, 1]);
  });

  it('reaches the lists of all named loaders with a commit that moves a row between them', async () => {
    const { reviews } = await fedReviews(database.db);
    const read = async (name, sign) => {
      const sql = `SELECT id, shop_id AS "shopId", slug, stars FROM reviews WHERE shop_id = $1 AND stars ${sign} 3 ORDER BY id`;
      const batch = async ([shop]) => [(await database.db.query(sql, [shop])).rows];
      const shared = { cache: reviews, by: 'shopId', context: {} };
      return (await new DataLoader(batch, { name, shared }).load(1)).map(({ id }) => id);
    };
    const both = async () => [await read('good', '>'), await read('poor', '<=')];
    await both();
    expect([await both(), reviews.stats().hits]).toEqual([[[], [1, 2, 3]], 2]);
    await database.elsewhere('UPDATE reviews SET stars = 5 WHERE id = 2');
    expect(await both()).toEqual([[2], [1, 3]]);
  });
});

// @module-tag slow
import { describe, expect, it } from 'vitest';
import { failure } from '../support/async.js';
import {
  cachedCounts,
  countsOf,
  describeOn,
  fedCache,
  fedReviews,
  quietFeed,
  reviewOptions,
} from './databases.js';

describeOn(['PGlite', 'PostgreSQL'], 'the installation', (database) => {
  const rowsOf = async (text) => (await database.db.query(text)).rows;
  const triggers = () =>
    rowsOf(`SELECT oid, xmin::text, tgname FROM pg_trigger WHERE tgname ~ '^keyloader' ORDER BY 1`);
  const schemas = async () =>
    (await rowsOf(`SELECT nspname FROM pg_namespace WHERE nspname !~ '^(pg_|inf)' ORDER BY 1`)).map(
      ({ nspname }) => nspname,
    );

  /** A process that has made its caches, and installed nothing. */
  function service({ table = ['reviews'], feedOptions, ...options } = {}) {
    const feed = quietFeed(database.db, feedOptions);
    const made = { ...reviewOptions(database.db), feed: feed.table(...table), ...options };
    return { feed, ...fedCache(made) };
  }

  async function leftByADelete({ feed, cache }) {
    await feed.ready();
    await countsOf(cache);
    await database.run('DELETE FROM reviews WHERE id = 6');
    await feed.sync();
    return cachedCounts(cache);
  }

  it("runs as text in a migration's transaction, and goes with its rollback", async () => {
    const app = service();
    await database.run(`BEGIN; ${app.feed.sql()} ROLLBACK`);
    expect([await schemas(), await triggers()]).toEqual([['public'], []]);
    await database.run(`BEGIN; ${app.feed.sql()} ALTER TABLE shops ADD city text; COMMIT`);
    expect(await leftByADelete(app)).toEqual([1, 2, 4]);
  });

  it('can be repeated, which changes no trigger and empties no cache', async () => {
    const { feed, reviews } = await fedReviews(database.db);
    const before = await triggers();
    await countsOf(reviews);
    await feed.install();
    await service().feed.install();
    await feed.sync();
    expect([await triggers(), cachedCounts(reviews)]).toEqual([before, [1, 2, 3, 4]]);
    expect(before).toHaveLength(3);
  });

  it('can be run by several processes at once', async () => {
    const apps = Array.from({ length: 6 }, () => service());
    await Promise.all(apps.map(({ feed }) => feed.install()));
    expect(await triggers()).toHaveLength(3);
    expect(await leftByADelete(apps[5])).toEqual([1, 2, 4]);
  });

  it.each([
    ['in turn', async (installs) => (await installs[0]()) ?? installs[1]()],
    ['at once', (installs) => Promise.all(installs.map((install) => install()))],
  ])('only adds, so two services that install %s watch different columns', async (_, runAll) => {
    const byShop = service();
    const count = async (values) => {
      const text = 'SELECT stars FROM reviews WHERE stars = ANY($1)';
      const { rows } = await database.db.query(text, [values]);
      return values.map((value) => rows.filter(({ stars }) => stars === value).length);
    };
    const byStars = service({
      keys: { id: true, stars: { unique: false } },
      aggregates: { count: { per: 'stars', load: count } },
    });
    await runAll([byShop, byStars].map((app) => () => app.feed.install()));
    await byStars.feed.ready();
    await countsOf(byStars.cache);
    await byShop.feed.ready();
    await countsOf(byShop.cache);
    await database.run('UPDATE reviews SET stars = 4 WHERE id = 1');
    await Promise.all([byShop.feed.sync(), byStars.feed.sync()]);
    expect([cachedCounts(byShop.cache), cachedCounts(byStars.cache)]).toEqual([
      [2, 3, 4],
      [1, 2],
    ]);
  });

  it('logs the columns of the primary key and of groups, and of no other unique key', async () => {
    await fedReviews(database.db);
    await database.run('DELETE FROM reviews WHERE id = 6');
    const [entry] = await rowsOf('SELECT old FROM keyloader.feed_log');
    expect(JSON.parse(entry.old)).toEqual([{ id: 6, shop_id: 3 }]);
  });

  it('has no sign that a driver could take for a parameter, whatever the names', async () => {
    await database.run('CREATE TABLE "why?$1" (id int)');
    const app = service({ feedOptions: { logSchema: '$2?$body$' } });
    app.feed.watch('why?$1');
    expect(app.feed.sql().replace(/\$(body|keyloader)\$/g, '')).not.toMatch(/[?$]/);
    await app.feed.install();
    expect(await leftByADelete(app)).toEqual([1, 2, 4]);
  });

  it('fails whole for a table that is not there, and names it', async () => {
    const feed = quietFeed(database.db);
    const tables = [feed.table('reviews'), feed.table('Reviews', { schema: 'public' })];
    fedCache({ ...reviewOptions(database.db), feed: tables });
    expect(await failure(feed.install())).toMatchObject({
      code: 'FEED',
      message: expect.stringContaining('there is no table public.Reviews. Create it first'),
    });
    expect([await schemas(), await triggers()]).toEqual([['public'], []]);
  });

  describe('is removed by uninstall(), which', () => {
    it('leaves the tables writable, and can be repeated and undone', async () => {
      const app = service();
      await app.feed.install();
      await app.feed.ready();
      await app.cache.get('id', 2);
      await quietFeed(database.db).uninstall();
      await app.feed.uninstall();
      expect([await schemas(), await triggers()]).toEqual([['public'], []]);
      await app.cache.get('id', 1);
      await database.run('UPDATE reviews SET stars = 5');
      await app.feed.sync();
      expect((await app.cache.get('id', 1)).stars).toBe(5);
      expect(app.errors).toMatchObject([{ code: 'FEED' }]);
      await app.feed.install();
      expect(await leftByADelete(app)).toEqual([1, 2, 4]);
    });

    it("spares another log, a schema that it did not make, and a user's tables in its own", async () => {
      const apps = ['keyloader', 'public', 'kept'].map((logSchema) =>
        service({ feedOptions: { logSchema } }),
      );
      for (const { feed } of apps) await feed.install();
      await database.run('CREATE TABLE keyloader.mine ()');
      await apps[0].feed.uninstall();
      await apps[1].feed.uninstall();
      expect(await schemas()).toEqual(['kept', 'keyloader', 'public']);
      expect(await rowsOf('TABLE keyloader.mine')).toEqual([]);
      expect(await leftByADelete(apps[2])).toEqual([1, 2, 4]);
    });
  });

  describe('is checked by ready(), which names the table and the fix for', () => {
    const INSTALL = /feed\.install\(\), or feed\.sql\(\) in a migration/;

    it('no log', async () => {
      const { feed } = service();
      const error = await failure(feed.ready());
      expect([error.code, error.message]).toEqual(['FEED', expect.stringMatching(INSTALL)]);
      expect(error.message).toContain('"reviews"');
      await feed.install();
      await feed.ready();
    });

    it.each([
      ['no triggers', { table: ['shops'] }, /"shops" lacks a trigger.*Run feed\.install/],
      ['no table', { table: ['public.reviews'] }, /"public.reviews" does not exist.*schema apart/],
      ['a view', { table: ['best'] }, /"best" is a view.*Watch its tables/],
      [
        'no column',
        { keys: { id: true, shopId: { unique: false }, authorId: { unique: false } } },
        /"reviews" has no column "authorId" or "author_id" for the field authorId\. Name its column/,
      ],
      [
        'a wrong column',
        { table: ['reviews', { schema: 'public', columns: { shopId: 'shop' } }] },
        /"public"\."reviews" has no column "shop" for the field shopId/,
      ],
      [
        'a wrong related column',
        { table: ['reviews', { related: { id: 'review_id' } }] },
        /"reviews" has no column "review_id" for the field id\. Mend it in related/,
      ],
      [
        'a key that is newer than the triggers',
        { keys: { id: true, shopId: { unique: false }, stars: { unique: false } } },
        /triggers on "reviews" do not log the column "stars"\. Run feed\.install/,
      ],
    ])('%s, and the cache reads the source', async (_, options, message) => {
      await database.run('CREATE VIEW best AS TABLE reviews');
      await service().feed.install();
      const { feed, cache } = service(options);
      const error = await failure(feed.ready());
      expect([error.code, error.message]).toEqual(['FEED', expect.stringMatching(message)]);
      expect(error.message).toMatch(/^Review: /);
      await cache.get('id', 1);
      await database.run('UPDATE reviews SET stars = 5');
      expect((await cache.get('id', 1)).stars).toBe(5);
    });

    it('each cache that has a problem, while the sound ones go on', async () => {
      const app = service();
      await app.feed.install();
      for (const name of ['Shop', 'City']) {
        fedCache({ name, keys: { id: true }, feed: app.feed.table(`${name.toLowerCase()}s`) });
      }
      const { message } = await failure(app.feed.ready());
      expect(message).toMatch(/^Shop: .*"shops".*\nCity: .*"citys"/);
      await countsOf(app.cache);
      await app.feed.sync();
      expect([cachedCounts(app.cache), app.errors]).toEqual([[1, 2, 3, 4], []]);
    });
  });
});

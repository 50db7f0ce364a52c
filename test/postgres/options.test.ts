import { createCache, keyValueTier } from 'keyloader';
import { postgresFeed } from 'keyloader/postgres';
import { Keyv } from 'keyv';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { failure } from '../support/async.js';
import { elapse } from '../support/clock.js';
import {
  cachedCounts,
  countsOf,
  describeOn,
  fedCache,
  fedReviews,
  quietFeed,
  reviewOptions,
} from './databases.js';
import { fakeClock, Line } from './polls.js';

const unused = { query: () => Promise.reject(new Error('No query was expected.')) };
const refusal = (text) => ({ code: 'BAD_CONFIG', message: expect.stringContaining(text) });

describe('a mistake', () => {
  it.each([
    [undefined, 'postgresFeed must be an object'],
    [{}, 'db must be an object with query(text, values)'],
    [{ db: async () => ({ rows: [] }) }, 'db must be an object with query(text, values)'],
    [{ db: unused, maxlag: 1 }, 'Did you mean "maxLag"?'],
    [{ db: unused, logSchema: '' }, 'logSchema must be a name'],
    [{ db: unused, logSchema: 'a\0b' }, 'logSchema must be a name'],
    [{ db: unused, interval: 0 }, 'interval must be longer than 0'],
    [{ db: unused, interval: 'often' }, 'interval must be milliseconds'],
    [{ db: unused, maxLag: -1 }, 'maxLag must be milliseconds'],
    [{ db: unused, maxLag: Number.NaN }, 'maxLag must be milliseconds'],
    [{ db: unused, drivers: {} }, 'drivers must be an array'],
    [{ db: unused, drivers: [{}] }, 'each of drivers must be the pg module'],
    [{ db: unused, retention: -1 }, 'retention must be milliseconds'],
    [{ db: unused, retention: 0 }, 'retention must be longer than 0'],
    [{ db: unused, retention: Infinity }, 'retention must be a finite duration'],
  ])('in the options %j is refused: %s', async (options, text) => {
    expect(await failure(() => postgresFeed(options))).toMatchObject(refusal(text));
  });

  it.each([
    [[], 'feed.table: name must be a name'],
    [[''], 'feed.table: name must be a name'],
    [['users', 'public'], 'feed.table("users") must be an object'],
    [['users', { column: {} }], 'Did you mean "columns"?'],
    [['users', { schema: 1 }], 'schema must be a name'],
    [['users', { columns: ['id'] }], 'columns must be an object'],
    [['users', { columns: { id: true } }], 'columns.id must be a name'],
    [['users', { related: true }], 'related must be an object'],
    [['users', { related: { id: null } }], 'related.id must be a name'],
    [['users', { trust: 'latest' }], 'trust must be true, or names'],
    [['users', { related: {}, columns: {} }], 'has both columns and related'],
  ])('in table(...%j) is refused: %s', async (args, text) => {
    expect(await failure(() => quietFeed(unused).table(...args))).toMatchObject(refusal(text));
  });

  it.each([
    [[''], 'feed.watch: name must be a name'],
    [['teams', { related: {} }], 'feed.watch("teams")'],
    [['teams', { schema: 1 }], 'schema must be a name'],
  ])('in watch(...%j) is refused: %s', async (args, text) => {
    expect(await failure(() => quietFeed(unused).watch(...args))).toMatchObject(refusal(text));
  });

  const NO_TABLE = "Review: feed must be what feed.table('name') returns";
  it.each([
    ['the feed itself', (feed) => feed, NO_TABLE],
    ['a name', () => 'reviews', NO_TABLE],
    ['null', () => null, NO_TABLE],
    ['no table', () => [], NO_TABLE],
    ['a hole', (feed) => [feed.table('reviews'), undefined], NO_TABLE],
    [
      'trust in no key',
      (feed) => feed.table('reviews', { trust: ['counts'] }),
      'Review: trust names "counts", which is no key, aggregate or connection of it. Did you mean "count"?',
    ],
    [
      'a column for no field',
      (feed) => feed.table('reviews', { columns: { shopID: 'shop' } }),
      'Review: the table "reviews" has columns.shopID, but no key has that field. Did you mean "shopId"?',
    ],
    [
      'a related column for no field',
      (feed) => [feed.table('reviews'), feed.table('tags', { related: { review_id: 'id' } })],
      'has related.review_id, but no key has that field',
    ],
  ])("in a cache's feed, %s, is refused", async (_, given, text) => {
    const create = () => fedCache({ ...reviewOptions(unused), feed: given(quietFeed(unused)) });
    expect(await failure(create)).toMatchObject(refusal(text));
  });

  it("in one feed's table leaves the cache in no other feed", async () => {
    const sound = quietFeed(unused);
    const feed = [sound.table('reviews'), quietFeed(unused).table('x', { columns: { y: 'z' } })];
    await failure(() => fedCache({ ...reviewOptions(unused), feed }));
    expect(() => sound.sql()).toThrow('No cache has this feed');
  });

  it('is a feed beside a tier, unless that is false', async () => {
    const options = { ...reviewOptions(unused), scope: 'global' };
    const feed = quietFeed(unused).table('reviews');
    const tier = keyValueTier(new Keyv(), { prefix: 'app', version: 1 });
    expect(await failure(() => createCache({ ...options, feed, tier }))).toMatchObject(
      refusal('Review: tier cannot stand beside a feed'),
    );
    expect(createCache({ ...options, feed, tier: false }).name).toBe('Review');
  });

  it.each(['sql', 'install', 'ready'])('is %s() before there is a cache', async (method) => {
    const feed = quietFeed(unused);
    feed.table('reviews');
    expect(await failure(() => feed[method]())).toMatchObject(refusal('Create the caches first'));
  });
});

describeOn(['PGlite'], 'a feed', (database) => {
  it('by default logs in keyloader and keeps 10 minutes, and with a maxLag polls each 100 ms', async () => {
    fakeClock();
    const line = new Line(database.db);
    const sent = vi.spyOn(line, 'query');
    const feed = postgresFeed({ db: line, maxLag: '2s' });
    onTestFinished(() => feed.close());
    const { cache } = fedCache({ ...reviewOptions(database.db), feed: feed.table('reviews') });
    await feed.install();
    await feed.ready();
    await cache.get('id', 1);
    await feed.sync();
    const [prune, retention] = sent.mock.calls.find(([text]) => /^SELECT .*prune/.test(text));
    expect([prune, retention]).toEqual([
      expect.stringContaining('"keyloader".feed_prune'),
      ['600000 milliseconds'],
    ]);

    line.down = new Error('away');
    line.polls = 0;
    await elapse(99);
    expect(line.polls).toBe(0);
    await elapse(1);
    expect(line.polls).toBe(1);
    await elapse(1900);
    expect(cache.peek('id', 1)).toBeDefined();
    await elapse(1);
    expect(cache.peek('id', 1)).toBeUndefined();
  });

  /** A cache of `things` whose counts are per the key `group`. Gives those left after `sql`. */
  async function groupsLeft(group, tableOptions, columns, sql) {
    await database.run(`CREATE TABLE things (id int, ${columns})`);
    const feed = quietFeed(database.db);
    const { cache } = fedCache({
      name: 'Thing',
      keys: { id: true, group: { fields: [group], unique: false } },
      aggregates: { count: { per: 'group', load: (values) => values.map(() => 0) } },
      feed: feed.table('things', { ...tableOptions, trust: true }),
    });
    await feed.install();
    await feed.ready();
    await countsOf(cache);
    await database.run(sql);
    await feed.sync();
    return cachedCounts(cache);
  }

  it.each([
    ['shopId', 'shop_id'],
    ['shopID', 'shop_id'],
    ['ShopId', 'shop_id'],
    ['avatarURLPath', 'avatar_url_path'],
    ['isAUser', 'is_a_user'],
    ['line1Text', 'line1_text'],
    ['größeÜber', 'größe_über'],
    ['address.cityId', 'address_city_id'],
  ])('reads the field %s from its snake_case, %s', async (field, column) => {
    const insert = 'INSERT INTO things VALUES (1, 2)';
    expect(await groupsLeft(field, {}, `"${column}" int`, insert)).toEqual([1, 3, 4]);
  });

  it.each([
    ['its name before its snake_case', {}, [1, 3, 4]],
    ['the column that is given before either', { columns: { shopId: 'store' } }, [1, 2, 4]],
    ['no column, if null is given', { columns: { shopId: null } }, []],
  ])('reads a field from %s', async (_, options, left) => {
    const columns = 'shop_id int, "shopId" int, store int';
    const insert = 'INSERT INTO things VALUES (1, 1, 2, 3)';
    expect(await groupsLeft('shopId', options, columns, insert)).toEqual(left);
  });

  it('follows a schema per tenant, and no other', async () => {
    const { db, run } = database;
    for (const tenant of ['acme', 'zenith']) {
      await run(`CREATE SCHEMA ${tenant}; CREATE TABLE ${tenant}.reviews AS TABLE reviews`);
    }
    const feed = quietFeed(db);
    const { cache } = fedCache({
      name: 'Review',
      keys: { id: true, shopId: { unique: false } },
      scope: (context) => context.tenant,
      load: (values, call) => reviewOptions(db, `${call.scope}.reviews`).load(values, call),
      feed: ['acme', 'zenith'].map((schema) => feed.table('reviews', { schema })),
    });
    await feed.install();
    await feed.ready();
    const starsIn = async (tenant) => {
      const rows = await cache.get('shopId', 2, { context: { tenant } });
      return rows.map(({ stars }) => stars);
    };
    const both = async () => [await starsIn('acme'), await starsIn('zenith')];
    await both();
    await run('UPDATE public.reviews SET stars = 1');
    await feed.sync();
    expect(cache.stats()).toMatchObject({ feedChanges: 0, invalidations: 0 });
    await run('UPDATE acme.reviews SET stars = 5 WHERE id = 4');
    await feed.sync();
    expect(await both()).toEqual([
      [5, 3],
      [3, 3],
    ]);
    await run('UPDATE zenith.reviews SET shop_id = 2 WHERE id = 6');
    await feed.sync();
    expect(await both()).toEqual([
      [5, 3],
      [3, 3, 3],
    ]);
  });

  it('follows one table both as its own and as related, for a row that counts its children', async () => {
    await database.run(
      'CREATE TABLE notes (id int, parent_id int); INSERT INTO notes VALUES (1), (2)',
    );
    const text = `SELECT id, (SELECT count(*) FROM notes c WHERE c.parent_id = n.id) AS children
      FROM notes n WHERE id = ANY($1)`;
    const feed = quietFeed(database.db);
    const { cache } = fedCache({
      name: 'Note',
      keys: { id: true },
      load: async (ids) => (await database.db.query(text, [ids])).rows,
      feed: [feed.table('notes'), feed.table('notes', { related: { id: 'parent_id' } })],
    });
    await feed.install();
    await feed.ready();
    await cache.getMany('id', [1, 2, 3]);
    await database.run('INSERT INTO notes VALUES (3, 1)');
    await feed.sync();
    expect([1, 2, 3].filter((id) => cache.peek('id', id) !== undefined)).toEqual([2]);
  });

  it('serves all tables with one poll, also a cache that joins late', async () => {
    const line = new Line(database.db);
    const { feed, reviews } = await fedReviews(line);
    const { cache: shops } = fedCache({
      name: 'Shop',
      keys: { id: true },
      load: async (ids) =>
        (await database.db.query('SELECT * FROM shops WHERE id = ANY($1)', [ids])).rows,
      feed: feed.table('shops'),
    });
    await feed.install();
    await feed.ready();
    await Promise.all([countsOf(reviews), shops.getMany('id', [1, 2])]);
    await database.run('DELETE FROM shops WHERE id = 2');
    line.polls = 0;
    await feed.sync();
    const left = [1, 2].filter((id) => shops.peek('id', id));
    expect([line.polls, cachedCounts(reviews), left]).toEqual([1, [1, 3, 4], [1]]);
  });

  it('may be one of two that a cache follows, which is behind if either is', async () => {
    const lines = [new Line(database.db), new Line(database.db)];
    const feeds = lines.map((line, at) => quietFeed(line, { logSchema: `log${at}` }));
    const { cache } = fedCache({
      ...reviewOptions(database.db),
      feed: feeds.map((feed) => feed.table('reviews')),
    });
    for (const feed of feeds) await feed.install();
    for (const feed of feeds) await feed.ready();
    await countsOf(cache);
    expect(cachedCounts(cache)).toEqual([1, 2, 3, 4]);
    lines[1].down = new Error('away');
    await feeds[1].sync();
    expect(cachedCounts(cache)).toEqual([]);
  });
});

import { describe, expect, it } from 'vitest';
import { gate } from '../support/async.js';
import { ids } from '../support/source.js';
import {
  cachedCounts,
  countsOf,
  describeOn,
  fedCache,
  fedReviews,
  quietFeed,
  reviewOptions,
} from './databases.js';

describeOn(['PGlite', 'PostgreSQL', 'PgBouncer'], 'a change', (database) => {
  it.each([
    ['an update', 'UPDATE reviews SET stars = 5 WHERE id = 4', [1, 3, 4], [3, 2, 1, 0], 1],
    ['a move', 'UPDATE reviews SET shop_id = 4 WHERE id = 1', [2, 3], [2, 2, 1, 1], 1],
    [
      'a move to no group',
      'UPDATE reviews SET shop_id = NULL WHERE id = 6',
      [1, 2, 4],
      [3, 2, 0, 0],
      1,
    ],
    ['an insert', 'INSERT INTO reviews VALUES (7, 3), (8, 3)', [1, 2, 4], [3, 2, 3, 0], 2],
    ['a delete', 'DELETE FROM reviews WHERE id = 2', [2, 3, 4], [2, 2, 1, 0], 1],
    ['a cascade', 'DELETE FROM shops WHERE id = 2', [1, 3, 4], [3, 0, 1, 0], 2],
    [
      'an upsert',
      'INSERT INTO reviews VALUES (6, 4), (7, 4) ON CONFLICT (id) DO UPDATE SET shop_id = 4',
      [1, 2],
      [3, 2, 0, 2],
      2,
    ],
    [
      'a statement that meets no row',
      'DELETE FROM reviews WHERE id = 99',
      [1, 2, 3, 4],
      [3, 2, 1, 0],
      0,
    ],
    ['a rollback', 'BEGIN; DELETE FROM reviews; ROLLBACK', [1, 2, 3, 4], [3, 2, 1, 0], 0],
    [
      'a savepoint',
      `BEGIN; SAVEPOINT a; DELETE FROM reviews WHERE id = 1; ROLLBACK TO a;
       SAVEPOINT b; DELETE FROM reviews WHERE id = 6; RELEASE b; COMMIT`,
      [1, 2, 4],
      [3, 2, 0, 0],
      1,
    ],
    [
      'the role of a replica',
      'BEGIN; SET LOCAL session_replication_role = replica; DELETE FROM reviews WHERE id = 6; COMMIT',
      [1, 2, 4],
      [3, 2, 0, 0],
      1,
    ],
    [
      'over 1,000 rows',
      'INSERT INTO reviews SELECT n, 4 FROM generate_series(10, 1010) n',
      [],
      [3, 2, 1, 1001],
      1,
    ],
    ['TRUNCATE', 'TRUNCATE reviews', [], [0, 0, 0, 0], 1],
    ['a new column', 'ALTER TABLE reviews ADD note text DEFAULT 1', [], [3, 2, 1, 0], 1],
  ])('by %s drops just its groups', async (_, sql, left, counts, feedChanges) => {
    const { feed, reviews, errors } = await fedReviews(database.db);
    await countsOf(reviews);
    await database.run(sql);
    await feed.sync();
    expect(cachedCounts(reviews)).toEqual(left);
    expect([await countsOf(reviews), errors]).toEqual([counts, []]);
    expect(reviews.stats()).toMatchObject({ feedChanges, broadDrops: 0 });
  });

  it('reaches the entity by every key, old and new, its markers and the whole type', async () => {
    const { feed, reviews } = await fedReviews(database.db);
    const read = async () => [
      ...(await reviews.getMany('slug', ['ONE', 'uno'])).map((row) => row?.id),
      ...(await reviews.getMany('id', [1, 9])).map((row) => row?.slug),
      ids(await reviews.get('all', [])),
    ];
    expect(await read()).toEqual([1, undefined, 'One', undefined, [1, 2, 3, 4, 5, 6]]);
    await database.run("UPDATE reviews SET id = 9, slug = 'UNO' WHERE id = 1");
    await feed.sync();
    expect(reviews.peek('id', 2).id).toBe(2);
    expect(await read()).toEqual([undefined, 9, undefined, 'UNO', [2, 3, 4, 5, 6, 9]]);
  });

  it('overtakes a load in flight', async () => {
    const { load } = reviewOptions(database.db);
    const [read, slow] = [gate(), gate()];
    const slowly = (...args) =>
      load(...args)
        .finally(read.open)
        .finally(() => slow.promise);
    const { feed, reviews } = await fedReviews(database.db, { load: slowly });
    const early = reviews.get('slug', 'one');
    await read.promise;
    await database.run('UPDATE reviews SET stars = 5');
    await feed.sync();
    const late = reviews.get('slug', 'one');
    slow.open();
    expect([(await early).stars, (await late).stars]).toEqual([3, 5]);
  });

  describe('under a key that is', () => {
    it.each([
      ['derived', { extract: (row) => row.shopId }, {}],
      ['in no column', { fields: ['elsewhere'] }, { columns: { elsewhere: null } }],
      ['refused by normalize', { normalize: (shop) => (shop === 2 ? shop.no.such : shop) }, {}],
    ])('%s, drops all of its groups and no other entity', async (_, key, tableOptions) => {
      const feed = quietFeed(database.db);
      const { cache } = fedCache({
        ...reviewOptions(database.db),
        keys: { id: true, shopId: { unique: false, ...key } },
        feed: feed.table('reviews', tableOptions),
      });
      await feed.install();
      await feed.ready();
      await Promise.all([countsOf(cache), cache.get('id', 1)]);
      await database.run('DELETE FROM reviews WHERE id = 4');
      await feed.sync();
      expect([cache.peek('count', 1), cache.peek('id', 1).id]).toEqual([undefined, 1]);
    });

    it('primary and derived, drops everything', async () => {
      const keys = { id: { extract: (row) => row.id }, shopId: { unique: false } };
      const { feed, reviews } = await fedReviews(database.db, { keys });
      await reviews.get('id', 1);
      await database.run('UPDATE reviews SET stars = 5 WHERE id = 1');
      await feed.sync();
      expect((await reviews.get('id', 1)).stars).toBe(5);
    });
  });

  it.each([
    ['partitions', 'PARTITION BY RANGE (id)', 'PARTITION OF parts FOR VALUES FROM (0) TO (10)'],
    ['children', '', '() INHERITS (parts)'],
  ])('is seen in %s, whichever table it names', async (_, parent, child) => {
    const { db, run } = database;
    await run(`CREATE TABLE parts (LIKE reviews) ${parent}; CREATE TABLE part ${child}`);
    const feed = quietFeed(db);
    const watching = (table) => fedCache({ ...reviewOptions(db, table), feed: feed.table(table) });
    const caches = [watching('parts'), watching('part')];
    await feed.install();
    await feed.ready();
    for (const [sql, left, counts] of [
      ['INSERT INTO part VALUES (1, 1)', [2, 3, 4], [1, 0, 0, 0]],
      ['UPDATE parts SET shop_id = 2', [3, 4], [0, 1, 0, 0]],
      ['INSERT INTO part SELECT 2, 3 FROM generate_series(1, 1500)', [], [0, 1, 1500, 0]],
      ['TRUNCATE part', [], [0, 0, 0, 0]],
    ]) {
      for (const { cache } of caches) await countsOf(cache);
      await run(sql);
      await feed.sync();
      for (const { cache, errors } of caches) {
        expect([cachedCounts(cache), await countsOf(cache), errors]).toEqual([left, counts, []]);
      }
    }
    const { rows } = await db.query('SELECT count(*)::int AS entries FROM keyloader.feed_log');
    expect(rows[0].entries).toBe(2 * (2 + 1001));
  });

  it.each([
    'Mixed Case',
    'a.b',
    `q"uo'te`,
    '$body$ $keyloader$ $1 ? %s %I \\',
    '"; DROP TABLE shops; --',
    'ünï😀',
  ])('is seen in a schema, table and column named %s', async (name) => {
    const { db, run } = database;
    const quoted = `"${name.replaceAll('"', '""')}"`;
    await run(`CREATE SCHEMA ${quoted}; CREATE TABLE ${quoted}.${quoted} (id int, ${quoted} int)`);
    const feed = quietFeed(db, { logSchema: `${name} log` });
    const load = async (days) => {
      const text = `SELECT ${quoted} AS day FROM ${quoted}.${quoted} WHERE ${quoted} = ANY($1)`;
      const { rows } = await db.query(text, [days]);
      return days.map((day) => rows.filter((row) => row.day === day).length);
    };
    const { cache, errors } = fedCache({
      name: 'Thing',
      keys: { id: true, day: { unique: false } },
      aggregates: { n: { per: 'day', load } },
      // The server is never asked to parse a text with a semicolon.
      feed: feed.table(name, { schema: name, columns: { day: name }, trust: name.includes(';') }),
    });
    await feed.install();
    await feed.ready();
    const days = [1, 2];
    await cache.getMany('n', days);
    await run(`INSERT INTO ${quoted}.${quoted} VALUES (1, 1)`);
    await feed.sync();
    expect([days.map((day) => cache.peek('n', day)), errors]).toEqual([[undefined, 0], []]);
    await feed.uninstall();
    expect((await db.query('SELECT * FROM shops')).rows).toHaveLength(4);
  });
});

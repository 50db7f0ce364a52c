// @module-tag slow
import { Client } from 'pg';
import { describe, expect, it, onTestFinished } from 'vitest';
import { until } from '../support/redis.js';
import {
  cachedCounts,
  countsOf,
  describeOn,
  expectAfterSync,
  fedCache,
  quietFeed,
  reviewOptions,
  scalar,
  session,
  warmReviews,
} from './databases.js';

const SWAP = `CREATE TABLE fresh (LIKE reviews); INSERT INTO fresh SELECT * FROM reviews;
  ALTER TABLE reviews RENAME TO retired; ALTER TABLE fresh RENAME TO reviews`;
const onEachTrigger = (command) => `DO $$ DECLARE name name; BEGIN
  FOR name IN SELECT tgname FROM pg_trigger WHERE tgname ~ '^keyloader_.*_delete$' LOOP
    EXECUTE format('${command}', name);
  END LOOP; END $$`;

/** Shop 1 has a review in the partition `low`, and shop 2 one in `high`, which is not attached. */
async function partitioned({ db, run }) {
  await run(`CREATE TABLE parts (LIKE reviews) PARTITION BY RANGE (id);
    CREATE TABLE low PARTITION OF parts FOR VALUES FROM (0) TO (10);
    ALTER TABLE low ADD CHECK (id >= 0 AND id < 10);
    CREATE TABLE high (stars int, slug text, shop_id int, id int NOT NULL);
    INSERT INTO low VALUES (1, 1); INSERT INTO high (id, shop_id) VALUES (11, 2)`);
  const feed = quietFeed(db);
  const { cache, errors } = fedCache({ ...reviewOptions(db, 'parts'), feed: feed.table('parts') });
  await feed.install();
  await feed.ready();
  await countsOf(cache);
  return { feed, reviews: cache, errors };
}

describeOn(['PGlite', 'PostgreSQL'], 'DDL', (database) => {
  it.each([
    ['a disabled trigger', 'ALTER TABLE reviews DISABLE TRIGGER USER'],
    ['a trigger that a replica skips', onEachTrigger('ALTER TABLE reviews ENABLE TRIGGER %I')],
    ['a dropped trigger', onEachTrigger('DROP TRIGGER %I ON reviews')],
    ['a swapped table', SWAP],
    ['a new child', 'CREATE TABLE more () INHERITS (reviews)'],
  ])('with %s sends reads to the source, and says so once, until install', async (_, sql) => {
    const fed = await warmReviews(database.db);
    await database.run(`${sql}; DELETE FROM reviews WHERE id = 1`);
    await expectAfterSync(fed, [], [2, 2, 1, 0]);
    await database.run('DELETE FROM reviews WHERE id = 2');
    expect(await countsOf(fed.reviews)).toEqual([1, 2, 1, 0]);
    await fed.feed.sync();

    await fed.feed.install();
    await expectAfterSync(fed, [], [1, 2, 1, 0]);
    await database.run('DELETE FROM reviews WHERE id = 3');
    await expectAfterSync(fed, [2, 3, 4], [0, 2, 1, 0]);
    expect(fed.errors).toMatchObject([
      { code: 'FEED', message: expect.stringMatching(/"reviews" lacks a trigger.*install/) },
    ]);
  });

  it.each([
    [
      'a trigger that is off for a moment',
      `${onEachTrigger('ALTER TABLE reviews DISABLE TRIGGER %I')}; DELETE FROM reviews WHERE id = 6;
       ${onEachTrigger('ALTER TABLE reviews ENABLE ALWAYS TRIGGER %I')}`,
      [3, 2, 0, 0],
    ],
    ['a rewrite', 'ALTER TABLE reviews ALTER shop_id TYPE bigint USING 4', [0, 0, 0, 6]],
    [
      'two columns that swap names',
      `ALTER TABLE reviews RENAME shop_id TO spare; ALTER TABLE reviews RENAME stars TO shop_id;
       ALTER TABLE reviews RENAME spare TO stars`,
      [0, 0, 6, 0],
    ],
    [
      'an emptied log',
      'DELETE FROM reviews WHERE id = 6; TRUNCATE keyloader.feed_log',
      [3, 2, 0, 0],
    ],
  ])('with %s drops everything, and is no outage', async (_, sql, counts) => {
    const { load } = reviewOptions(database.db);
    const count = async (shops) => {
      const rows = await load(shops, { by: 'shopId' });
      return shops.map((shop) => rows.filter(({ shopId }) => +shopId === +shop).length);
    };
    const aggregates = { count: { per: 'shopId', load: count } };
    const fed = await warmReviews(database.db, { aggregates });
    await database.run(sql);
    await expectAfterSync(fed, [], counts);
    await expectAfterSync(fed, [1, 2, 3, 4], counts);
    expect(fed.errors).toEqual([]);
  });

  it("that renames an enum's value drops the rows that have it", async () => {
    await database.run(`CREATE TYPE grade AS ENUM ('fair');
      ALTER TABLE reviews ALTER stars TYPE grade USING 'fair'`);
    const { feed, reviews } = await warmReviews(database.db);
    await reviews.get('id', 1);
    await database.run("ALTER TYPE grade RENAME VALUE 'fair' TO 'good'");
    await feed.sync();
    expect((await reviews.get('id', 1)).stars).toBe('good');
  });

  it.each([
    ['an enum', "CREATE TYPE kind AS ENUM ('3')", 'stars', 'stars::text::kind'],
    ["a key's domain", 'CREATE DOMAIN kind AS int', 'shop_id', 'shop_id'],
  ])('that renames %s leaves changes as narrow as they were', async (_, type, column, value) => {
    await database.run(`${type}; ALTER TABLE reviews ALTER ${column} TYPE kind USING ${value}`);
    const fed = await warmReviews(database.db);
    await database.run('ALTER TYPE kind RENAME TO sort');
    await fed.feed.sync();
    await countsOf(fed.reviews);
    await database.run('DELETE FROM reviews WHERE id = 6');
    await expectAfterSync(fed, [1, 2, 4], [3, 2, 0, 0]);
    expect(fed.errors).toEqual([]);
  });

  it('that changes no row, such as ANALYZE or work on another table, drops nothing', async () => {
    const fed = await warmReviews(database.db);
    for (const sql of ['VACUUM ANALYZE', 'ALTER TABLE shops ADD note text'])
      await database.run(sql);
    await fed.feed.install();
    await expectAfterSync(fed, [1, 2, 3, 4], [3, 2, 1, 0]);
  });

  it('that attaches, creates, detaches or drops a partition needs no install', async () => {
    const fed = await partitioned(database);
    for (const [sql, left, counts] of [
      ['ALTER TABLE parts ATTACH PARTITION high FOR VALUES FROM (10) TO (20)', [], [1, 1, 0, 0]],
      ['UPDATE high SET shop_id = 3', [1, 4], [1, 0, 1, 0]],
      ['CREATE TABLE rest PARTITION OF parts DEFAULT', [], [1, 0, 1, 0]],
      ['UPDATE parts SET id = 21, shop_id = 2 WHERE id = 1', [3, 4], [0, 1, 1, 0]],
      ['ALTER TABLE parts DETACH PARTITION high', [], [0, 1, 0, 0]],
      ['DELETE FROM high', [1, 2, 3, 4], [0, 1, 0, 0]],
      ['DROP TABLE rest', [], [0, 0, 0, 0]],
    ]) {
      await database.run(sql);
      await expectAfterSync(fed, left, counts);
    }
    expect(fed.errors).toEqual([]);
  });

  it('that makes a key a virtual column, which no trigger can read, drops that key whole', async ({
    skip,
  }) => {
    skip((await scalar(database.db, 'SHOW server_version_num')) < 180_000, 'needs PostgreSQL 18');
    await database.run(`ALTER TABLE reviews DROP shop_id;
      ALTER TABLE reviews ADD shop_id int GENERATED ALWAYS AS (stars) VIRTUAL`);
    const fed = await warmReviews(database.db);
    await database.run('UPDATE reviews SET stars = 4 WHERE id = 1');
    await expectAfterSync(fed, [], [0, 0, 5, 1]);
  });

  it('that adds a foreign partition is refused, by the running feed and by install', async () => {
    const fed = await partitioned(database);
    await database.run(`CREATE FOREIGN DATA WRAPPER far; CREATE SERVER archive FOREIGN DATA WRAPPER far;
      CREATE FOREIGN TABLE old PARTITION OF parts FOR VALUES FROM (-10) TO (0) SERVER archive`);
    onTestFinished(() => database.run('DROP FOREIGN DATA WRAPPER far CASCADE'));
    for (const method of ['ready', 'install'])
      await expect(fed.feed[method]()).rejects.toThrow(/parts.* foreign (table|one) below it/);
    expect(cachedCounts(fed.reviews)).toEqual([]);
  });

  if (database.kind === 'PGlite') return;

  it('that puts the database back from a copy drops everything', async () => {
    const { run, url } = database;
    const urlOf = (name) => url.replace(/postgres$/, name);
    const copy = (name, from) => run(`CREATE DATABASE ${name} TEMPLATE ${from}`);
    onTestFinished(async () => {
      for (const name of ['app', 'saved']) await run(`DROP DATABASE IF EXISTS ${name} (FORCE)`);
    });
    // A database is copied or dropped only while nobody is connected to it.
    const query = async (text, values) => {
      const client = new Client(urlOf('app'));
      await client.connect();
      return client.query(text, values).finally(() => client.end());
    };
    await copy('app', 'template0');
    await query('CREATE TABLE reviews (id int PRIMARY KEY, shop_id int, slug text, stars int)');
    const fed = await warmReviews({ query });
    await copy('saved', 'app');
    await query('INSERT INTO reviews VALUES (1, 1)');
    await expectAfterSync(fed, [2, 3, 4], [1, 0, 0, 0]);
    await run('DROP DATABASE app');
    await copy('app', 'saved');
    await expectAfterSync(fed, [], [0, 0, 0, 0]);
  });

  describe('beside an open transaction', () => {
    it('drops the rows of a partition as soon as a concurrent detach hides them', async () => {
      const fed = await partitioned(database);
      const reader = await session(database.url, 'BEGIN; SELECT FROM parts');
      const detached = database.run('ALTER TABLE parts DETACH PARTITION low CONCURRENTLY');
      await until(() => scalar(database.db, 'SELECT bool_or(inhdetachpending) FROM pg_inherits'));
      await expectAfterSync(fed, [], [0, 0, 0, 0]);
      await reader.query('COMMIT');
      await detached;
    });

    it('drops a key whole for a writer whose snapshot is older than its column', async () => {
      const { db, url, run } = database;
      await run('ALTER TABLE reviews DROP shop_id');
      const writer = await session(url, 'BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
      await run('ALTER TABLE reviews ADD shop_id int DEFAULT 1');
      const fed = await warmReviews(db);
      expect(cachedCounts(fed.reviews)).toEqual([1, 2, 3, 4]);
      await writer.query('DELETE FROM reviews WHERE id = 1; COMMIT');
      await expectAfterSync(fed, [], [5, 0, 0, 0]);
    });
  });
});

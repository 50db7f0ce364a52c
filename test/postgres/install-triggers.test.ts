// @module-tag slow
import { describe, expect, it, onTestFinished } from 'vitest';
import { until } from '../support/redis.js';
import {
  countsOf,
  describeOn,
  expectAfterSync,
  fedCache,
  poolOn,
  scalar,
  session,
  warmReviews,
} from './databases.js';
import { triggersOn, watcherOf } from './install-watcher.js';

const FULL = ['delete A', 'insert A', 'update A'];
const PARTITIONED = `CREATE TABLE likes (id int) PARTITION BY RANGE (id);
  CREATE TABLE low PARTITION OF likes FOR VALUES FROM (0) TO (10)`;

describeOn(['PostgreSQL'], 'a trigger', (database) => {
  const entries = async () =>
    (await database.db.query('SELECT source, old, new FROM keyloader.feed_log')).rows;

  describe('that is bare', () => {
    it.each([
      [
        'a plain table',
        'CREATE TABLE likes (id int)',
        'any A',
        [
          ['INSERT INTO likes VALUES (1), (2), (3)', 3],
          ['DELETE FROM likes WHERE id = 1', 2],
          [
            'BEGIN; SET LOCAL session_replication_role = replica; INSERT INTO likes VALUES (4); END',
            3,
          ],
          ['TRUNCATE likes', 0],
        ],
      ],
      [
        'a partitioned table',
        PARTITIONED,
        'any_row A',
        [
          ['INSERT INTO likes VALUES (1)', 1],
          ['INSERT INTO low VALUES (2)', 2],
          ['CREATE TABLE high PARTITION OF likes DEFAULT', 2],
          ['INSERT INTO high VALUES (11)', 3],
          ['TRUNCATE low', 1],
          ['ALTER TABLE likes DETACH PARTITION high', 0],
        ],
      ],
      [
        'a parent',
        'CREATE TABLE likes (id int); CREATE TABLE more () INHERITS (likes)',
        'any_row A',
        [
          ['INSERT INTO more VALUES (1), (2)', 2],
          ['DELETE FROM likes WHERE id = 1', 1],
          ['TRUNCATE more', 0],
        ],
      ],
      [
        'a child',
        'CREATE TABLE votes (id int); CREATE TABLE likes () INHERITS (votes)',
        'any_row A',
        [
          ['INSERT INTO likes VALUES (1)', 1],
          ['DELETE FROM votes', 0],
        ],
      ],
    ])('shows each change to %s', async (_, setUp, trigger, steps) => {
      await database.run(setUp);
      const { count, errors } = await watcherOf(database.db, 'likes');
      expect([await triggersOn(database.db, 'likes'), await count()]).toEqual([[trigger], 0]);
      for (const [sql, rows] of steps) {
        await database.elsewhere(sql);
        expect([sql, await count()]).toEqual([sql, rows]);
      }
      expect(errors).toEqual([]);
    });

    it('shows what a subscription applies', { tags: ['slow'] }, async () => {
      const { db, url, run } = database;
      await run('CREATE DATABASE origin');
      const originUrl = url.replace(/postgres$/, 'origin');
      const origin = poolOn(originUrl);
      await origin.query('CREATE TABLE likes (id int); CREATE PUBLICATION likes FOR ALL TABLES');
      await origin.query("SELECT pg_create_logical_replication_slot('copy', 'pgoutput')");
      await run('CREATE TABLE likes (id int)');
      const { feed, count } = await watcherOf(db, 'likes');
      await run(`CREATE SUBSCRIPTION copy CONNECTION '${originUrl}' PUBLICATION likes
      WITH (create_slot = false, copy_data = false)`);
      onTestFinished(() => run('DROP SUBSCRIPTION copy'));
      await expect(feed.ready()).rejects.toThrow(/"likes" lacks a trigger/);
      await feed.install();
      expect([await triggersOn(db, 'likes'), await count()]).toEqual([['any_row A'], 0]);
      await origin.query('INSERT INTO likes VALUES (1)');
      await until(() => scalar(db, 'SELECT count(*) = 1 FROM likes'));
      expect(await count()).toBe(1);
    });

    it.each([
      ['statement', 'CREATE TABLE likes (id int)'],
      ['row', PARTITIONED],
    ])('for each %s writes one entry a transaction, whatever savepoints undo', async (_, setUp) => {
      await database.run(setUp);
      await watcherOf(database.db, 'likes');
      const like = 'INSERT INTO likes VALUES (1), (2)';
      const writer = await session(database.url, 'SELECT');
      for (const [at, sql] of [
        `${like}; UPDATE likes SET id = 3; DELETE FROM likes`,
        `SAVEPOINT a; ${like}; ROLLBACK TO a; ${like}`,
        `SAVEPOINT a; ${like}; RELEASE a; ${like}`,
        `${like}; SAVEPOINT a; ${like}; ROLLBACK TO a`,
      ].entries()) {
        await writer.query(`BEGIN; ${sql}; COMMIT`);
        expect(await entries()).toEqual(
          Array(at + 1).fill({ source: 'public.likes', old: null, new: null }),
        );
      }
    });

    it.each([
      ['plain', 'SELECT', FULL],
      ['parent', 'CREATE TABLE more () INHERITS (reviews)', ['row A']],
    ])('on a %s table gives way to full ones, and does not come back', async (_, setUp, full) => {
      await database.run(setUp);
      const watcher = await watcherOf(database.db, 'reviews');
      const fed = await warmReviews(database.db);
      await watcher.feed.install();
      expect([await triggersOn(database.db, 'reviews'), await watcher.count()]).toEqual([full, 6]);
      await database.elsewhere('DELETE FROM reviews WHERE id = 6');
      await expectAfterSync(fed, [1, 2, 4], [3, 2, 0, 0]);
      expect(await watcher.count()).toBe(5);
    });

    it('on a partitioned table gives way on its partitions too', async () => {
      await database.run(PARTITIONED);
      const { feed } = await watcherOf(database.db, 'likes');
      fedCache({ name: 'Like', keys: { id: true }, feed: feed.table('likes') });
      await feed.install();
      expect(await triggersOn(database.db, 'low')).toEqual(['row A']);
    });

    it('is disabled instead, if a reader is in the way of dropping it', async () => {
      await watcherOf(database.db, 'reviews');
      await session(database.url, 'BEGIN; TABLE reviews');
      const fed = await warmReviews(database.db);
      expect(await triggersOn(database.db, 'reviews')).toEqual(['any D', ...FULL]);
      await database.elsewhere('DELETE FROM reviews WHERE id = 6');
      await expectAfterSync(fed, [1, 2, 4], [3, 2, 0, 0]);
    });

    it("does not take the place of another service's triggers, which are mended", async () => {
      const fed = await warmReviews(database.db);
      await database.run('CREATE TABLE more () INHERITS (reviews)');
      await watcherOf(database.db, 'reviews');
      expect(await triggersOn(database.db, 'reviews')).toEqual(['row A']);
      await fed.feed.ready();
      await countsOf(fed.reviews);
      await database.elsewhere('INSERT INTO more VALUES (7, 4)');
      await expectAfterSync(fed, [1, 2, 3], [3, 2, 1, 1]);
    });
  });

  describe('for rows', () => {
    it('will do for each row where one for each statement would', async () => {
      await database.run('CREATE TABLE more () INHERITS (reviews)');
      const { feed } = await warmReviews(database.db);
      await database.run('DROP TABLE more');
      await feed.ready();
      await feed.install();
      expect(await triggersOn(database.db, 'reviews')).toEqual(['row A']);
    });

    it('misses no row of a MERGE in a CTE, beside an INSERT', async ({ skip }) => {
      skip((await scalar(database.db, 'SHOW server_version_num')) < 170000);
      const fed = await warmReviews(database.db);
      await database.elsewhere(`WITH merged AS (
      MERGE INTO reviews USING (VALUES (6), (7)) v(id) ON reviews.id = v.id
      WHEN MATCHED THEN UPDATE SET stars = 5 WHEN NOT MATCHED THEN INSERT VALUES (v.id, 4)
    ) INSERT INTO reviews VALUES (8, 2)`);
      await expectAfterSync(fed, [1], [3, 3, 1, 1]);
    });
  });
});

import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { hasRelease, loadRelease } from '../support/released.js';
import {
  countsOf,
  describeOn,
  expectAfterSync,
  fedCache,
  fedReviews,
  poolOn,
  quietFeed,
  reviewOptions,
  scalar,
  session,
  warmReviews,
} from './databases.js';
import { watcherOf } from './install-watcher.js';

describe.runIf(hasRelease)('the release', { tags: ['slow'] }, () => {
  let release: Awaited<ReturnType<typeof loadRelease>>;
  beforeAll(async () => {
    release = await loadRelease(import.meta.dirname);
  });
  afterAll(() => release?.remove());

  describeOn(['PostgreSQL'], 'beside this code', (database) => {
    /** A process of the release that has installed, and has each shop's count in memory. */
    async function released(db = poolOn(database.url)) {
      const feed = release.postgresFeed({ db, interval: '1h', maxLag: '2h' });
      onTestFinished(() => feed.close());
      const options = { ...reviewOptions(db), scope: 'global', ttl: '1h' };
      const reviews = release.createCache({ ...options, feed: feed.table('reviews') });
      const errors = [];
      reviews.on('error', (error) => errors.push(error));
      await feed.install();
      await feed.ready();
      await countsOf(reviews);
      return { feed, reviews, errors };
    }

    /** Each of them caches, and drops just the group of a row that is deleted. */
    async function expectFollowing(...processes) {
      await database.elsewhere('INSERT INTO reviews VALUES (7, 4)');
      for (const { feed, reviews } of processes) {
        await feed.sync();
        expect(await countsOf(reviews)).toEqual([3, 2, 1, 1]);
      }
      await database.elsewhere('DELETE FROM reviews WHERE id = 7');
      for (const each of processes) await expectAfterSync(each, [1, 2, 3], [3, 2, 1, 0]);
    }

    it('follows before, during and after a migration, and misses no write that spans it', async () => {
      const old = await released();
      await expectFollowing(old);
      const feed = quietFeed(database.db);
      const { cache, errors } = fedCache({
        ...reviewOptions(database.db),
        feed: feed.table('reviews'),
      });
      const current = { feed, reviews: cache, errors };

      const writer = await session(
        database.url,
        'BEGIN; UPDATE reviews SET stars = 4 WHERE id = 1',
      );
      const migration = await session(database.url, `BEGIN; ${feed.sql()}`);
      await expectFollowing(old);
      await migration.query('COMMIT');
      await expectFollowing(old, current);

      await writer.query('UPDATE reviews SET shop_id = 3 WHERE id = 4; COMMIT');
      for (const each of [old, current]) await expectAfterSync(each, [4], [3, 1, 2, 0]);
      expect([old.errors, current.errors]).toEqual([[], []]);
    });

    it('installs into a new log, adding the column that it needs, and restarts on it', async () => {
      const current = await warmReviews(database.db);
      const old = await released();
      await expectFollowing(old, current);
      await current.feed.install();
      await expectFollowing(old, await released(), current);

      expect(await old.reviews.get('slug', 'seven')).toBeNull();
      await database.elsewhere("INSERT INTO reviews VALUES (7, 4, 'Seven')");
      await old.feed.sync();
      expect(await old.reviews.get('slug', 'seven')).toMatchObject({ id: 7 });
      expect([old.errors, current.errors]).toEqual([[], []]);
    });

    it('follows a table that has a bare trigger, and narrowly once that has gone', async () => {
      const watcher = await watcherOf(database.db, 'reviews');
      const old = await released();
      expect(await watcher.count()).toBe(6);
      await database.elsewhere('INSERT INTO reviews VALUES (7, 4)');
      await expectAfterSync(old, [], [3, 2, 1, 1]);
      expect(await watcher.count()).toBe(7);

      await database.elsewhere('DELETE FROM reviews WHERE id = 7');
      await watcher.feed.install();
      await expectFollowing(old);
      expect([await watcher.count(), old.errors, watcher.errors]).toEqual([6, [], []]);
    });

    it.each(['old', 'current'])(
      'is uninstalled by the %s code, and installed by either',
      async (who) => {
        const both = { old: await released(), current: await warmReviews(database.db) };
        for (const order of [
          [both.old, both.current],
          [both.current, both.old],
        ]) {
          await both[who].feed.uninstall();
          await database.elsewhere('UPDATE reviews SET stars = stars + 1');
          const stars = await scalar(database.db, 'SELECT stars FROM reviews WHERE id = 1');
          for (const { feed, reviews } of order) {
            await feed.sync();
            expect((await reviews.get('id', 1)).stars).toBe(stars);
          }
          for (const { feed } of order) await feed.install();
          await expectFollowing(...order);
        }
      },
    );

    it('still refuses a db that is inside a transaction', async () => {
      await fedReviews(database.db);
      const client = await session(database.url, 'SELECT');
      const old = await released(client);
      await client.query('BEGIN ISOLATION LEVEL REPEATABLE READ');
      await old.feed.sync();
      await expect(old.feed.ready()).rejects.toThrow(/inside a transaction/);
    });
  });
});

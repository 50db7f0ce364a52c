// @module-tag slow
import { expect, it } from 'vitest';
import { until } from '../support/redis.js';
import { describeOn, fedCache, poolOn, quietFeed, scalar, session } from './databases.js';
import { triggersOn } from './install-watcher.js';

const ISOLATION = encodeURIComponent('-c default_transaction_isolation=repeatable\\ read');

describeOn(['PostgreSQL'], 'at REPEATABLE READ, processes', (database) => {
  /** The feed of a service that needs that column of the reviews. */
  function feedBy(column) {
    const feed = quietFeed(poolOn(`${database.url}?options=${ISOLATION}`));
    const keys = { [column]: { unique: false }, id: { primary: true } };
    fedCache({ name: 'Review', keys, feed: feed.table('reviews') });
    return feed;
  }

  /** Each call takes its snapshot before `sql` commits, and has its turn after. */
  async function overtake(sql, calls) {
    const first = await session(database.url, `BEGIN; ${sql}`);
    const pending = Promise.all(calls.map((call) => call()));
    const waiting = `SELECT count(*) = ${calls.length} FROM pg_locks WHERE NOT granted`;
    await until(() => scalar(database.db, waiting));
    await first.query('COMMIT');
    await pending;
  }

  it.each([
    ['there is no log', async () => {}],
    [
      'the table has no triggers',
      async () => {
        await feedBy('id').install();
        await database.run(
          'ALTER TABLE reviews RENAME TO old; CREATE TABLE reviews (LIKE old); DROP TABLE old',
        );
      },
    ],
    ['its triggers lack their columns', () => feedBy('id').install()],
  ])("that install together keep each other's columns, where %s", async (_, setUp) => {
    await setUp();
    const [first, ...others] = ['shop_id', 'stars', 'slug'].map(feedBy);
    await overtake(
      first.sql(),
      others.map((feed) => () => feed.install()),
    );
    expect(await triggersOn(database.db, 'reviews')).toEqual(['delete A', 'insert A', 'update A']);
    for (const feed of [first, ...others]) await feed.ready();
  });

  it.each([
    ['a new log', 'SELECT'],
    [
      'a restarted server',
      "SELECT keyloader.feed_prune(); UPDATE keyloader.feed_state SET started = 'epoch'",
    ],
  ])('that start together on %s are all ready', async (_, setUp) => {
    const installer = feedBy('stars');
    await database.run(installer.sql());
    await installer.close();
    await database.run(setUp);
    const ready = [];
    const start = () =>
      feedBy('stars')
        .ready()
        .then(() => ready.push(true));
    await overtake('SELECT keyloader.feed_prune()', [start, start]);
    expect(ready).toEqual([true, true]);
  });
});

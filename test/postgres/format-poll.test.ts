import { describe, expect, it } from 'vitest';
import {
  countsOf,
  describeOn,
  expectAfterSync,
  poolOn,
  session,
  warmReviews,
} from './databases.js';

/** Its `target` can be changed, as a pooler's can. */
function proxyTo(target) {
  const proxy = { target, query: (text, values) => proxy.target.query(text, values) };
  return proxy;
}

describeOn(['PostgreSQL'], 'a poll', (database) => {
  /** What some statistics grow by in the next poll, which runs in a transaction of its own with them. */
  async function watched(statistics) {
    const client = await session(database.url, "SET track_functions = 'pl'");
    let grown: number[];
    const read = async () => (await client.query({ text: statistics, rowMode: 'array' })).rows[0];
    const query = async (text, values) => {
      if (!text.includes('feed_poll') || text.startsWith('DO'))
        return database.db.query(text, values);
      await client.query('BEGIN');
      const before = await read();
      const result = await client.query(text, values);
      grown = (await read()).map((value, at) => value - before[at]);
      await client.query('COMMIT');
      return result;
    };
    const fed = await warmReviews({ query });
    return { ...fed, poll: () => fed.feed.sync().then(() => grown) };
  }

  it('calls no function while no transaction ends, and few for one that changed no watched table', async () => {
    const calls = (name) =>
      `coalesce(pg_stat_get_xact_function_calls('keyloader.feed_${name}'::regproc), 0)`;
    const { poll } = await watched(`SELECT ${['poll', 'position', 'triggers'].map(calls)}`);
    // The first prune, or autovacuum, may end a transaction.
    await expect.poll(poll).toEqual([0, 0, 0]);
    await database.elsewhere("UPDATE shops SET name = 'New'");
    expect(await poll()).toEqual([1, 0, 0]);
    await database.elsewhere('DELETE FROM reviews WHERE id = 6');
    expect(await poll()).toEqual([1, 1, 0]);
  });

  it('reads only new entries, though the log was analyzed while short and a transaction is long', async () => {
    const { poll } = await watched(
      "SELECT pg_stat_get_xact_tuples_returned('keyloader.feed_log'::regclass) + pg_stat_get_xact_tuples_returned('keyloader.feed_log_source_xid_idx'::regclass)",
    );
    await database.run('ALTER TABLE keyloader.feed_log SET (autovacuum_enabled = false)');
    await database.run('VACUUM ANALYZE keyloader.feed_log');
    await poll();
    const long = await session(database.url, 'BEGIN; DELETE FROM reviews WHERE id = 1');
    await database.elsewhere(`INSERT INTO keyloader.feed_log
      SELECT pg_current_xact_id(), 'public.reviews' FROM generate_series(1, 5000)`);
    await poll();
    await database.elsewhere('DELETE FROM reviews WHERE id = 6');
    expect(await poll()).toEqual([1]);
    await long.query('COMMIT');
    expect(await poll()).toEqual([1]);
  });

  describe('that follows idle ones sees', () => {
    async function idle(db) {
      const fed = await warmReviews(db);
      for (const _ of [1, 2, 3]) await fed.feed.sync();
      return fed;
    }

    it.each([
      ['a transaction that is older than the last to end', 'SELECT', 'COMMIT'],
      ['a prepared transaction', "PREPARE TRANSACTION 'later'", "COMMIT PREPARED 'later'"],
    ])('the commit of %s', async (_, prepare, commit) => {
      const fed = await idle(database.db);
      const writer = await session(database.url, 'BEGIN; DELETE FROM reviews WHERE id = 6');
      await writer.query(prepare);
      await database.elsewhere("UPDATE shops SET name = 'New'");
      for (const _ of [1, 2]) await expectAfterSync(fed, [1, 2, 3, 4], [3, 2, 1, 0]);
      await writer.query(commit);
      await expectAfterSync(fed, [1, 2, 4], [3, 2, 0, 0]);
    });

    it('that its connection has begun a transaction whose snapshot stands still', async () => {
      const client = await session(database.url, 'SELECT');
      const { feed, reviews } = await idle(client);
      await client.query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT');
      await database.elsewhere('DELETE FROM reviews WHERE id = 6');
      await feed.sync();
      await expect(feed.ready()).rejects.toThrow(/inside a transaction/);
      await client.query('COMMIT');
      await feed.sync();
      expect(await countsOf(reviews)).toEqual([3, 2, 0, 0]);
    });

    it('that it has reached a copy of the database, though no transaction has ended', async () => {
      const [first, second] = ['first', 'second'].map((name) =>
        database.url.replace(/postgres$/, name),
      );
      await database.run('CREATE DATABASE first');
      const maker = await session(
        first,
        'CREATE TABLE reviews (id int, shop_id int, slug text, stars int)',
      );
      const { feed } = await warmReviews(maker);
      await feed.close();
      await maker.end();
      await database.run('CREATE DATABASE second TEMPLATE first');
      await poolOn(second).query('INSERT INTO reviews VALUES (1, 1)');

      const db = proxyTo(poolOn(first));
      const fed = await idle(db);
      await expectAfterSync(fed, [1, 2, 3, 4], [0, 0, 0, 0]);
      db.target = poolOn(second);
      await expectAfterSync(fed, [], [1, 0, 0, 0]);
    });

    it('that the server has crashed, and lost the entry of a commit', {
      tags: ['slow'],
    }, async () => {
      const fed = await idle(database.db);
      await database.elsewhere('DELETE FROM reviews WHERE id = 6');
      await database.server.crash();
      await database.server.start();
      await expect.poll(() => fed.feed.ready().then(() => true)).toBe(true);
      await expectAfterSync(fed, [], [3, 2, 0, 0]);
    });
  });
});

describeOn(['PgBouncer'], 'a poll', (database) => {
  it('sees each commit that follows idle polls, whichever sessions they meet', async () => {
    const fed = await warmReviews(database.db);
    for (let count = 1; count <= 6; count++) {
      for (let idle = 0; idle < count; idle++) await fed.feed.sync();
      await database.elsewhere(`INSERT INTO reviews VALUES (${10 + count}, 4)`);
      await expectAfterSync(fed, [1, 2, 3], [3, 2, 1, count]);
    }
  });
});

import knexOf from 'knex';
import { Pool } from 'pg';
import postgres from 'postgres';
import { describe, expect, it, onTestFinished } from 'vitest';
import { failure } from '../support/async.js';
import { describeOn, fedCache, fedReviews, quietFeed, session } from './databases.js';

/** A pool, and the wrappers that programs of the first release have. */
const DRIVERS = {
  pg(url) {
    const pool = new Pool({ connectionString: url });
    onTestFinished(() => pool.end());
    return pool;
  },
  'postgres.js'(url, options = {}) {
    const sql = postgres(url, { onnotice() {}, ...options });
    onTestFinished(() => sql.end());
    return { query: async (text, values) => ({ rows: await sql.unsafe(text, values) }) };
  },
  'postgres.js with camelCase': (url) => DRIVERS['postgres.js'](url, { transform: postgres.camel }),
  Knex(url) {
    const knex = knexOf({ client: 'pg', connection: url });
    onTestFinished(() => knex.destroy());
    return { query: (text, values) => knex.raw(text.replace(/\$\d+::/g, '?::'), values) };
  },
};

describeOn(['PostgreSQL'], 'a feed', (database) => {
  describe.each(Object.entries(DRIVERS))('through %s', (_, connect) => {
    it.each(['things', 'a? $1:: :b \\?'])('installs, follows and uninstalls %s', async (name) => {
      await database.run(`CREATE TABLE "${name}" (id bigint, "${name}" timestamptz)`);
      const db = connect(database.url);
      const rowsBy = async (column, values) => {
        const text = `SELECT id, "${name}" AS at FROM "${name}" WHERE "${column}" = ANY($1)`;
        return (await database.db.query(text, [values])).rows;
      };
      const count = async (time) => (await rowsBy(name, [time])).length;
      const feed = quietFeed(db, { logSchema: name });
      const { cache, errors } = fedCache({
        name: 'Thing',
        keys: { id: true, at: { unique: false } },
        load: (ids) => rowsBy('id', ids),
        aggregates: { n: { per: 'at', load: (times) => Promise.all(times.map(count)) } },
        feed: feed.table(name, { columns: { at: name } }),
      });
      expect((await failure(feed.ready())).message).toContain('run feed.install()');
      await feed.install();
      await feed.ready();
      const reads = [
        ['id', '9007199254740993'],
        ['n', new Date('2020-01-01T10:00Z')],
        ['id', '9007199254740992'],
        ['n', new Date('2020-01-01T11:00Z')],
      ];
      for (const read of reads) await cache.get(...read);
      const cached = () => reads.map((read) => cache.peek(...read) !== undefined);
      expect(cached()).toEqual([true, true, true, true]);
      await database.run(`INSERT INTO "${name}" VALUES (9007199254740993, '2020-01-01 12:00+02')`);
      await feed.sync();
      // A time has many spellings, so all counts go.
      expect(cached()).toEqual([false, false, true, false]);
      expect(errors).toHaveLength(1);

      await feed.uninstall();
      const left = await database.db.query(`SELECT FROM pg_trigger WHERE tgname ~ '^keyloader'`);
      expect(left.rows).toEqual([]);
    });
  });

  it.each([
    ['that has written', 'BEGIN; DELETE FROM reviews'],
    ['with a snapshot of its own', 'BEGIN ISOLATION LEVEL REPEATABLE READ'],
  ])('refuses a connection in a transaction %s', async (_, begin) => {
    await fedReviews(database.db);
    const feed = quietFeed(await session(database.url, begin));
    fedCache({ name: 'Review', keys: { id: true }, feed: feed.table('reviews') });
    // One poll cannot tell a transaction that has only read from a slow connection.
    await feed.sync();
    expect((await failure(feed.ready())).message).toContain('inside a transaction');
  });

  it('says how to wrap a driver that gives bare rows', async () => {
    const { db } = database;
    const feed = quietFeed({ query: async (...args) => (await db.query(...args)).rows });
    fedCache({ name: 'Shop', keys: { id: true }, feed: feed.table('shops') });
    await feed.install();
    expect(await failure(feed.ready())).toMatchObject({
      code: 'FEED',
      message: expect.stringContaining('Wrap your driver, so that it gives { rows }'),
    });
  });
});

// @module-tag slow
import { AsyncLocalStorage } from 'node:async_hooks';
import { hasSubscribers } from 'node:diagnostics_channel';
import { once } from 'node:events';
import Module from 'node:module';
import { PGlite } from '@electric-sql/pglite';
import { postgresFeed } from 'keyloader/postgres';
import { Client, Pool, Query } from 'pg';
import { expect, it, onTestFinished, vi } from 'vitest';
import { failure } from '../support/async.js';
import { describeOn, fedCache, fedReviews, quietFeed } from './databases.js';

const BY_ID = 'SELECT id, name FROM shops WHERE id = ANY($1)';

async function fedShops(db, load) {
  const feed = quietFeed(db);
  const options = { name: 'Shop', keys: { id: true }, load, feed: feed.table('shops') };
  const { cache, errors } = fedCache(options);
  await feed.install();
  await feed.ready();
  return { feed, shops: cache, errors };
}

describeOn(['PostgreSQL'], 'an observed pg', (database) => {
  async function connect(options = {}) {
    const client = new Client({ connectionString: database.url, ...options });
    await client.connect();
    onTestFinished(() => client.end());
    return client;
  }

  function poolOfOne(options = {}) {
    const pool = new Pool({ connectionString: database.url, max: 1, ...options });
    onTestFinished(() => pool.ending || pool.end());
    return pool;
  }

  const heard = (send) =>
    new Promise((resolve, reject) => {
      send((error, result) => (error ? reject(error) : resolve(result.rows)));
    });

  it.each(
    Object.entries({
      'a callback': (client, values) => heard((done) => client.query(BY_ID, values, done)),
      'a callback after settings': (client, values) =>
        heard((done) => client.query({ text: BY_ID, values }, done)),
      'a callback in its settings': (client, values) =>
        heard((callback) => client.query(Object.freeze({ text: BY_ID, values, callback }))),
      'a Query and its events': async (client, values) =>
        (await once(client.query(new Query(BY_ID, values)), 'end'))[0].rows,
      'rows as arrays': async (client, values) => {
        const { rows } = await client.query({ text: BY_ID, values, rowMode: 'array' });
        return rows.map(([id, name]) => ({ id, name }));
      },
      'only the name of a statement': async (client, values) => {
        await client.query({ name: 'shops', text: BY_ID, values: [[]] });
        return (await client.query({ name: 'shops', values })).rows;
      },
    }),
  )('answers a query with %s, and its load is stored', async (_, send) => {
    const client = await connect();
    const { shops, errors } = await fedShops(database.db, (ids) => send(client, [ids]));
    const shop = { id: 1, name: 'Shop 1' };
    expect([await shops.get('id', 1), shops.peek('id', 1), errors]).toEqual([shop, shop, []]);
  });

  it('gives the errors that it gave, with the caller in their stacks', async () => {
    const [client, pool] = [await connect(), poolOfOne()];
    async function caller(send) {
      await send();
    }
    const misuses = [
      () => client.query('SELECT 1 / 0'),
      () => pool.query('SELECT $1::int', ['x']),
      () => client.query(null),
      () => client.query({}),
      () => client.query('SELECT 1', 'no array'),
      () => client.query('SELECT 1', [], 'no function'),
    ];
    const errors = async () => {
      const all = [];
      for (const send of misuses) {
        const { name, message, code, stack } = await failure(caller(send));
        all.push({ name, message, code, hasCaller: stack.includes('caller') });
      }
      return all;
    };
    const before = await errors();
    await fedReviews(database.db);
    expect(await errors()).toEqual(before);
    expect(before[0]).toMatchObject({ code: '22012', hasCaller: true });
  });

  it("keeps the order of a 'connect' listener's statements, and warns of no queue", async () => {
    const warnings = vi.spyOn(process, 'emitWarning');
    onTestFinished(() => warnings.mockRestore());
    await fedReviews(database.db);
    const pool = poolOfOne().on('connect', (client) => {
      client.query(`SELECT set_config('app.step', 'first', false), 1`);
    });
    const { rows } = await pool.query(`SELECT current_setting('app.step') AS step`);
    expect([rows, warnings.mock.calls]).toEqual([[{ step: 'first' }], []]);
  });

  it.each([false, true])('keeps the order of a queue, with pipeline: %s', async (pipeline) => {
    const warnings = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => warnings.mockRestore());
    await fedReviews(database.db);
    const client = await connect({ pipeline });
    const order = [];
    const send = (n) => client.query(`SELECT ${n}`).then(() => order.push(n));
    await new Promise((resolve) => {
      client.query('SET jit = off', () => resolve(send(3)));
      send(1);
      send(2);
    });
    expect(order).toEqual([1, 2, 3]);
  });

  it("leaves the application's AsyncLocalStorage as it was, inside a load too", async () => {
    const storage = new AsyncLocalStorage();
    onTestFinished(() => storage.disable());
    const stores = async () => {
      const pool = poolOfOne();
      const read = async () => [
        await new Promise((resolve) => pool.query('SELECT', () => resolve(storage.getStore()))),
        await pool.query('SELECT').then(() => storage.getStore()),
      ];
      return Promise.all(['a', 'b'].map((name) => storage.run(name, read)));
    };
    const seen = [await stores()];
    const { shops } = await fedShops(database.db, async () => {
      seen.push(await stores());
      return [];
    });
    seen.push(await stores());
    await shops.get('id', 1);
    expect(seen).toEqual([seen[0], seen[0], seen[0]]);
  });

  it("ends the feed's own connection with the pool", async () => {
    const pool = poolOfOne({ application_name: 'ending' });
    await fedReviews(pool);
    await pool.end();
    const left = `SELECT FROM pg_stat_activity WHERE application_name = 'ending'`;
    await expect.poll(async () => (await database.db.query(left)).rows).toEqual([]);
  });

  it('has every method back once the last of two feeds has closed', async () => {
    const state = () => [
      ...[Client.prototype.query, Client.prototype.connect, Pool.prototype.connect],
      ...[PGlite.prototype.query, PGlite.prototype.exec, PGlite.prototype.transaction],
      PGlite.prototype.execProtocolStream,
      Module.prototype.load,
      hasSubscribers('tracing:postgres:query:start'),
    ];
    const before = state();
    const first = postgresFeed({ db: database.db, drivers: [PGlite] });
    const { feed, reviews } = await fedReviews(database.db);
    await first.close();
    await first.close();
    expect(await reviews.get('id', 1)).toBe(reviews.peek('id', 1));
    expect(state().filter((each, at) => each === before[at])).toEqual([]);
    await feed.close();
    expect(state()).toEqual(before);
  });

  it('sees the commit of a transaction in which the client alone has failed', async () => {
    const { feed, reviews } = await fedReviews(database.db, { feedOptions: { maxLag: '1h' } });
    const client = await connect();
    await reviews.get('id', 1);
    await feed.sync();
    await client.query('BEGIN');
    const types = { getTypeParser: () => () => JSON.parse('no JSON') };
    await failure(client.query({ text: 'UPDATE reviews SET stars = 5 RETURNING id', types }));
    await client.query('COMMIT');
    expect((await reviews.get('id', 1)).stars).toBe(5);
  });

  it('stores nothing after a write that has failed in the client alone', async () => {
    const client = await connect();
    const load = async (ids) => (await client.query(BY_ID, [ids])).rows;
    const { shops } = await fedShops(database.db, load);
    for (const id of [2, 3]) await shops.get('id', id);
    await client.query('BEGIN');
    const types = { getTypeParser: () => () => JSON.parse('no JSON') };
    await failure(client.query({ text: `UPDATE shops SET name = 'Draft' RETURNING id`, types }));
    expect([(await shops.get('id', 1)).name, shops.peek('id', 1)]).toEqual(['Draft', undefined]);
  });
});

describeOn(['PGlite'], 'an observed database', (database) => {
  it('gives the results and errors that it gave, in transactions too', async () => {
    const { db } = database;
    const outcomes = async () => {
      let ended;
      const all = await Promise.allSettled([
        db.transaction(async (tx) => {
          ended = tx;
          await tx.exec('DELETE FROM reviews');
          await tx.rollback();
          return tx.closed;
        }),
        db.transaction(() => ended.query('SELECT 1')),
        db.transaction((tx) => tx.sql`SELECT 1 / ${0}`),
        db.transaction((tx) => tx.query('SELECT 1 / 0').catch(() => 'swallowed')),
        db.sql`SELECT count(*) FROM reviews WHERE id > ${1}`,
        db.exec('SELECT 1; SELECT 2', { rowMode: 'array' }),
      ]);
      return all.map(({ value, reason }) => value ?? reason.message);
    };
    const before = await outcomes();
    await fedReviews(db);
    expect(await outcomes()).toEqual(before);
  });

  it('follows a table whole where a key is taken from another column', async () => {
    const { db } = database;
    const text = 'SELECT shop_id AS id FROM reviews WHERE shop_id = ANY($1) AND id > 5';
    const load = async (ids) => (await db.query(text, [ids])).rows;
    const { feed, reviews, errors } = await fedReviews(db, {
      keys: { id: true },
      aggregates: {},
      load,
    });
    expect(await reviews.get('id', 3)).toBe(reviews.peek('id', 3));
    await db.exec('DELETE FROM reviews WHERE id = 6');
    await feed.sync();
    expect(reviews.peek('id', 3)).toBeUndefined();
    expect(errors).toMatchObject([{ message: expect.stringContaining('Name the right column') }]);
  });

  it('holds no read up for a lookup or a poll, which must wait for a transaction', async () => {
    const { db } = database;
    let on = db;
    const { shops, errors } = await fedShops(
      db,
      async (ids) => (await on.query(BY_ID, [ids])).rows,
    );
    const readInTransaction = () =>
      db.transaction(async (tx) => {
        on = tx;
        // So that no time limit can end a wait.
        vi.useFakeTimers({ toFake: ['setTimeout'] });
        const { name } = await shops.get('id', 1).finally(() => vi.useRealTimers());
        on = db;
        return name;
      });
    expect(await readInTransaction()).toBe('Shop 1');
    expect(await shops.get('id', 1)).toBe(shops.peek('id', 1));
    await db.exec(`UPDATE shops SET name = 'New'`);
    expect([await readInTransaction(), errors]).toEqual(['New', []]);
  });
});

import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { itIsObserved, LIBRARY, pgAdapter } from '../postgres/drivers-suite.js';
import { startPostgres } from '../support/postgres.js';
import { ADAPTERS } from './orms-adapters.js';

/** The feed beside each ORM, on a pool of its own as the manual has it. */
export function describeFeed(stack) {
  describe('beside a feed', () => {
    let server;
    let db;
    beforeAll(async () => {
      server = await startPostgres();
      db = new (stack.require('pg').Pool)({ connectionString: server.url });
    });
    afterAll(async () => {
      await db?.end();
      await server?.stop();
    });

    const library = () => ({
      ...stack.require('keyloader/postgres'),
      createCache: stack.require('keyloader').createCache,
      db,
      run: (sql) => db.query(sql),
    });

    async function connect(name) {
      const adapter = await ADAPTERS[name](stack.require, server.url);
      onTestFinished(adapter.close);
      return adapter;
    }

    /** A cache of a new table, on a feed that is ready. */
    async function fed(table, definition, options) {
      await db.query(definition);
      const feed = library().postgresFeed({ db });
      onTestFinished(() => feed.close());
      const { products: cache, errors } = stack.cache({ ...options, feed: feed.table(table) });
      await feed.install();
      await feed.ready();
      return { cache, errors };
    }

    describe.each(Object.keys(ADAPTERS))('%s', (name) => {
      itIsObserved(async () => ({ ...library(), adapter: await connect(name) }));
    });

    describe('pg 8.7', () => {
      const oldPool = () => {
        const pool = new (stack.require('old-pg').Pool)({ connectionString: server.url, max: 2 });
        onTestFinished(() => pool.end());
        return pool;
      };
      itIsObserved(() => {
        const pool = oldPool();
        return { ...library(), db: pool, adapter: pgAdapter(pool) };
      });

      it('leaves the callback in settings that are used again', async () => {
        const pool = oldPool();
        const feed = library().postgresFeed({ db: pool });
        onTestFinished(() => feed.close());
        const client = await pool.connect();
        const config = { text: 'SELECT 1' };
        const callback = await new Promise((resolve) => {
          const own = () => resolve(own);
          client.query(Object.assign(config, { callback: own }));
        });
        client.release();
        expect(config.callback).toBe(callback);
      });
    });

    describe.each([
      ['pg-cursor', async (cursor) => cursor.read(1000).finally(() => cursor.close())],
      ['pg-query-stream', (stream) => stream.toArray()],
    ])('%s', (name, readAll) => {
      async function rows(on, text, values) {
        if (!text.startsWith('SELECT')) return on.query(text, values);
        const client = on.release ? on : await on.connect();
        try {
          return await readAll(client.query(new (stack.require(name))(text, values)));
        } finally {
          if (client !== on) client.release();
        }
      }
      itIsObserved(() => {
        const pool = new (stack.require('pg').Pool)({ connectionString: server.url, max: 2 });
        onTestFinished(() => pool.end());
        return { ...library(), adapter: pgAdapter(pool, rows) };
      });
    });

    describe('Prisma, as the db of a program of the first release', () => {
      itIsObserved(async () => {
        const adapter = await connect('Prisma');
        const query = async (text, values) => ({
          rows: await adapter.handle.$queryRawUnsafe(text, ...values),
        });
        return { ...library(), db: { query }, adapter };
      });
    });

    it("drops a row that is keyed by Drizzle's date()", async () => {
      const { date, pgTable, text } = stack.require('drizzle-orm/pg-core');
      const { inArray } = stack.require('drizzle-orm');
      const days = pgTable('days', { day: date(), note: text() });
      const { handle } = await connect('Drizzle');
      const { cache, errors } = await fed(
        'days',
        `CREATE TABLE days (day date PRIMARY KEY, note text);
         INSERT INTO days VALUES ('2024-02-29', 'open')`,
        {
          keys: { day: { primary: true } },
          load: (values) => handle.select().from(days).where(inArray(days.day, values)),
        },
      );
      const read = () => cache.get('day', '2024-02-29');
      expect(await read()).toBe(await read());
      await db.query(`UPDATE days SET note = 'closed'`);
      expect([(await read()).note, errors]).toEqual(['closed', []]);
    });

    it('drops a list by a Prisma enum with @map', async () => {
      const { handle } = await connect('Prisma');
      const { cache, errors } = await fed(
        'copies',
        `CREATE TYPE stage AS ENUM ('on loan', 'returned');
         CREATE TABLE copies (id int PRIMARY KEY, stage stage);
         INSERT INTO copies VALUES (1, 'on loan')`,
        {
          keys: { id: true, stage: { unique: false } },
          load: (values, { by }) => handle.copy.findMany({ where: { [by]: { in: values } } }),
        },
      );
      const ids = async () => (await cache.get('stage', 'OnLoan')).map(({ id }) => id).sort();
      expect([await ids(), await ids(), cache.stats().loads]).toEqual([[1], [1], 1]);
      await db.query(`INSERT INTO copies VALUES (2, 'on loan')`);
      expect([await ids(), errors]).toEqual([[1, 2], []]);
    });

    it.each(['first', 'last'])('works with the instrumentation of pg put on %s', async (order) => {
      await db.query(LIBRARY);
      const round = { title: 'Book 1', parents: ['request'] };
      expect(JSON.parse(await stack.node('library/traced.cjs', server.url, order))).toEqual({
        open: { ...round, isStored: true },
        closed: { ...round, isStored: false },
        reopened: { ...round, isStored: true },
        errors: [],
      });
    });
  });
}

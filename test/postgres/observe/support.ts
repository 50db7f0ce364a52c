import { createCache } from 'keyloader';
import { postgresFeed } from 'keyloader/postgres';
import pg from 'pg';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished } from 'vitest';
import { settle } from '../../support/async.js';
import { hasPostgres, startPostgres } from '../../support/postgres.js';
import { outlastingFeeds } from '../databases.js';

/** As it is before any feed has patched it. */
const { query: unobserved } = pg.Client.prototype;

const TABLES = `
  CREATE SCHEMA public; GRANT USAGE ON SCHEMA public TO PUBLIC;
  CREATE TABLE teams (id int, name text);
  CREATE TABLE notes (id int, name text);
  CREATE TABLE people (id int, name text, team_id int, boss_id int);
  INSERT INTO teams VALUES (1, 'Red'), (2, 'Blue');
  INSERT INTO notes VALUES (1, 'Note');
  INSERT INTO people VALUES (1, 'Ada', 1, 3), (2, 'Bob', 1, 3), (3, 'Cy', 2, NULL);
  GRANT SELECT ON teams, notes, people TO PUBLIC;
`;
const RESET = `DO $$ DECLARE name text; BEGIN
  FOR name IN SELECT nspname FROM pg_namespace WHERE nspname !~ '^(pg_|information_schema|keyloader)' LOOP
    EXECUTE format('DROP SCHEMA %I CASCADE', name);
  END LOOP;
  DROP ROLE IF EXISTS reader, staff; CREATE ROLE reader; CREATE ROLE staff;
END $$;`;

export const BY_ID = 'SELECT * FROM people WHERE id = ANY($1)';
export const JOINED =
  'SELECT p.id, t.name FROM people p JOIN teams t ON t.id = p.team_id WHERE p.id = ANY($1)';
/** Gives each person the value of an expression for a name. */
export const named = (expression) =>
  `SELECT id, (${expression})::text AS name FROM people WHERE id = ANY($1)`;

/** A connection that no feed observes, as if it were another process's. */
export async function outsider(url) {
  const client = new pg.Client(url).on('error', () => {});
  await client.connect();
  return {
    run: async (sql, values?) => (await unobserved.call(client, sql, values)).rows,
    end: () => client.end(),
  };
}

/** Runs tests on a server that has only the tables above, and the roles reader and staff, when one begins. */
export function describeObserved(title, tests, { settings = [], tags = [] } = {}) {
  describe.runIf(hasPostgres)(title, { tags }, () => {
    const db = {};
    beforeAll(async () => {
      db.server = await startPostgres(['jit=off', ...settings]);
      Object.assign(db, await outsider(db.server.url));
      // One for all tests, since a connection takes longer to open than most of them to run.
      db.pool = new pg.Pool({ connectionString: db.server.url }).on('error', () => {});
      db.feedPool = new pg.Pool({ connectionString: db.server.url }).on('error', () => {});
    });
    afterAll(async () => {
      await Promise.all([db.end?.(), db.pool?.end(), db.feedPool?.end()]);
      await db.server?.stop();
    });
    beforeEach(() => outlastingFeeds(() => db.run(RESET + TABLES)));
    tests(db);
  });
}

/** A pool that ends with the test. */
export function poolAt(url, options = {}) {
  const pool = new pg.Pool({ connectionString: url, ...options }).on('error', () => {});
  onTestFinished(() => pool.end());
  return pool;
}

/** A connection of the application's, which is put back as it was. */
export async function connection(db) {
  const client = await db.pool.connect();
  onTestFinished(async () => {
    await client.query('ROLLBACK');
    await client.query('DISCARD ALL');
    client.release();
  });
  return client;
}

export const rowsOf = async (db, sql, ...values) => (await db.query(sql, values)).rows;

/** A feed's way to the database, which lists its lookups. `around` may hold or fail them. */
class Tap {
  polls = 0;
  shapes = [];
  around = (ask) => ask();

  constructor(public pool) {}

  query(text, values) {
    const ask = () => this.pool.query(text, values);
    if (!text.startsWith('SELECT')) return ask();
    if (text.includes('.feed_poll(')) this.polls++;
    if (!text.includes('.feed_uses(')) return ask();
    this.shapes.push(values[0]);
    return this.around(ask);
  }
}

/** A cache of people on a feed that is ready. `source` is its batch function, or that function's query. */
export async function observed(db, source, { watch = [], table, tables, ...options } = {}) {
  const tap = new Tap(db.feedPool);
  const feed = postgresFeed({ db: tap, drivers: [pg] });
  onTestFinished(() => feed.close());
  for (const each of watch) {
    const [name, schema] = each.split('.').reverse();
    feed.watch(name, { schema });
  }
  const cache = createCache({
    name: 'Person',
    keys: { id: true },
    scope: 'global',
    ttl: '1h',
    missingTtl: '1h',
    feed: tables?.(feed) ?? feed.table('people', table),
    load: typeof source === 'string' ? (ids) => rowsOf(db.pool, source, ids) : source,
    ...options,
  });
  const errors = [];
  cache.on('error', ({ message }) => errors.push(message));
  await feed.install();
  await feed.ready();

  /** Each read is a request of its own. */
  const get = (by, value, context = {}) => cache.get(by, value, { context });
  /** Whether a read is answered from memory. */
  const hits = async (by = 'id', value = 1, context = {}) => {
    const before = cache.stats().hits;
    await get(by, value, context);
    return cache.stats().hits > before;
  };
  const name = async (context = {}) => (await get('id', 1, context))?.name;
  const told = () => settle().then(() => errors);
  return {
    feed,
    cache,
    tap,
    get,
    hits,
    name,
    told,
    /** Person 1 has this name, and one load is enough to store that. */
    async expectStored(expected, context = {}) {
      const seen = [await name({ ...context }), await hits('id', 1, { ...context }), await told()];
      expect(seen).toEqual([expected, true, []]);
    },
    /** Two loads are answered, counted and not stored, and one error says why. */
    async expectUnstored(message, context = {}) {
      const before = cache.stats().unstored;
      for (const _ of [1, 2]) expect(await name({ ...context })).toBeDefined();
      expect(await told()).toEqual([expect.stringMatching(message)]);
      expect([cache.stats().unstored - before, cache.peek('id', 1)]).toEqual([2, undefined]);
    },
  };
}

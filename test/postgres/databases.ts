import { PGlite } from '@electric-sql/pglite';
import { createCache } from 'keyloader';
import { postgresFeed } from 'keyloader/postgres';
import { Client, Pool } from 'pg';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished } from 'vitest';
import { hasPgBouncer, startPgBouncer } from '../support/pgbouncer.js';
import { hasPostgres, startPostgres } from '../support/postgres.js';

const TABLES = `
  CREATE TABLE shops (id int PRIMARY KEY, name text);
  CREATE TABLE reviews (
    id int PRIMARY KEY, shop_id int REFERENCES shops ON DELETE CASCADE, slug text UNIQUE, stars int
  );
  INSERT INTO shops SELECT n, 'Shop ' || n FROM generate_series(1, 4) n;
  INSERT INTO reviews VALUES
    (1, 1, 'One', 3), (2, 1, 'Two', 3), (3, 1, 'Three', 3), (4, 2, 'Four', 3), (5, 2, 'Five', 3), (6, 3, 'Six', 3);
`;

// Taken before a feed has patched them. What they send is to a feed as another process's.
const { exec: unseenExec } = PGlite.prototype;
const { query: unseenQuery } = Client.prototype;

const OPENERS = {
  async PGlite() {
    const db = await PGlite.create();
    const elsewhere = (sql) => unseenExec.call(db, sql);
    return { db, run: (sql) => db.exec(sql), elsewhere, close: () => db.close() };
  },
  async PostgreSQL() {
    const server = await startPostgres(['wal_level=logical', 'max_prepared_transactions=2']);
    return { server, ...pooled(server.url, server.stop) };
  },
  async PgBouncer() {
    const server = await startPostgres();
    const bouncer = await startPgBouncer(server.url);
    const database = pooled(bouncer.url, () => bouncer.stop().finally(server.stop));
    // It opens sessions only for statements that overlap.
    await Promise.all([1, 2, 3].map(() => database.run('SELECT pg_sleep(0.2)')));
    return database;
  },
};

const IS_INSTALLED = {
  PGlite: true,
  PostgreSQL: hasPostgres,
  PgBouncer: hasPostgres && hasPgBouncer,
};

function pooled(url, stop) {
  // An idle connection that is lost is no test's failure.
  const db = new Pool({ connectionString: url }).on('error', () => {});
  const other = new Pool({ connectionString: url }).on('error', () => {});
  const elsewhere = async (sql) => {
    const client = await other.connect();
    return unseenQuery.call(client, sql).finally(() => client.release());
  };
  const close = () => Promise.all([db.end(), other.end()]).finally(stop);
  return { db, url, run: (sql) => db.query(sql), elsewhere, close };
}

/** Another pool, which ends with the test. */
export function poolOn(url) {
  const { db, close } = pooled(url, () => {});
  onTestFinished(close);
  return db;
}

/** A connection of its own that has run `sql`, and ends with the test. */
export async function session(url, sql) {
  const client = new Client(url).on('error', () => {});
  await client.connect();
  onTestFinished(() => client.end());
  await client.query(sql);
  return client;
}

/** Drops schemas, in which the last statement of a feed that has closed may still hold locks. */
export function outlastingFeeds(drop) {
  return drop().catch((error) => (error.code === '40P01' ? drop() : Promise.reject(error)));
}

/** The one value that a query gives. */
export async function scalar(db, sql) {
  return Object.values((await db.query(sql)).rows[0])[0];
}

/**
 * Runs tests on each kind of database, which has only the tables above when one begins. Its `run`
 * sends SQL as this process, and its `elsewhere` as another.
 */
export function describeOn(kinds, title, tests) {
  for (const kind of kinds) {
    // The others take seconds to start.
    const tags = kind === 'PostgreSQL' ? [] : ['slow'];
    describe.runIf(IS_INSTALLED[kind])(`${title} on ${kind}`, { tags }, () => {
      const database = { kind };
      beforeAll(async () => void Object.assign(database, await OPENERS[kind]()));
      afterAll(() => database.close?.());
      beforeEach(async () => {
        const others =
          "SELECT quote_ident(nspname) AS name FROM pg_namespace WHERE nspname !~ '^(pg_|information_schema)'";
        const { rows } = await database.db.query(others);
        const names = rows.map(({ name }) => name).join(', ');
        await outlastingFeeds(() =>
          database.run(`DROP SCHEMA ${names} CASCADE; CREATE SCHEMA public; ${TABLES}`),
        );
      });
      tests(database);
    });
  }
}

/** Unless a test says otherwise, it polls only when a read or `sync` asks it to. */
export function quietFeed(db, options = {}) {
  const feed = postgresFeed({ db, interval: '1h', ...options });
  onTestFinished(() => feed.close());
  return feed;
}

/** A cache that counts its source calls and keeps its errors. */
export function fedCache(options) {
  const cache = createCache({ scope: 'global', ttl: '1h', missingTtl: '1h', ...options });
  const errors = [];
  cache.on('error', (error) => errors.push(error));
  return { cache, errors };
}

const CONDITIONS = {
  id: 'id = ANY($1)',
  slug: 'lower(slug) = ANY($1)',
  shopId: 'shop_id = ANY($1)',
  all: '$1::text[] IS NOT NULL',
};

export function reviewOptions(db, table = 'reviews') {
  const load = async (values, { by }) => {
    const text = `SELECT id, shop_id AS "shopId", slug, stars FROM ${table} WHERE ${CONDITIONS[by]} ORDER BY id`;
    return (await db.query(text, [values.flat()])).rows;
  };
  const count = async (shops) => {
    const rows = await load(shops, { by: 'shopId' });
    return shops.map((shop) => rows.filter(({ shopId }) => shopId === +shop).length);
  };
  return {
    name: 'Review',
    keys: { id: true, slug: { ignoreCase: true }, shopId: { unique: false }, all: { fields: [] } },
    load,
    aggregates: { count: { per: 'shopId', load: count } },
  };
}

/** The reviews, on a feed that is installed and ready. */
export async function fedReviews(db, { feedOptions, ...options } = {}) {
  const feed = quietFeed(db, feedOptions);
  const { cache, errors } = fedCache({
    ...reviewOptions(db),
    feed: feed.table('reviews'),
    ...options,
  });
  await feed.install();
  await feed.ready();
  return { feed, reviews: cache, errors };
}

const SHOPS = [1, 2, 3, 4];

export const countsOf = (reviews) => reviews.getMany('count', SHOPS);
export const cachedCounts = (reviews) =>
  SHOPS.filter((shop) => reviews.peek('count', shop) !== undefined);

/** Syncs, and checks which counts were left in memory, and what all of them are now. */
export async function expectAfterSync({ feed, reviews }, left, counts) {
  await feed.sync();
  expect({ left: cachedCounts(reviews), counts: await countsOf(reviews) }).toEqual({
    left,
    counts,
  });
}

/** As `fedReviews`, with each shop's count in memory: 3, 2, 1 and 0. */
export async function warmReviews(db, options) {
  const fed = await fedReviews(db, options);
  await countsOf(fed.reviews);
  return fed;
}

import { sql as fragment, identifier, raw } from '@electric-sql/pglite/template';
import { createCache } from 'keyloader';
import { postgresFeed } from 'keyloader/postgres';
import knexOf from 'knex';
import { Pool } from 'pg';
import postgres from 'postgres';
import { describe, onTestFinished } from 'vitest';
import { describeOn } from './databases.js';
import { itIsObserved, pgAdapter, rowsOf, textAdapter } from './drivers-suite.js';

function onPg(url, options = {}) {
  const pool = new Pool({ connectionString: url, max: 2, ...options });
  onTestFinished(() => pool.end());
  return { adapter: pgAdapter(pool), own: pool };
}

/** `own` is the feed's `db` for a program that has nothing but that driver. */
const DRIVERS = {
  pg: (url) => onPg(url),
  'pg in pipeline mode': (url) => onPg(url, { pipeline: true }),
  'postgres.js'(url, options = {}) {
    const sql = postgres(url, { max: 2, onnotice() {}, ...options });
    onTestFinished(() => sql.end());
    const rows = async (on, text, values) => [...(await on.unsafe(text, values))];
    return {
      adapter: textAdapter(sql, rows, (task) => sql.begin(task)),
      own: { query: async (text, values) => ({ rows: await sql.unsafe(text, values) }) },
    };
  },
  Knex(url) {
    const knex = knexOf({ client: 'pg', connection: url, pool: { min: 0, max: 2 } });
    onTestFinished(() => knex.destroy());
    const adapter = {
      handle: knex,
      transaction: (task) => knex.transaction(task),
      books: (on, ids) =>
        on('books')
          .join('authors', 'authors.id', 'author_id')
          .select('books.id', 'title', 'name as author')
          .whereIn('books.id', ids),
      authors: (on, ids) => on('authors').whereIn('id', ids),
      loans: (on) => on('loans'),
      retitle: (on, id, title) => on('books').where({ id }).update({ title }),
    };
    const query = (text, values) => knex.raw(text.replace(/\$\d+::/g, '?::'), values);
    return { adapter, own: { query } };
  },
};

function describeDriver(name, database, connect, isOwn, tags = []) {
  describe(`${name}, with ${isOwn ? 'that' : 'a pool'} for its db`, { tags }, () => {
    itIsObserved(() => {
      const { adapter, own } = connect(database.url);
      const db = isOwn ? own : database.db;
      return { createCache, postgresFeed, db, run: database.run, adapter };
    });
  });
}

describeOn(['PostgreSQL'], 'a feed', (database) => {
  describeDriver('pg', database, DRIVERS.pg, true);
  for (const name of ['pg in pipeline mode', 'postgres.js', 'Knex'])
    describeDriver(name, database, DRIVERS[name], false, ['slow']);
  for (const name of ['postgres.js', 'Knex'])
    describeDriver(name, database, DRIVERS[name], true, ['slow']);
});

describeOn(['PgBouncer'], 'a feed', (database) => {
  // Without these, postgres.js hangs behind this pooler with no feed at all.
  const options = { prepare: false, max_pipeline: 1 };
  describeDriver('pg', database, DRIVERS.pg, false);
  describeDriver('postgres.js', database, (url) => DRIVERS['postgres.js'](url, options), false);
});

describeOn(['PGlite'], 'a feed', (database) => {
  const byText = () => textAdapter(database.db, rowsOf, (task) => database.db.transaction(task));
  const open = (adapter) => ({ createCache, postgresFeed, ...database, adapter });

  describe('with query', () => itIsObserved(() => open(byText())));

  describe('with exec and templates', () => {
    const books = async (on, ids) => {
      const join = fragment`JOIN ${identifier`authors`} a ON a.id = author_id AND a.id > ${0}`;
      const columns = raw`b.id, title, name AS author`;
      return (await on.sql`SELECT ${columns} FROM books b ${join} WHERE b.id = ANY(${ids})`).rows;
    };
    const retitle = (on, id, title) =>
      on.exec(`SELECT 1; UPDATE books SET title = '${title}' WHERE id = ${id}`);
    itIsObserved(() => open({ ...byText(), books, retitle }));
  });
});

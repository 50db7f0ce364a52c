import { AsyncLocalStorage } from 'node:async_hooks';
import { expect, it, onTestFinished } from 'vitest';

const SIZE = 100;

export const LIBRARY = `
  DROP TABLE IF EXISTS books, authors, loans;
  CREATE TABLE authors (id int PRIMARY KEY, name text);
  CREATE TABLE books (id int PRIMARY KEY, title text, author_id int);
  CREATE TABLE loans (id int PRIMARY KEY);
  INSERT INTO authors SELECT n, 'Author ' || n FROM generate_series(1, ${SIZE}) n;
  INSERT INTO books SELECT n, 'Book ' || n, n FROM generate_series(1, ${SIZE}) n;
  INSERT INTO loans VALUES (1)`;

/** An adapter for a driver that takes text. `rows(handle, text, values)` runs a statement. */
export function textAdapter(handle, rows, transaction) {
  const books = `SELECT b.id, title, name AS author FROM books b JOIN authors a ON a.id = author_id WHERE b.id = ANY($1)`;
  return {
    handle,
    transaction,
    books: (on, ids) => rows(on, books, [ids]),
    authors: (on, ids) => rows(on, 'SELECT id, name FROM authors WHERE id = ANY($1)', [ids]),
    loans: (on) => rows(on, 'SELECT id FROM loans', []),
    retitle: (on, id, title) => rows(on, 'UPDATE books SET title = $2 WHERE id = $1', [id, title]),
  };
}

export const rowsOf = async (on, text, values) => (await on.query(text, values)).rows;

export function pgAdapter(pool, rows = rowsOf) {
  const transaction = async (task) => {
    const client = await pool.connect();
    try {
      await client.query('BEGIN');
      await task(client);
      await client.query('COMMIT');
    } catch (error) {
      await client.query('ROLLBACK');
      throw error;
    } finally {
      client.release();
    }
  };
  return textAdapter(pool, rows, transaction);
}

/**
 * What must hold for every driver and ORM. `open` gives, for one test:
 * - `createCache` and `postgresFeed`, and the feed's `db`;
 * - `run`, which sends SQL by another way;
 * - `adapter`, on at most two connections, with the members that `textAdapter` gives.
 */
export function itIsObserved(open) {
  async function start({ watches = true, ...options } = {}) {
    const { createCache, postgresFeed, db, run, adapter } = await open();
    await run(LIBRARY);
    const feed = postgresFeed({ db, ...options });
    onTestFinished(() => feed.close());
    const errors = [];
    const transactions = new AsyncLocalStorage();
    onTestFinished(() => transactions.disable());
    const cacheOf = (table) => {
      const cache = createCache({
        name: table,
        keys: { id: true },
        scope: 'global',
        ttl: '1h',
        load: (ids) => adapter[table](transactions.getStore() ?? adapter.handle, [...ids]),
        feed: feed.table(table),
      });
      cache.on('error', (error) => errors.push(error.message));
      return cache;
    };
    const books = cacheOf('books');
    if (watches) feed.watch('authors');
    await feed.install();
    await feed.ready();
    const inTransaction = (task) => adapter.transaction((tx) => transactions.run(tx, task, tx));
    const isStored = (id) => books.peek('id', id) !== undefined;
    return { feed, books, cacheOf, errors, run, adapter, inTransaction, isStored };
  }

  /** With this, only a write that the feed has seen makes a hit wait for a poll. */
  const NO_POLLS = { maxLag: '2h', interval: '1h' };

  it('stores no join to a table that is not watched, and names that', async () => {
    const { books, errors, isStored } = await start({ watches: false });
    expect(await books.get('id', 1)).toEqual({ id: 1, title: 'Book 1', author: 'Author 1' });
    expect([isStored(1), books.stats().unstored]).toEqual([false, 1]);
    expect(errors).toEqual([expect.stringContaining('feed.watch("authors"')]);
  });

  it('stores a join to a watched table, and follows that', async () => {
    const { books, errors, run } = await start();
    expect(await books.get('id', 1)).toBe(await books.get('id', 1));
    await run(`UPDATE authors SET name = 'Ada' WHERE id = 1`);
    expect((await books.get('id', 1)).author).toBe('Ada');
    expect([books.stats().loads, errors]).toEqual([2, []]);
  });

  it('stores what a transaction reads until it has written', async () => {
    const { books, errors, adapter, inTransaction, isStored } = await start(NO_POLLS);
    // PGlite can be asked nothing about a new query during a transaction.
    await books.get('id', 3);
    const abandoned = inTransaction(async (tx) => {
      await books.get('id', 1);
      await adapter.retitle(tx, 2, 'Draft');
      throw new Error((await books.get('id', 2)).title);
    });
    await expect(abandoned).rejects.toThrow('Draft');
    expect([isStored(1), isStored(2)]).toEqual([true, false]);
    expect([(await books.get('id', 2)).title, isStored(2)]).toEqual(['Book 2', true]);
    expect(errors).toEqual([expect.stringContaining('a transaction that has written')]);
  });

  it("shows a request its own write, and a transaction's once that has committed", async () => {
    const { books, errors, adapter, inTransaction, isStored } = await start(NO_POLLS);
    const request = { context: {} };
    await books.getMany('id', [1, 2, 3], request);
    await adapter.retitle(adapter.handle, 1, 'First');
    expect((await books.get('id', 1, request)).title).toBe('First');
    await inTransaction((tx) => adapter.retitle(tx, 2, 'Second'));
    expect((await books.get('id', 2, request)).title).toBe('Second');
    expect([isStored(3), books.stats().loads, errors]).toEqual([true, 3, []]);
  });

  it('gives each statement to its own load while the pool is exhausted', async () => {
    const { feed, books, cacheOf, errors, run, adapter } = await start();
    const authors = cacheOf('authors');
    await feed.install();
    await feed.ready();
    const ids = Array.from({ length: SIZE }, (_, at) => at + 1);
    const stored = () => [books, authors].map((it) => ids.filter((id) => it.peek('id', id)).length);
    // So that the callers below do not race the lookups' time limit.
    for (const cache of [books, authors]) await cache.get('id', 0);

    const callers = ids.flatMap((id) => [
      () => books.get('id', id, { context: {} }),
      () => adapter.loans(adapter.handle),
      () => authors.get('id', id, { context: {} }),
    ]);
    // Each in a turn of its own, or all loads would begin after all other statements.
    await Promise.all(callers.map((call) => new Promise(setImmediate).then(call)));
    expect([stored(), books.stats().loads, errors]).toEqual([[SIZE, SIZE], SIZE + 1, []]);

    await run(`UPDATE books SET title = 'New' WHERE id = 1`);
    await feed.sync();
    expect(stored()).toEqual([SIZE - 1, SIZE]);
    await run(`UPDATE authors SET name = 'New' WHERE id = 1`);
    await feed.sync();
    expect(stored()).toEqual([0, SIZE - 1]);
  });
}

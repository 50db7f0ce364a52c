import { finished } from 'node:stream/promises';
import postgres from 'postgres';
import { expect, it, onTestFinished } from 'vitest';
import { failure, gate } from '../../support/async.js';
import { BY_ID, connection, describeObserved, named, observed, poolAt, rowsOf } from './support.js';

const RENAME = `CREATE FUNCTION rename(text) RETURNS void LANGUAGE sql AS 'UPDATE people SET name = $1'`;
const WRITES = ["SELECT rename('Di')", "WITH u AS (UPDATE people SET name = 'Di') SELECT"];

describeObserved('loads in transactions', (db) => {
  /** The loads run on one connection. */
  async function on(options) {
    const client = await connection(db);
    return { client, people: await observed(db, (ids) => rowsOf(client, BY_ID, ids), options) };
  }
  const trusting = { table: { trust: true } };

  it.each(["UPDATE people SET name = 'Di'", ...WRITES])(
    'stores nothing after %s, trusted or not',
    async (write) => {
      await db.run(RENAME);
      const { client, people } = await on(trusting);
      await client.query('BEGIN');
      await client.query(write);
      await people.expectUnstored(/transaction that has written.*bypass(?!.*trust)/);
      await client.query('ROLLBACK');
      expect([await people.name(), await people.hits()]).toEqual(['Ada', true]);
    },
  );

  it.each([
    ['BEGIN ISOLATION LEVEL REPEATABLE READ'],
    ['BEGIN', 'SET TRANSACTION ISOLATION LEVEL SERIALIZABLE'],
    ["SET default_transaction_isolation = 'repeatable read'", 'BEGIN'],
    ['SET SESSION CHARACTERISTICS AS TRANSACTION ISOLATION LEVEL REPEATABLE READ', 'BEGIN'],
    ['START TRANSACTION ISOLATION LEVEL REPEATABLE READ', 'COMMIT AND CHAIN'],
  ])('stores nothing of a snapshot that is kept after %s', async (...statements) => {
    const { client, people } = await on(trusting);
    for (const each of [...statements, 'TABLE teams']) await client.query(each);
    await db.run("UPDATE people SET name = 'Di'");
    await people.feed.sync();
    await people.expectUnstored(/above READ COMMITTED/);
    await client.query('COMMIT');
    expect([await people.name(), await people.hits()]).toEqual(['Di', true]);
  });

  it('stores the loads of a READ COMMITTED transaction that has only read', async () => {
    const { client, people } = await on();
    for (const each of ['BEGIN', 'SELECT random()', 'SAVEPOINT s', 'SHOW work_mem'])
      await client.query(each);
    await people.expectStored('Ada');
  });

  it.each([
    ['takes a snapshot', ['BEGIN ISOLATION LEVEL REPEATABLE READ', 'TABLE people']],
    ['sends several queries in one text', ["SELECT set_config('a.b', 'c', true); TABLE people"]],
  ])('stores a load that itself %s', async (_, statements) => {
    const client = await connection(db);
    const people = await observed(db, async (ids) => {
      for (const each of statements) await client.query(each);
      const rows = await rowsOf(client, BY_ID, ids);
      await client.query('COMMIT');
      return rows;
    });
    await people.expectStored('Ada');
  });

  it.each([
    ['stores', "SELECT set_config('a.b', 'c', true)", (people) => people.expectStored('Ada')],
    ['does not store', WRITES[1], (people) => people.expectUnstored(/has written/)],
  ])(
    'on a connection that cannot be asked, %s a load that begins with %s',
    async (_, first, check) => {
      const sql = postgres(db.server.url, { max: 1 });
      onTestFinished(() => sql.end());
      const load = (ids) =>
        sql.begin(async (tx) => {
          await tx.unsafe(first);
          return [...(await tx`SELECT * FROM people WHERE id IN ${tx(ids)}`)];
        });
      await check(await observed(db, load));
    },
  );

  it.each([['COMMIT'], ['COMMIT; BEGIN']])(
    "stores nothing of a load that goes on after its request's %s",
    async (end) => {
      const client = await connection(db);
      const [sent, held] = [gate(), gate()];
      const people = await observed(db, async (ids) => {
        await client.query('SELECT 1');
        sent.open();
        await held.promise;
        return rowsOf(client, BY_ID, ids);
      });
      await client.query('BEGIN');
      const name = people.name();
      await sent.promise;
      await client.query(end);
      held.open();
      expect([await name, people.cache.peek('id', 1)]).toEqual(['Ada', undefined]);
      await people.expectStored('Ada');
    },
  );

  it('stores nothing of a transaction that began in a text which failed', async () => {
    const sql = postgres(db.server.url, { max: 1 });
    onTestFinished(() => sql.end());
    const people = await observed(db, async (ids) => [...(await sql.unsafe(BY_ID, [ids]))]);
    await failure(sql.unsafe("BEGIN; UPDATE people SET name = 'Di'; SAVEPOINT s; SELECT 1 / 0"));
    await sql`ROLLBACK TO s`;
    await people.expectUnstored(/has written/);
    await sql`ROLLBACK`;
  });

  /** A request that has its hit, and so waits for no further poll by itself. */
  async function warm(people) {
    const context = {};
    await people.name(context);
    expect(await people.hits('id', 1, context)).toBe(true);
    return context;
  }

  it('shows a request its own COPY, though another has polled while that ran', async () => {
    const sql = postgres(db.server.url, { max: 1 });
    onTestFinished(() => sql.end());
    const people = await observed(db, named('SELECT count(*) FROM notes'), { watch: ['notes'] });
    const context = await warm(people);
    const stream = await sql`COPY notes (id) FROM STDIN`.writable();
    await people.name();
    await finished(stream.end('2\n'));
    expect(await people.name(context)).toBe('2');
  });

  it('shows a request its own write on a connection that has a now() of its own', async () => {
    await db.run(
      "CREATE FUNCTION public.now() RETURNS timestamptz LANGUAGE sql RETURN timestamptz '2020-01-01'",
    );
    const people = await observed(db, BY_ID);
    const pool = poolAt(db.server.url, { max: 1, options: '-c search_path=public,pg_catalog' });
    await pool.query('SELECT 1');
    const context = await warm(people);
    await pool.query("UPDATE people SET name = 'Di'");
    expect(await people.name(context)).toBe('Di');
  });

  it('shows a request the write of a function that once only read', async () => {
    await db.run("CREATE FUNCTION rename(text) RETURNS void LANGUAGE sql STABLE AS 'SELECT 1'");
    const { client, people } = await on();
    const call = () => client.query("SELECT rename('Di')");
    const pollsAround = async () => {
      const context = await warm(people);
      const before = people.tap.polls;
      await call();
      await people.name(context);
      return people.tap.polls - before;
    };
    await expect.poll(pollsAround, { interval: 5 }).toBe(0);
    await db.run(RENAME.replace('CREATE', 'CREATE OR REPLACE'));
    const context = await warm(people);
    await call();
    expect(await people.name(context)).toBe('Di');
  });

  it.each(WRITES)('shows a request its own %s', async (write) => {
    await db.run(RENAME);
    const { client, people } = await on();
    // By the last round, the server has said what the statement does.
    for (const name of ['Di', 'Ed', 'Flo', 'Gus']) {
      const context = {};
      await people.name(context);
      await people.name(context);
      await client.query(write.replace('Di', name));
      expect(await people.name(context)).toBe(name);
    }
  });

  it('spends no poll on a plain query that recurs outside loads', async () => {
    const { client, people } = await on();
    const context = {};
    const pollsAround = async () => {
      const before = people.tap.polls;
      await client.query('SELECT now(), * FROM teams');
      await people.name(context);
      return people.tap.polls - before;
    };
    await expect.poll(pollsAround, { interval: 5 }).toBe(0);
    await expect.poll(pollsAround, { interval: 5 }).toBe(0);
    expect([await pollsAround(), await pollsAround()]).toEqual([0, 0]);
  });

  it("leaves a new connection's transactions, results and errors as they are", async () => {
    const client = await poolAt(db.server.url).connect();
    onTestFinished(() => client.release());
    const seen = [];
    const people = await observed(db, async (ids) => {
      await client.query('BEGIN');
      await client.query('RESET ROLE');
      await client.query('SET TRANSACTION ISOLATION LEVEL REPEATABLE READ');
      seen.push(...(await rowsOf(client, 'SHOW transaction_isolation')));
      await client.query('SAVEPOINT s');
      for (const sql of ['SELECT 1 / 0', 'SELECT 1'])
        seen.push((await failure(client.query(sql))).code);
      await client.query('ROLLBACK TO s');
      const rows = await rowsOf(client, BY_ID, ids);
      seen.push((await client.query('COMMIT')).command);
      return rows;
    });
    expect(await people.name()).toBe('Ada');
    expect(seen).toEqual([
      { transaction_isolation: 'repeatable read' },
      '22012',
      '25P02',
      'COMMIT',
    ]);
    // A failure that the batch function has caught may have shaped its answer.
    expect(people.cache.peek('id', 1)).toBeUndefined();
  });
});

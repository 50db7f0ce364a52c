// @module-tag slow
import postgres from 'postgres';
import { expect, it, onTestFinished } from 'vitest';
import { BY_ID, connection, describeObserved, named, observed, rowsOf } from './support.js';

const SECURED = 'ALTER TABLE people ENABLE ROW LEVEL SECURITY';
const BY_NOTES = `${SECURED}; CREATE POLICY noted ON people TO reader USING (id IN (SELECT id FROM notes))`;
const tenant = (name) =>
  `CREATE SCHEMA ${name}; CREATE TABLE ${name}.notes AS SELECT '${name}' AS name`;
const NOTE = named('SELECT name FROM notes');

describeObserved('roles, policies and search paths', (db) => {
  /** Each load sends `first` on a connection, then its query, and then `last`. */
  async function after(first, { sql = BY_ID, last = 'RESET ROLE', ...options } = {}) {
    const client = await connection(db);
    const load = async (ids, { context }) => {
      for (const each of typeof first === 'function' ? first(context) : first)
        await client.query(...[each].flat());
      const rows = await rowsOf(client, sql, ids);
      await client.query(last);
      return rows;
    };
    return observed(db, load, options);
  }

  it.each([
    ['SET ROLE', ['SET ROLE reader']],
    ['SET LOCAL', ['BEGIN; SET LOCAL ROLE "reader"']],
    ['SET SESSION AUTHORIZATION', ['SET SESSION AUTHORIZATION reader']],
    ['set_config', ['BEGIN', ['SELECT set_config($1, $2, true)', ['role', 'reader']]]],
    ['set_config of an expression', ['BEGIN', "SELECT set_config('role', lower('READER'), true)"]],
    ['a qualified set_config', ["SELECT pg_catalog.set_config('role', 'reader', false)"]],
    ['set_config in a stable function', ['BEGIN', 'SELECT become_reader()']],
    ['a rollback', ['SET ROLE reader', 'BEGIN', 'RESET ROLE', 'ROLLBACK']],
    [
      'a savepoint',
      ['BEGIN', 'SET ROLE reader', 'SAVEPOINT s', 'SET ROLE postgres', 'ROLLBACK TO s'],
    ],
  ])("follows a policy's table for a role that comes by %s", async (_, first) => {
    await db.run(`${BY_NOTES};
      CREATE FUNCTION become_reader() RETURNS text LANGUAGE sql STABLE RETURN set_config('role', 'reader', true)`);
    const last = 'COMMIT; RESET SESSION AUTHORIZATION; RESET ROLE';
    const people = await after(first, { last, watch: ['notes'] });
    await people.expectStored('Ada');
    await db.run('DELETE FROM notes');
    await people.expectStored(undefined);
    await db.run('INSERT INTO notes VALUES (1)');
    await people.expectStored('Ada');
  });

  it('fails no transaction whose role may not read the catalog', async () => {
    await db.run('REVOKE SELECT ON pg_database, pg_class FROM PUBLIC');
    onTestFinished(() => db.run('GRANT SELECT ON pg_database, pg_class TO PUBLIC'));
    const first = ['BEGIN', "SELECT set_config('role', lower('READER'), true)"];
    await (await after(first, { last: 'COMMIT' })).expectStored('Ada');
  });

  it.each([
    ['a membership', 'REVOKE staff FROM reader'],
    ["a schema's usage", 'REVOKE USAGE ON SCHEMA public FROM PUBLIC'],
  ])('gives no row to a role that has lost %s', async (_, change) => {
    await db.run(
      `REVOKE SELECT ON people FROM PUBLIC; GRANT SELECT ON people TO staff; GRANT staff TO reader`,
    );
    const people = await after(['SET ROLE reader'], {
      sql: BY_ID.replace('people', 'public.people'),
    });
    await people.expectStored('Ada');
    await db.run(change);
    await expect(people.name()).rejects.toThrow(/permission denied/);
  });

  it.each([
    ['RESET', '', ['SET ROLE reader', 'RESET ROLE']],
    ['the end of SET LOCAL', '', ['BEGIN', 'SET LOCAL ROLE reader', 'COMMIT']],
    ['another role', 'CREATE POLICY open ON people TO staff USING (true)', ['SET ROLE staff']],
  ])('leaves out a policy that does not bind after %s', async (_, setup, first) => {
    await db.run(`${BY_NOTES}; ${setup}`);
    await (await after(first)).expectStored('Ada');
  });

  it.each([
    ['FORCE', 'ALTER TABLE people OWNER TO reader', 'ALTER TABLE people FORCE ROW LEVEL SECURITY'],
    ['NOBYPASSRLS', 'ALTER ROLE reader BYPASSRLS', 'ALTER ROLE reader NOBYPASSRLS'],
    ['a new owner', 'ALTER TABLE people OWNER TO reader', 'ALTER TABLE people OWNER TO staff'],
    ['ENABLE', 'ALTER TABLE people DISABLE ROW LEVEL SECURITY', SECURED],
    [
      'a membership',
      `ALTER POLICY noted ON people USING (true);
      CREATE POLICY strict ON people AS RESTRICTIVE TO staff USING (id IN (SELECT id FROM notes))`,
      'GRANT staff TO reader',
    ],
    [
      'ALTER POLICY',
      'ALTER POLICY noted ON people USING (true)',
      'ALTER POLICY noted ON people USING (id IN (SELECT id FROM notes))',
    ],
  ])('follows a policy that comes to bind by %s', async (_, setup, change) => {
    await db.run(`${BY_NOTES}; DELETE FROM notes; ${setup}`);
    const people = await after(['SET ROLE reader'], { watch: ['notes'] });
    await people.expectStored('Ada');
    await db.run(change);
    await people.expectStored(undefined);
    await db.run('INSERT INTO notes VALUES (1)');
    await people.expectStored('Ada');
  });

  it("follows a policy into a SQL function's tables", async () => {
    await db.run(`${SECURED};
      CREATE FUNCTION may(who int) RETURNS boolean LANGUAGE sql STABLE SECURITY DEFINER
        AS 'SELECT EXISTS (SELECT FROM notes WHERE id = who)';
      CREATE POLICY asked ON people USING (may(id))`);
    const people = await after(['SET ROLE reader'], { watch: ['notes'] });
    await people.expectStored('Ada');
    await db.run('DELETE FROM notes');
    await people.expectStored(undefined);
  });

  it("binds a view by its owner's policies, or by its invoker's", async ({ skip }) => {
    const [{ server_version_num: version }] = await db.run('SHOW server_version_num');
    skip(version < 150000);
    await db.run(`${BY_NOTES}; CREATE VIEW shown AS TABLE people; GRANT SELECT ON shown TO PUBLIC`);
    const people = await after(['SET ROLE reader'], { sql: BY_ID.replace('people', 'shown') });
    await people.expectStored('Ada');
    await db.run('ALTER VIEW shown SET (security_invoker)');
    await people.expectUnstored(/"notes"/);
  });

  it("follows each tenant's own table, and a tenant that is added later", async () => {
    await db.run(`${tenant('a')}; ${tenant('b')}`);
    const people = await after(({ at }) => [`SET search_path = ${at}, public`], {
      sql: NOTE,
      last: 'RESET search_path',
      scope: ({ at }) => at,
      watch: ['a.notes', 'b.notes'],
    });
    for (const at of ['a', 'b']) await people.expectStored(at, { at });
    await db.run(`UPDATE b.notes SET name = 'Later'; ${tenant('c')}`);
    expect(await people.hits('id', 1, { at: 'a' })).toBe(true);
    await people.expectStored('Later', { at: 'b' });

    await people.name({ at: 'c' });
    expect(await people.hits('id', 1, { at: 'c' })).toBe(false);
    expect((await people.told()).splice(0)).toEqual([expect.stringContaining('"c"."notes"')]);
    people.feed.watch('notes', { schema: 'c' });
    await people.feed.install();
    await people.expectStored('c', { at: 'c' });
    await db.run("UPDATE c.notes SET name = 'Last'");
    await people.expectStored('Last', { at: 'c' });
  });

  it.each([
    [
      "the role's own schema",
      '',
      `${tenant('reader')}; ALTER SCHEMA reader OWNER TO reader`,
      'reader',
    ],
    ['a schema that it may newly use', tenant('a'), 'GRANT USAGE ON SCHEMA a TO reader', 'a'],
  ])('notices a table that hides another from %s', async (_, setup, change, schema) => {
    await db.run(setup);
    const first = ['SET ROLE reader; SET search_path = "$user", a, public'];
    const last = 'RESET ROLE; RESET search_path';
    const people = await after(first, { sql: NOTE, last, watch: ['notes'] });
    await people.expectStored('Note');
    await db.run(`${change}; GRANT SELECT ON ${schema}.notes TO reader`);
    await people.expectUnstored(`"${schema}"."notes"`);
  });

  it.each([
    [
      'stores nothing of a table that tenants have too',
      'a',
      NOTE,
      /several schemas have.*Give the table's schema/,
    ],
    ['stores one whose schema is given', 'a', named('SELECT name FROM "a".notes'), 'a'],
    [
      'stores one that its result shows',
      'public',
      'SELECT * FROM notes WHERE id = ANY($1)',
      'Note',
    ],
  ])('on a connection that cannot be asked, %s', async (_, schema, query, outcome) => {
    await db.run("CREATE SCHEMA a; CREATE TABLE a.notes AS SELECT 1 AS id, 'a' AS name, 0 AS more");
    const sql = postgres(db.server.url, {
      max: 1,
      connection: { search_path: `${schema}, public` },
    });
    onTestFinished(() => sql.end());
    const load = async (ids) => [...(await sql.unsafe(query, [ids]))];
    const people = await observed(db, load, { watch: ['notes', 'a.notes'] });
    await (outcome instanceof RegExp
      ? people.expectUnstored(outcome)
      : people.expectStored(outcome));
  });

  it('notices a table that comes to hide another', async () => {
    const first = ['SET search_path = a, public'];
    const people = await after(first, { sql: NOTE, last: 'RESET ALL', watch: ['notes'] });
    await people.expectStored('Note');
    await db.run(tenant('a'));
    await people.expectUnstored(/"a"."notes"/);
  });
});

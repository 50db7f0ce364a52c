import { expect, it } from 'vitest';
import { BY_ID, describeObserved, JOINED, named, observed, rowsOf } from './support.js';

const TEAM = 'SELECT name FROM teams WHERE id = 1';
const sqlFunction = (body) =>
  `CREATE OR REPLACE FUNCTION f() RETURNS text LANGUAGE sql STABLE ${body}`;

describeObserved('what a load reads', (db) => {
  it.each([
    ['a join', '', JOINED],
    ['a subquery', '', named(TEAM)],
    ['a CTE', '', `WITH t AS (${TEAM}) ${named('TABLE t')}`],
    [
      'nested views',
      `CREATE VIEW a AS ${TEAM}; CREATE VIEW b AS SELECT (TABLE a)`,
      named('TABLE b'),
    ],
    ['a SQL function', sqlFunction(`AS $$ ${TEAM}; $$`), named('f()')],
    ['a parsed SQL function', sqlFunction(`RETURN (${TEAM})`), named('f()')],
    [
      'a SQL function with a comment and an OUT parameter',
      `CREATE FUNCTION h(team int, OUT title text) LANGUAGE sql STABLE AS $$
        SELECT name FROM teams WHERE id = team; -- at most one; or none
      $$`,
      named('h(team_id)'),
    ],
    [
      "an operator's function",
      `CREATE FUNCTION g(team int) RETURNS text LANGUAGE sql STABLE AS 'SELECT name FROM teams WHERE id = team AND $1 > 0';
      CREATE OPERATOR @@@ (RIGHTARG = int, FUNCTION = g)`,
      named('@@@ team_id'),
    ],
    [
      "an argument's default",
      `${sqlFunction(`RETURN (${TEAM})`)};
      CREATE FUNCTION g(title text DEFAULT f()) RETURNS text LANGUAGE sql IMMUTABLE RETURN title`,
      named('g()'),
    ],
    [
      "an aggregate's step",
      `CREATE FUNCTION step(text, int) RETURNS text LANGUAGE sql STABLE AS '${TEAM}';
      CREATE AGGREGATE titles(int) (SFUNC = step, STYPE = text)`,
      named('SELECT titles(n) FROM generate_series(1, 2) n'),
    ],
    [
      'a call in immutable plpgsql',
      `${sqlFunction(`RETURN (${TEAM})`)};
      CREATE FUNCTION g() RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$ BEGIN IF false THEN RETURN g(); END IF; RETURN F (); END $$`,
      named('g()'),
    ],
  ])('follows a watched table through %s, and no other table', async (_, setup, sql) => {
    await db.run(setup);
    const people = await observed(db, sql, { watch: ['teams', 'notes'] });
    await people.expectStored('Red');
    await db.run("UPDATE notes SET name = 'x'; UPDATE people SET name = 'x' WHERE id = 2");
    expect(await people.hits()).toBe(true);
    await db.run("UPDATE teams SET name = 'Green'");
    await people.expectStored('Green');
  });

  it('follows a view that is replaced, into its new tables, and one that is dropped', async () => {
    await db.run(`CREATE VIEW a AS ${TEAM}; CREATE VIEW b AS TABLE a`);
    const people = await observed(db, named('TABLE b'), { watch: ['teams', 'notes'] });
    await people.expectStored('Red');
    await db.run('CREATE OR REPLACE VIEW a AS SELECT name FROM notes');
    await people.expectStored('Note');
    await db.run("UPDATE notes SET name = 'Later'");
    await people.expectStored('Later');
    await db.run('DROP VIEW b');
    await expect(people.name()).rejects.toThrow(/"b" does not exist/);
  });

  it('follows a function that is replaced', async () => {
    await db.run(sqlFunction(`AS $$ SELECT 'Fixed' $$`));
    const people = await observed(db, named('f()'), { watch: ['teams'] });
    await people.expectStored('Fixed');
    await db.run(sqlFunction(`AS $$ ${TEAM} $$`));
    await people.expectStored('Red');
    await db.run("UPDATE teams SET name = 'Green'");
    await people.expectStored('Green');
  });

  it('follows a function whose schema gives its name to another', async () => {
    const api = (schema, text) =>
      `CREATE SCHEMA ${schema}; CREATE FUNCTION ${schema}.f() RETURNS text LANGUAGE sql STABLE RETURN '${text}'`;
    await db.run(`${api('api', 'Old')}; ${api('next', 'New')}`);
    const people = await observed(db, named('api.f()'));
    await people.expectStored('Old');
    await db.run('ALTER SCHEMA api RENAME TO last; ALTER SCHEMA next RENAME TO api');
    await people.expectStored('New');
  });

  it.each([
    [
      'partition',
      'CREATE TABLE whole (name text) PARTITION BY LIST (name); CREATE TABLE part PARTITION OF whole DEFAULT',
    ],
    ['child', 'CREATE TABLE whole (name text); CREATE TABLE part () INHERITS (whole)'],
  ])('follows a %s and its parent, whichever is read and written', async (_, setup) => {
    await db.run(`${setup}; INSERT INTO part VALUES ('First')`);
    for (const [read, written] of [
      ['part', 'whole'],
      ['whole', 'part'],
    ]) {
      const people = await observed(db, named(`TABLE ${read}`), { watch: ['whole'] });
      await people.name();
      await db.run(`UPDATE ${written} SET name = '${read}'`);
      await people.expectStored(read);
    }
  });

  it.each([
    ['plain', 'joined'],
    ['joined', 'plain'],
  ])('drops only the answers that read a table: %s, then %s', async (...order) => {
    const count = (sql) => ({
      per: 'all',
      load: async () => [(await rowsOf(db.pool, sql)).length],
    });
    const people = await observed(db, BY_ID, {
      keys: { id: true, all: { fields: [] } },
      tables: (feed) => [feed.table('people'), feed.table('teams', { related: {} })],
      aggregates: {
        plain: count('TABLE people'),
        joined: count('SELECT FROM people JOIN teams t ON t.id = team_id'),
      },
    });
    for (const by of order) await people.get(by, []);
    await people.name();
    await db.run('DELETE FROM teams WHERE id = 1');
    expect([await people.hits('plain', []), await people.hits()]).toEqual([true, true]);
    expect(await people.get('joined', [])).toBe(1);
  });

  it("follows a related table by its columns, down to a group's rows", async () => {
    const sql = JOINED.replace('p.id,', 'p.id, team_id AS "teamId",');
    const people = await observed(db, sql, {
      keys: { id: true, teamId: { unique: false } },
      tables: (feed) => [feed.table('people'), feed.table('teams', { related: { teamId: 'id' } })],
    });
    await people.expectStored('Red');
    await db.run("UPDATE teams SET name = 'Navy' WHERE id = 2");
    expect(await people.hits()).toBe(true);
    await db.run('DELETE FROM teams WHERE id = 1');
    await people.expectStored(undefined);
    // Its columns cannot name a missing marker.
    await db.run("INSERT INTO teams VALUES (1, 'Back')");
    await people.expectStored('Back');
  });
});

import { expect, it } from 'vitest';
import { BY_ID, describeObserved, named, observed, rowsOf } from './support.js';

const WITH_BOSS =
  'SELECT p.id, b.name FROM people p JOIN people b ON b.id = p.boss_id WHERE p.id = ANY($1)';
const GROUPED = { id: true, team_id: { unique: false } };

describeObserved("loads of the type's own table", (db) => {
  const rows = (sql, ...values) => rowsOf(db.pool, sql, ...values);
  const withBoss = (sql) => async (ids) => {
    const all = await rows(sql);
    const of = (id) => all.find((row) => row.id === id);
    return ids.map((id) => ({ id, name: of(of(id).boss_id).name }));
  };

  it.each([
    ['a self-join', WITH_BOSS],
    ['a subquery', named('SELECT max(name) FROM people')],
    [
      'a window',
      'SELECT * FROM (SELECT id, max(name) OVER () AS name FROM people) p WHERE id = ANY($1)',
    ],
    ['a CTE that is used twice', `WITH c AS (TABLE people) ${WITH_BOSS.replaceAll('people', 'c')}`],
    [
      'a second statement',
      async (ids) => {
        const [person] = await rows(BY_ID, ids);
        const [{ name }] = await rows(BY_ID, [person.boss_id]);
        return [{ ...person, name }];
      },
    ],
    ['a query of all rows', withBoss('TABLE people')],
    ['a join of all rows', withBoss('SELECT p.* FROM people p JOIN (SELECT 1) o(id) ON o.id > 0')],
  ])('follows other rows that are read by %s', async (_, source) => {
    const people = await observed(db, source);
    await people.expectStored('Cy');
    await db.run("UPDATE people SET name = 'Di' WHERE id = 3");
    await people.expectStored('Di');
  });

  it.each([
    ['DISTINCT ON', 'SELECT DISTINCT ON (team_id) * FROM people ORDER BY team_id, name'],
    ['LIMIT', 'SELECT * FROM people ORDER BY name LIMIT 1'],
  ])("follows the rows that push one out of a view's %s", async (_, view) => {
    await db.run(`CREATE VIEW best AS ${view}`);
    const people = await observed(db, BY_ID.replace('people', 'best'));
    await people.expectStored('Ada');
    await db.run("UPDATE people SET name = 'Abe' WHERE id = 2");
    await people.expectStored(undefined);
  });

  it.each([
    ['LIMIT', 'SELECT * FROM people ORDER BY name LIMIT 1'],
    [
      'aggregate',
      "SELECT min(id) AS id, min(name) AS name FROM people WHERE name <> 'Abe' HAVING count(*) = 3",
    ],
  ])("follows the rows that push one out of a subquery's %s", async (_, subquery) => {
    const people = await observed(db, BY_ID.replace('people', `(${subquery}) best`));
    await people.expectStored('Ada');
    await db.run("UPDATE people SET name = 'Abe' WHERE id = 2");
    await people.expectStored(undefined);
  });

  it('stays narrow beside a subquery that picks among the rows of another table', async () => {
    const sql = `SELECT *, (SELECT name FROM notes ORDER BY id LIMIT 1) AS note FROM people
      WHERE id = ANY($1) LIMIT 10`;
    const people = await observed(db, sql, { watch: ['notes'] });
    await people.expectStored('Ada');
    await db.run("UPDATE people SET name = 'Abe' WHERE id = 2");
    expect(await people.hits()).toBe(true);
  });

  it.each([
    'WHERE id = ANY($1) OR boss_id = ANY($1)',
    'WHERE name IS NOT NULL AND (boss_id = ANY($1) OR "id" = ANY($1)) ORDER BY id',
    'JOIN (SELECT 1) t(id) ON t.id = team_id WHERE people.id = ANY($1) OR boss_id = ANY($1)',
  ])('follows the rows that are yet to match %s', async (clauses) => {
    const people = await observed(db, async ([id]) => {
      const found = await rows(`SELECT people.id FROM people ${clauses}`, [id]);
      return [{ id, name: `${found.length - 1} below` }];
    });
    await people.expectStored('0 below');
    await db.run('UPDATE people SET boss_id = 1 WHERE id = 2');
    await people.expectStored('1 below');
  });

  it.each([
    "WHERE id = ANY($1) AND (boss_id IS NULL OR name <> '')",
    "WHERE (people.\"id\" = ANY($1) AND name = 'Ada') OR (id = ANY($1) AND name = 'Bob')",
    'WHERE false OR id = ANY($1) OR 1 = 0',
    'WHERE id = ANY($1) AND CASE WHEN team_id = 1 OR boss_id = 1 THEN true END',
    'JOIN unnest($1::int[]) asked(id) USING (id)',
    'WHERE id IN (SELECT unnest($1::int[])) ORDER BY name',
  ])('stays narrow with %s', async (clauses) => {
    const people = await observed(db, `SELECT people.* FROM people ${clauses}`);
    await people.expectStored('Ada');
    await db.run("UPDATE people SET name = 'Di' WHERE id = 3");
    expect(await people.hits()).toBe(true);
  });

  it.each([
    ['an OR', 'people WHERE team_id = $1 OR boss_id IS NULL', 3],
    ['an inequality', 'people WHERE team_id = $1 OR team_id > 1', 3],
    ['a self-join', 'people p JOIN people b ON b.team_id = p.team_id + 1 WHERE p.team_id = $1', 2],
  ])('follows the other groups that a count reads by %s', async (_, from, first) => {
    const load = async ([team]) => [
      (await rows(`SELECT count(*)::int FROM ${from}`, team))[0].count,
    ];
    const aggregates = { count: { per: 'team_id', load } };
    const people = await observed(db, BY_ID, { keys: GROUPED, aggregates });
    expect([await people.get('count', 1), await people.hits('count', 1)]).toEqual([first, true]);
    await db.run("INSERT INTO people VALUES (4, 'Di', 2, NULL)");
    expect(await people.get('count', 1)).toBe(4);
  });

  it("follows a list's self-join that takes every column of both sides", async () => {
    const sql = `SELECT p.*, to_jsonb(b) ->> 'name' AS boss FROM people p
      JOIN people b ON b.id = p.boss_id WHERE p.team_id = ANY($1)`;
    const people = await observed(db, sql, { keys: GROUPED });
    await people.get('team_id', 1);
    await db.run("UPDATE people SET name = 'Di' WHERE id = 3");
    expect(await people.get('team_id', 1)).toMatchObject([{ boss: 'Di' }, { boss: 'Di' }]);
  });

  it('follows a list that ranks its rows among all, where the table is related to itself', async () => {
    const sql = `SELECT * FROM (SELECT *, rank() OVER (ORDER BY name)::int FROM people) ranked
      WHERE team_id = ANY($1) ORDER BY id`;
    const people = await observed(db, sql, {
      keys: GROUPED,
      tables: (feed) => [feed.table('people'), feed.table('people', { related: {} })],
    });
    await people.get('team_id', 1);
    await db.run("UPDATE people SET name = 'Abe' WHERE id = 3");
    expect(await people.get('team_id', 1)).toMatchObject([{ rank: 2 }, { rank: 3 }]);
  });

  it('stays narrow where the table is related to itself', async () => {
    const sql = WITH_BOSS.replace('p.id,', 'p.id, p.boss_id,');
    const people = await observed(db, sql, {
      keys: { id: true, boss_id: { unique: false } },
      tables: (feed) => [
        feed.table('people'),
        feed.table('people', { related: { boss_id: 'id' } }),
      ],
    });
    await people.expectStored('Cy');
    await db.run("UPDATE people SET name = 'x' WHERE id = 2");
    expect(await people.hits()).toBe(true);
    await db.run("UPDATE people SET name = 'Di' WHERE id = 3");
    await people.expectStored('Di');
  });

  const one = (id) => `SELECT * FROM people WHERE id = ${id}`;
  it.each([
    ['a query', async (ids) => (await Promise.all(ids.map((id) => rows(BY_ID, [id])))).flat()],
    ['an inlined query', async (ids) => (await Promise.all(ids.map((id) => rows(one(id))))).flat()],
    [
      'a query with a limit',
      async (ids) => (await Promise.all(ids.map((id) => rows(`${one(id)} LIMIT 2`)))).flat(),
    ],
    ['a branch of a UNION ALL', (ids) => rows(ids.map((id) => `(${one(id)})`).join(' UNION ALL '))],
  ])('stays narrow with %s for each key', async (_, load) => {
    const people = await observed(db, load);
    await people.cache.getMany('id', [1, 2]);
    await db.run("UPDATE people SET name = 'Di' WHERE id > 1");
    expect([await people.hits('id', 1), await people.hits('id', 2)]).toEqual([true, false]);
  });

  it('stays narrow for a page with its total', async () => {
    const load = async ([team]) => {
      const nodes = await rows('SELECT * FROM people WHERE team_id = $1 ORDER BY id LIMIT 1', team);
      const [total] = await rows('SELECT count(*)::int FROM people WHERE team_id = $1', team);
      return [{ nodes, totalCount: total.count }];
    };
    const connections = { page: { per: 'team_id', load } };
    const people = await observed(db, BY_ID, { keys: GROUPED, connections });
    await people.get('page', 1);
    await db.run("UPDATE people SET name = 'Di' WHERE id = 3");
    expect(await people.hits('page', 1)).toBe(true);
    await db.run('DELETE FROM people WHERE id = 2');
    expect((await people.get('page', 1)).totalCount).toBe(1);
  });

  const BY_NUMBER = 'FROM people WHERE number = ANY($1)';
  const NUMBERS = 'ALTER TABLE people ADD number int; UPDATE people SET number = id, id = id + 10';
  it.each([
    ['an alias', `SELECT number AS id, name ${BY_NUMBER}`],
    ['an alias, beside a use of id', `SELECT number AS id, name ${BY_NUMBER} ORDER BY people.id`],
    [
      'JavaScript',
      async (ids) =>
        (await rows(`SELECT * ${BY_NUMBER}`, ids)).map((it) => ({ ...it, id: it.number })),
    ],
  ])('is not misled where %s puts another column in the key', async (_, source) => {
    await db.run(NUMBERS);
    const people = await observed(db, source);
    expect(await people.name()).toBe('Ada');
    await db.run("UPDATE people SET name = 'Di' WHERE number = 1");
    expect([await people.name(), await people.get('id', 4)]).toEqual(['Di', null]);
    await db.run("INSERT INTO people (id, number, name) VALUES (14, 4, 'Ed')");
    expect(await people.get('id', 4)).toMatchObject({ name: 'Ed' });
    expect(await people.told()).toEqual([expect.stringMatching(/"people".*columns: \{ id:/)]);
  });

  it('stays narrow once that column is named', async () => {
    await db.run(NUMBERS);
    const table = { columns: { id: 'number' } };
    const people = await observed(db, `SELECT number AS id, name ${BY_NUMBER}`, { table });
    await people.expectStored('Ada');
    await db.run("UPDATE people SET name = 'Di' WHERE number = 2");
    expect(await people.hits()).toBe(true);
  });
});

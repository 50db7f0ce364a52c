import { expect, it, onTestFinished, vi } from 'vitest';
import { Lookups } from '../../../src/postgres/observe/lookups.js';
import { Session } from '../../../src/postgres/observe/session.js';
import { collectGarbage, gate, track } from '../../support/async.js';
import {
  BY_ID,
  connection,
  describeObserved,
  JOINED,
  named,
  observed,
  poolAt,
  rowsOf,
} from './support.js';

describeObserved('lookups', (db) => {
  const rows = (sql, ...values) => rowsOf(db.pool, sql, ...values);

  it('stores nothing if one fails, and asks again for the next load', async () => {
    const people = await observed(db, BY_ID, { table: { trust: true } });
    const { around } = people.tap;
    people.tap.around = () => Promise.reject(new Error('Away.'));
    await people.expectUnstored(/did not say what that reads/);
    people.tap.around = around;
    expect([await people.name(), await people.hits()]).toEqual(['Ada', true]);
  });

  it('answers after two seconds if one hangs, keeps no later load waiting, and takes its late answer', async () => {
    const people = await observed(db, BY_ID);
    const [asked, held] = [gate(), gate()];
    people.tap.around = async (ask) => {
      const result = await ask();
      asked.open();
      await held.promise;
      return result;
    };
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => void vi.useRealTimers());
    const first = track(people.name());
    await asked.promise;
    await vi.advanceTimersByTimeAsync(1999);
    expect(first.state).toBe('pending');
    await vi.advanceTimersByTimeAsync(1);
    vi.useRealTimers();
    await people.expectUnstored(/within two seconds/);
    expect([first.value, people.tap.shapes.length]).toEqual(['Ada', 1]);
    held.open();
    expect([await people.name(), await people.hits()]).toEqual(['Ada', true]);
  });

  it.each(['before', 'after'])(
    'is not misled by a view that is replaced just %s one',
    async (when) => {
      await db.run('CREATE VIEW v AS SELECT name FROM teams WHERE id = 1');
      const people = await observed(db, named('TABLE v'), { watch: ['teams', 'notes'] });
      const { around } = people.tap;
      const replace = () => db.run('CREATE OR REPLACE VIEW v AS SELECT name FROM notes');
      people.tap.around = async (ask) => {
        people.tap.around = around;
        const result = when === 'after' && (await ask());
        await replace();
        await people.feed.sync();
        return result || ask();
      };
      expect(await people.name()).toBe('Red');
      await people.expectStored('Note');
      await db.run("UPDATE notes SET name = 'Later'");
      await people.expectStored('Later');
    },
  );

  it("need no right to the tables, and name the rights that the feed's role lacks", async () => {
    const people = await observed(db, JOINED, { watch: ['teams'] });
    await db.run(`REVOKE SELECT ON teams, people FROM PUBLIC; CREATE SCHEMA hidden;
      GRANT USAGE ON SCHEMA keyloader TO staff; GRANT SELECT ON ALL TABLES IN SCHEMA keyloader TO staff`);
    people.tap.pool = poolAt(db.server.url, { options: '-c role=staff' });
    onTestFinished(() => db.run('DROP OWNED BY staff'));
    await people.feed.sync();
    await people.expectStored('Red');

    const client = await connection(db);
    await client.query('SET search_path = hidden, public');
    const other = await observed(db, (ids) => rowsOf(client, BY_ID, ids));
    other.tap.pool = people.tap.pool;
    await other.expectUnstored(/42501.*USAGE on the schemas/);
  });

  it('asks once for 400 texts that differ in their values', async () => {
    const people = await observed(db, (ids) =>
      rows(`SELECT * FROM people WHERE id IN (${ids}) AND name <> 'n${ids[0]}' /* ${ids[0]} */`),
    );
    for (let n = 0; n < 400; n++)
      await people.cache.getMany(
        'id',
        [0, 1, 2].slice(n % 3).map((each) => n * 3 + each),
      );
    expect([people.tap.shapes.length, people.cache.stats().unstored]).toEqual([1, 0]);
  });

  it.each([
    "SELECT nextval('s')",
    "SELECT '; END; SELECT nextval(''s''); --', nextval('s')",
    "SELECT $a$ $$; END; $a$, E'\\'; END', nextval('s') /* /* ; */ END; */ -- ; END",
    `SELECT nextval('s') AS "a; END; SELECT nextval('s'); --"`,
    'SELECT nextval(\'s\') AS "%s $1 \\ ""\n end"',
    "SELECT CASE WHEN true THEN nextval('s') END;",
    "WITH w AS (INSERT INTO notes VALUES (nextval('s'))) SELECT",
    'SELECT next()',
  ])('never runs %j', async (text) => {
    await db.run(`CREATE SEQUENCE s;
      CREATE FUNCTION next() RETURNS bigint LANGUAGE sql IMMUTABLE AS $$ SELECT nextval('s') $$`);
    const people = await observed(db, () => rows(text).then(() => [{ id: 1, name: 'Ada' }]));
    await people.name();
    expect([people.tap.shapes.length, people.cache.stats().unstored]).toEqual([1, 1]);
    expect(await db.run("SELECT nextval('s')::int")).toEqual([{ nextval: 2 }]);
    expect(await db.run("SELECT FROM pg_proc WHERE proname = 'shape'")).toEqual([]);
  });

  it("lets no value reach a message, a shape or the feed's lines in the server's log", async () => {
    const sql = `SELECT p.id, 'secret' || $$secret$$ || E'secret\\n' || text 'secret' || 'sec'
      'secret' || $2 AS name /* secret */ FROM people p, teams WHERE p.id = ANY($1) AND p.id < 987654
      AND DATE '1987-06-05' < now() AND interval '987654 s' > '987654' ORDER BY 987654 * p.id LIMIT 1`;
    const people = await observed(db, async (ids) => {
      // The server refuses the shape of this one.
      await rows(`SELECT 'secret' AS ";"`);
      return rows(sql, ids, 'secret');
    });
    let log = '';
    db.server.listen((text) => {
      log += text;
    });
    // Only the feed's connection logs its statements, and their parameters.
    people.tap.pool = poolAt(db.server.url, { options: '-c log_statement=all' });
    await people.name();
    await expect.poll(() => log).toContain('from people p , teams');
    const told = await people.told();
    expect(told).toHaveLength(3);
    expect([log, people.tap.shapes, told].join()).not.toMatch(/secret|\b987654\b|1987-/);
  });
});

it('remembers a bounded number of lookups, however shapes, roles and paths combine', async () => {
  const lookups = new Lookups({}, { tables: { redefinedAt: 0 } });
  const kept = [];
  for (let path = 0; path < 300; path++) {
    const session = Object.assign(new Session(''), { settings: { role: 'r', path: `p${path}` } });
    // Under one session no shape comes twice, so the server is asked nothing.
    for (let shape = 0; shape < 300; shape++)
      kept.push(new WeakRef(lookups.of(`select c${shape}`, session, false)));
  }
  await collectGarbage();
  const left = kept.filter((each) => each.deref()).length;
  expect(left).toBeGreaterThanOrEqual(10_000);
  expect(left).toBeLessThanOrEqual(20_000);
  expect(lookups.of('select', new Session(''), false).uses).toBeUndefined();
});

import DataLoader from 'keyloader/dataloader';
import { expect, it } from 'vitest';
import { gate, settle } from '../../support/async.js';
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

const plpgsql = (volatility, body) =>
  `CREATE FUNCTION f() RETURNS text LANGUAGE plpgsql ${volatility} AS $$ BEGIN RETURN ${body}; END $$`;

describeObserved('loads that cannot be followed', (db) => {
  const rows = (sql, ...values) => rowsOf(db.pool, sql, ...values);
  const before = (moment) => `${BY_ID} AND '2000-01-01'::timestamptz < ${moment}`;

  it.each([
    [
      'an unwatched table',
      '',
      JOINED,
      /"public"."teams".*feed.watch\("teams", \{ schema: "public" \}\)/,
    ],
    [
      'a materialized view',
      'CREATE MATERIALIZED VIEW m AS SELECT 1',
      named('TABLE m'),
      /materialized view "public"."m"/,
    ],
    [
      'a foreign table',
      `CREATE EXTENSION file_fdw; CREATE SERVER files FOREIGN DATA WRAPPER file_fdw;
      CREATE FOREIGN TABLE far (line text) SERVER files OPTIONS (filename 'PG_VERSION')`,
      named('TABLE far'),
      /foreign table "public"."far"/,
    ],
    ['now()', '', before('now()'), /now\(\), which looks at the clock.*Pass the moment/],
    ['CURRENT_DATE', '', before('CURRENT_DATE'), /CURRENT_DATE/],
    ['the clock in a view', 'CREATE VIEW v AS SELECT LOCALTIME', named('TABLE v'), /clock/],
    ["'now'", '', before("'now'"), /took 'now'/],
    ["'now' as a parameter", '', (ids) => rows(before('$2'), ids, 'now'), /took 'now'/],
    ["'now' in a range", '', named("'[2000-01-01,now)'::tstzrange"), /took 'now'/],
    ["'today' in an array", '', named("'{today}'::date[]"), /took 'now'/],
    [
      "the clock in an argument's default",
      'CREATE FUNCTION f(at timestamptz DEFAULT now()) RETURNS timestamptz LANGUAGE sql STABLE RETURN at',
      named('f()'),
      /now\(\), which looks at the clock/,
    ],
    [
      'a clock in immutable plpgsql',
      plpgsql('IMMUTABLE', 'timeofday()'),
      named('f()'),
      /timeofday/,
    ],
    ["an enum's labels", "CREATE TYPE e AS ENUM ('a')", named('enum_range(NULL::e)'), /enum_range/],
    ['random()', '', named('random()'), /random\(\), which is volatile/],
    ['a volatile function', plpgsql('', "'x'"), named('f()'), /public.f\(\), which is volatile/],
    [
      'a stable plpgsql function',
      plpgsql('STABLE', "'x'"),
      named('f()'),
      /public.f\(\), whose reads.*LANGUAGE sql/,
    ],
    [
      'a function that only claims to be immutable',
      plpgsql('IMMUTABLE', '(SELECT name FROM notes)'),
      named('f()'),
      /public.f\(\)/,
    ],
    [
      "an extension's volatile function",
      'CREATE EXTENSION "uuid-ossp"',
      named('uuid_generate_v4()'),
      /uuid_generate_v4/,
    ],
    ['a memo', '', async () => [{ id: 1, name: 'Ada' }], /sent no query that the feed saw/],
    [
      'a DataLoader that is not shared',
      '',
      async ([id]) => [await new DataLoader((ids) => rows(BY_ID, ids)).load(id)],
      /DataLoader that is not shared/,
    ],
  ])('stores nothing of %s, unless it is trusted', async (_, setup, source, message) => {
    await db.run(setup);
    await (await observed(db, source)).expectUnstored(message);
    const trusting = await observed(db, source, { table: { trust: true } });
    await trusting.expectStored(expect.any(String));
    await db.run("UPDATE people SET name = 'x' WHERE id = 1");
    expect([await trusting.hits(), trusting.cache.stats().unstored]).toEqual([false, 0]);
  });

  it.each([
    [
      'settings',
      '',
      "concat(current_setting('TimeZone'), to_char('2000-01-01'::date::timestamptz, 'YY'))",
    ],
    ['a catalog', '', 'SELECT count(*) FROM pg_class, information_schema.schemata'],
    ['the word now as text', '', "'now'"],
    ['an immutable function', plpgsql('IMMUTABLE', "'x'"), 'f()'],
    [
      'extensions',
      'CREATE EXTENSION citext; CREATE EXTENSION pg_trgm',
      "name::citext = 'ada' AND name % 'Ada'",
    ],
  ])('stores a load that uses %s', async (_, setup, expression) => {
    await db.run(setup);
    await (await observed(db, named(expression))).expectStored(expect.any(String));
  });

  it('stores nothing of another database, unless it is trusted', async () => {
    const other = poolAt(db.server.url.replace(/postgres$/, 'template1'));
    const load = () => rowsOf(other, "SELECT 1 AS id, 'Far' AS name");
    await (await observed(db, load)).expectUnstored(/another database/);
    await (await observed(db, load, { table: { trust: true } })).expectStored('Far');
  });

  it('stores nothing while a temporary table may hide another', async () => {
    const client = await connection(db);
    const people = await observed(db, (ids) => rowsOf(client, BY_ID, ids));
    await client.query("CREATE TEMP TABLE people AS SELECT 1 AS id, 'Mine' AS name");
    await people.expectUnstored(/temporary tables/);
    await client.query('DISCARD TEMP');
    expect([await people.name(), await people.hits()]).toEqual(['Ada', true]);
  });

  it('trusts by name, and still follows the watched tables that it saw', async () => {
    const sql = 'SELECT (SELECT name FROM notes), now() FROM teams LIMIT 1';
    const each = { per: 'all', load: async () => [(await rows(sql))[0].name] };
    const people = await observed(db, BY_ID, {
      keys: { id: true, all: { fields: [] } },
      aggregates: { trusted: each, other: each },
      table: { trust: ['trusted'] },
      watch: ['notes', 'teams'],
    });
    for (const by of ['trusted', 'other']) await people.get(by, []);
    expect([await people.hits('trusted', []), await people.hits('other', [])]).toEqual([
      true,
      false,
    ]);
    expect(await people.told()).toEqual([expect.stringContaining('{ trust: ["other"] }')]);
    await db.run("UPDATE notes SET name = 'Later'");
    expect(await people.get('trusted', [])).toBe('Later');
  });

  it('lets a request that has waited for such a load do its own', async () => {
    const [sent, held] = [gate(), gate()];
    const people = await observed(db, async (ids, { context }) => {
      const found = await rows(JOINED, ids);
      sent.open();
      await held.promise;
      return found.map((row) => ({ ...row, name: context.who }));
    });
    const first = people.name({ who: 'first' });
    await sent.promise;
    const second = people.name({ who: 'second' });
    await people.feed.sync();
    await settle();
    expect(people.cache.stats().loads).toBe(1);
    held.open();
    expect([await first, await second]).toEqual(['first', 'second']);
  });
});

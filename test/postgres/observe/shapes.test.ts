import { expect, it } from 'vitest';
import { statementsIn } from '../../../src/postgres/statements/statements.js';
import { BY_ID, describeObserved, observed, rowsOf } from './support.js';

/** Each goes after `SELECT`, and is followed by its parameters. */
const QUERIES = [
  [
    "DATE '2020-01-01', TIMESTAMP WITH TIME ZONE '2020-01-01 10:00+02', time '10:00', timestamp(3) '2020-01-01'",
  ],
  [
    "uuid '00000000-0000-0000-0000-000000000000', jsonb '{}', bool 't', numeric(4, 1) '1', varchar(3) 'a'",
  ],
  [
    `double precision '1.5', character varying 'a', pg_catalog.int4 '1', "Mood" 'glad', public."Mood" 'glad', pg_catalog.date '2020-01-01'`,
  ],
  [
    "at + interval '1 day', at - interval '2' hour, interval '1-2' year to month, at + $1::interval FROM things",
    '1 day',
  ],
  [
    "at AT TIME ZONE 'UTC', at AT TIME ZONE $1, extract('year' FROM at), extract(epoch FROM at) FROM things",
    'UTC',
  ],
  [
    "date_trunc('day', at), mood, count(*) FROM things GROUP BY 1, 2 ORDER BY 3 DESC, 1 NULLS LAST LIMIT 20",
  ],
  ['date_trunc($1, at), count(*) FROM things GROUP BY date_trunc($1, at)', 'day'],
  ['id, name FROM things GROUP BY ROLLUP (1, 2)'],
  ['id, name FROM things GROUP BY (1, 2)'],
  ['id, name FROM things GROUP BY GROUPING SETS ((1), (2))'],
  ['DISTINCT ON (2, 1) id, name FROM things ORDER BY 2, 1'],
  ['DISTINCT ON (name) * FROM things ORDER BY name, $1, id', 'x'],
  [
    `data -> 'a' ->> 0, data #>> '{a,b}', data ? 'a', data ?| ARRAY['a', 'b'], data @> '{"a":1}', data - 'a', data['a'], data @? '$.a' FROM things`,
  ],
  [
    "json_build_object('a', id, 'b', $1::int), coalesce(json_agg(json_build_array(id, name)), '[]'), jsonb_path_query_first('{}', '$') FROM things GROUP BY id",
    1,
  ],
  [
    "* FROM things WHERE id IN (1, -2, 3) AND name NOT IN ('a', NULL) AND (id, name) IN ((1, 'a'), ($1, $2))",
    1,
    'b',
  ],
  [
    '* FROM things WHERE id = ANY(ARRAY[$1, $2]::int[]) AND tags && $3 AND tags[1:2] <> $3',
    1,
    2,
    ['a'],
  ],
  ["* FROM (VALUES (1, 'a'), (2, 'b')) v(id, name) JOIN things USING (id)"],
  [
    '* FROM (VALUES ($1::int, $2::text), ($3, $4), ($5, $6)) v(id, name) JOIN things USING (id, name)',
    1,
    'a',
    2,
    'b',
    3,
    'c',
  ],
  [
    '* FROM unnest($1::int[]) WITH ORDINALITY k(id, n), LATERAL (SELECT FROM things t WHERE t.id = k.id LIMIT $2 OFFSET $3) x',
    [1],
    1,
    0,
  ],
  [
    "* FROM things WHERE (id = 1 AND name = 'a') OR (id = 2 AND name = 'b') OR (id = 3 AND name = 'c') ORDER BY id",
  ],
  [
    '* FROM ((SELECT * FROM things WHERE id = $1 LIMIT $3) UNION ALL (SELECT * FROM things WHERE id = $2 LIMIT $3)) u',
    1,
    2,
    5,
  ],
  ["1 AS n, 'a' UNION ALL SELECT 2, 'b' UNION ALL SELECT 3, 'c' ORDER BY 2"],
  ['* FROM things WHERE ($1::int IS NULL OR id > $1) AND (name = $2 OR $2 IS NULL)', 1, 'a'],
  ['* FROM things ORDER BY id OFFSET 5 ROWS FETCH NEXT $1 ROWS ONLY', 1],
  ['* FROM things ORDER BY id FETCH FIRST $1 ROWS WITH TIES', 1],
  [
    "* FROM things WHERE name LIKE 'a!%' ESCAPE '!' OR name NOT ILIKE '%' || $1 || '%' ESCAPE '\\' OR name SIMILAR TO 'a'",
    'a',
  ],
  [
    "CAST('1' AS double precision), '1'::numeric(10, 2), $1::timestamp(3) without time zone, '{a}'::character varying(255)[]",
    '2020-01-01',
  ],
  [
    `* FROM things WHERE mood = CAST($1::text AS "public"."Mood") AND mood IN ('glad') AND 1=1 AND id>-1`,
    'glad',
  ],
  [
    "CASE name WHEN 'a' THEN 'b' ELSE 'c' END, name IS DISTINCT FROM 'a', name BETWEEN 'a' AND 'b', name COLLATE \"C\" < 'a' FROM things",
  ],
  [
    "trim(both 'x' from name), substring(name from 1 for 2), position('a' in name), overlay(name placing 'a' from 1) FROM things",
  ],
  [
    "count(*) FILTER (WHERE name = 'a') OVER (ORDER BY at RANGE '1 day' PRECEDING), lag(id, 1, 0) OVER (ORDER BY id ROWS 2 PRECEDING) FROM things",
  ],
  [
    "to_tsvector('english', name) @@ websearch_to_tsquery('english', $1), string_agg(name, ',' ORDER BY id) FROM things GROUP BY name",
    'a',
  ],
  ["B'101', X'1F', N'a', U&'\\0041', 1e3, .5, round(id * 1.5, 2) FROM things"],
  ['* FROM things FOR SHARE OF things NOWAIT'],
];

describeObserved('shapes', (db) => {
  it('are such that the server can parse them, as ORMs and people write queries', async () => {
    await db.run(`CREATE TYPE "Mood" AS ENUM ('glad');
      CREATE TABLE things (id int, name text, at timestamptz, data jsonb, tags text[], mood "Mood")`);
    const load = async ([at]) => {
      const [text, ...values] = QUERIES[at];
      await rowsOf(db.pool, `SELECT ${text}`, ...values);
      return rowsOf(db.pool, BY_ID, [at]);
    };
    const people = await observed(db, load, { watch: ['things'] });
    const unstored = [];
    for (const at of QUERIES.keys()) {
      await people.get('id', at);
      if (people.cache.peek('id', at) === undefined) unstored.push(people.tap.shapes.at(-1));
    }
    expect(unstored.join('\n')).toBe('');
  });
});

const shapeOfQuery = (sql) => statementsIn(sql)[0].shape;

it.each([
  ['IN lists', (items) => `SELECT FROM t WHERE a IN (${items.map((n) => `$${n}`)})`],
  ['tuples', (items) => `SELECT FROM t WHERE (a, b) IN (${items.map((n) => `(${n}, '${n}')`)})`],
  ['arrays', (items) => `SELECT ARRAY[${items}]`],
  ['VALUES', (items) => `SELECT FROM (VALUES ${items.map((n) => `(${n})`)}) v`],
  ['OR chains', (items) => `SELECT FROM t WHERE ${items.map((n) => `a = ${n}`).join(' OR ')}`],
  ['unions', (items) => items.map((n) => `(SELECT ${n})`).join(' UNION ALL ')],
])('gives %s of any length one shape', (_, write) => {
  expect(shapeOfQuery(write([1, 2, 3, 4, 50, 600]))).toBe(shapeOfQuery(write([7, 8, 9])));
});

it('tells a string from a number, which may choose another function', () => {
  expect(shapeOfQuery("SELECT f('1')")).not.toBe(shapeOfQuery('SELECT f(1)'));
});

// @module-tag slow
import { expect, it } from 'vitest';
import {
  describeOn,
  expectAfterSync,
  fedCache,
  quietFeed,
  scalar,
  warmReviews,
} from './databases.js';

const UUID = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
const OTHER_UUID = 'b1ffcd00-0000-4000-8000-00000000000f';
const SET_UP = {
  mood: "CREATE TYPE mood AS ENUM ('glad', 'sad')",
  day: 'CREATE DOMAIN day AS date',
  serial_no: 'CREATE DOMAIN serial_no AS int',
  price: 'CREATE DOMAIN amount AS numeric(5, 2); CREATE DOMAIN price AS amount',
  citext: 'CREATE EXTENSION citext',
  'text COLLATE loose': `CREATE COLLATION loose
    (provider = icu, locale = 'und-u-ks-level1-ka-shifted', deterministic = false)`,
};

describeOn(['PostgreSQL'], 'a count by a key, alone and in a composite,', (database) => {
  /** Caches both counts of two values, inserts `stored`, and gives what is cached and what is read. */
  async function afterInsert(type, stored, asked, other, toColumn = (value) => value) {
    const { db, run, elsewhere } = database;
    await run(`${SET_UP[type] ?? ''}; CREATE TABLE things (id int, shelf int, kind ${type})`);
    const count = (condition, values) =>
      db
        .query(`SELECT count(*)::int FROM things WHERE ${condition}`, values.map(toColumn))
        .then(({ rows }) => rows[0].count);
    const feed = quietFeed(db);
    const { cache, errors } = fedCache({
      name: 'Thing',
      keys: {
        id: true,
        kind: { unique: false },
        both: { fields: ['shelf', 'kind'], unique: false },
      },
      aggregates: {
        alone: { per: 'kind', load: async ([kind]) => [await count('kind = $1', [kind])] },
        paired: {
          per: 'both',
          load: async ([it]) => [await count('shelf = $1 AND kind = $2', it)],
        },
      },
      feed: feed.table('things'),
    });
    await feed.install();
    await feed.ready();
    const reads = [asked, other].flatMap((kind) => [
      ['alone', kind],
      ['paired', [1, kind]],
    ]);
    const readAll = async () => {
      const counts = [];
      for (const read of reads) counts.push(await cache.get(...read));
      return counts;
    };
    const cached = () => reads.map((read) => cache.peek(...read));
    await readAll();
    expect([cached(), errors]).toEqual([[0, 0, 0, 0], []]);
    await elsewhere(`SET LOCAL DateStyle = 'SQL, DMY'; SET LOCAL TimeZone = 'Asia/Tokyo';
      SET LOCAL extra_float_digits = 0; INSERT INTO things VALUES (1, 1, $text$${stored}$text$)`);
    await feed.sync();
    return { cached: cached(), read: await readAll() };
  }

  const NARROW = { cached: [undefined, undefined, 0, 0], read: [1, 1, 0, 0] };
  const WHOLE = { cached: [undefined, undefined, undefined, undefined], read: [1, 1, 0, 0] };

  it.each([
    ['int', 7, 7, 8],
    ['int', 7, '07', '08'],
    ['smallint', -7, ' -7 ', 7],
    ['serial_no', 7, '+7', 8],
    ['bigint', '9007199254740993', '9007199254740993', '9007199254740992'],
    ['bigint', '-9007199254740993', -9007199254740993n, -9007199254740992n],
    ['uuid', UUID, UUID, OTHER_UUID],
    ['uuid', UUID, UUID.toUpperCase(), OTHER_UUID],
    ['uuid', UUID, `{${UUID.replaceAll('-', '')}}`, OTHER_UUID],
    ['text', `"'\\ 😀, ] 12345678901234567`, `"'\\ 😀, ] 12345678901234567`, ''],
    ['varchar(9)', 'Lisbon', 'Lisbon', 'Porto'],
  ])('of %s goes alone when %s joins the group of %o', async (...values) => {
    expect(await afterInsert(...values)).toEqual(NARROW);
  });

  it.each([
    ['citext', 'Lisbon', 'lisbon', 'porto'],
    ['char(4)', 'ab', 'ab', 'abc'],
    ['numeric(5, 2)', '4.50', '4.5', '4.6'],
    ['price', '4.50', '45e-1', '4.6'],
    ['float8', '0.30000000000000004', '0.30000000000000004', '0.3'],
    ['float8', '1.2345678901234567e-50', '1.2345678901234567e-50', 1],
    ['jsonb', '[12345678901234567e2]', '[1234567890123456700]', '[]'],
    ['date', '2026-03-01', 'March 1, 2026', '2026-03-02'],
    ['day', '2026-03-01', '2026-03-01', '2026-03-02'],
    [
      'timestamptz',
      '2026-03-01 10:00:00.123+05',
      new Date('2026-03-01T05:00:00.123Z'),
      new Date(0),
    ],
    ['bytea', '\\x00ff', Buffer.from([0, 255]), Buffer.from([0, 254])],
    ['boolean', 'true', 'yes', false],
    ['daterange', '[2026-03-02,)', '(2026-03-01,)', '[2026-04-01,)'],
  ])('of %s goes with all others when %s joins the group of %o', async (...values) => {
    expect(await afterInsert(...values)).toEqual(WHOLE);
  });

  it('of text goes with all others under a nondeterministic collation', async ({ skip }) => {
    const icu = "SELECT count(*) > 0 FROM pg_collation WHERE collprovider = 'i'";
    skip(!(await scalar(database.db, icu)), 'needs a PostgreSQL with ICU');
    const found = await afterInsert('text COLLATE loose', 'São-Paulo', 'saopaulo', 'porto');
    expect(found).toEqual(WHOLE);
  });

  it("of an enum goes with all others, since an ORM may have renamed the enum's labels", async () => {
    const toColumn = (value) => ({ HAPPY: 'glad', UNHAPPY: 'sad' })[value] ?? value;
    expect(await afterInsert('mood', 'glad', 'HAPPY', 'UNHAPPY', toColumn)).toEqual(WHOLE);
  });

  it.for(['0x1F', '3_1', '0b11111'])('goes if the server takes %s for 31', async (asked, test) => {
    const version = await scalar(database.db, 'SHOW server_version_num');
    test.skip(version < 160_000, 'needs PostgreSQL 16');
    expect(await afterInsert('int', 31, asked, 8)).toEqual(NARROW);
  });
});

describeOn(['PostgreSQL'], 'a row', (database) => {
  it.each([
    ['date', '2026-03-01', '2026-03-02', false],
    ['numeric(5, 2)', '4.50', '4.60', false],
    ['bigint', '9007199254740993', '9007199254740992', true],
  ])('whose primary key is a %s, given as text, goes', async (type, id, other, isNarrow) => {
    const { db, run, elsewhere } = database;
    await run(`CREATE TABLE things (id ${type} PRIMARY KEY, name text);
      INSERT INTO things VALUES ('${id}', 'old'), ('${other}', 'old')`);
    const feed = quietFeed(db);
    const text = 'SELECT id::text, name FROM things WHERE things.id = ANY($1)';
    const { cache, errors } = fedCache({
      name: 'Thing',
      keys: { id: true },
      load: async (ids) => (await db.query(text, [ids])).rows,
      feed: feed.table('things'),
    });
    await feed.install();
    await feed.ready();
    await cache.getMany('id', [id, other]);
    await elsewhere(`UPDATE things SET name = 'new' WHERE id = '${id}'`);
    expect([cache.peek('id', id).name, (await cache.get('id', id)).name]).toEqual(['old', 'new']);
    expect([cache.peek('id', other) !== undefined, errors]).toEqual([isNarrow, []]);
  });

  it('goes with all others if an entry of the log cannot be read', async () => {
    const fed = await warmReviews(database.db);
    await database.elsewhere(
      "INSERT INTO keyloader.feed_log VALUES (pg_current_xact_id(), 'public.reviews', '[{')",
    );
    await expectAfterSync(fed, [], [3, 2, 1, 0]);
  });

  it('leaves no other unique key in the log, and is still dropped by each', async () => {
    const { db, run, elsewhere } = database;
    await run(`CREATE TABLE users (id int PRIMARY KEY, email text UNIQUE);
      INSERT INTO users SELECT n, n || '@example.test' FROM generate_series(1, 3) n`);
    const feed = quietFeed(db);
    const { cache } = fedCache({
      name: 'User',
      keys: { id: true, email: true },
      load: async (values, { by }) =>
        (await db.query(`SELECT * FROM users WHERE ${by} = ANY($1)`, [values])).rows,
      feed: feed.table('users'),
    });
    await feed.install();
    await feed.ready();
    const emails = [1, 2, 3, 4, 5].map((name) => `${name}@example.test`);
    const owners = async () => (await cache.getMany('email', emails)).map((row) => row?.id ?? null);
    expect(await owners()).toEqual([1, 2, 3, null, null]);
    await elsewhere(`DELETE FROM users WHERE id = 1; INSERT INTO users VALUES (6, '${emails[4]}');
      UPDATE users SET email = '${emails[3]}' WHERE id = 2`);
    await feed.sync();
    expect(emails.filter((email) => cache.peek('email', email) !== undefined)).toEqual([emails[2]]);
    expect(await owners()).toEqual([null, null, 3, 2, 6]);
    const { rows } = await db.query('TABLE keyloader.feed_log');
    expect([rows.length, JSON.stringify(rows).includes('@')]).toEqual([3, false]);
  });
});

import { expect, it } from 'vitest';
import { failure } from '../support/async.js';
import { describeOn, fedCache, quietFeed } from './databases.js';

const SEATS = `CREATE TABLE seats (id int PRIMARY KEY, org_id int, email text, removed_at int);
  CREATE TABLE badges (seat_id int, name text);
  INSERT INTO seats VALUES (1, 1, 'ada', 5), (2, 1, 'ada', NULL), (3, 1, 'bob', NULL)`;
const LIVE = 'WHERE removed_at IS NULL';
const COLUMNS = 's.id, org_id AS "orgId", email, removed_at AS "removedAt"';
const index = (rest) => `CREATE UNIQUE INDEX ON seats ${rest};`;
const where = (row) => row.removedAt === null;

describeOn(['PGlite', 'PostgreSQL'], 'a key that only some rows have', (database) => {
  async function seatsWith(indexes, keys, { isBadged = false, ...options } = {}) {
    await database.run(`${SEATS}; ${indexes}`);
    const feed = quietFeed(database.db);
    const from = isBadged
      ? ', name FROM seats s LEFT JOIN badges ON seat_id = s.id'
      : 'FROM seats s';
    const loads = [];
    // It leaves it to `where` to pick among the rows.
    const load = async (values, { by }) => {
      loads.push(by);
      const column = by === 'orgId' ? 'org_id' : by;
      const text = `SELECT ${COLUMNS} ${from} WHERE ${column} = ANY($1) ORDER BY id`;
      return (await database.db.query(text, [values])).rows;
    };
    const related = isBadged ? [feed.table('badges', { related: { id: 'seat_id' } })] : [];
    const { cache, errors } = fedCache({
      name: 'Seat',
      keys: { id: true, ...keys },
      load,
      feed: [feed.table('seats'), ...related],
      ...options,
    });
    await feed.install();
    return { feed, seats: cache, errors, loads };
  }

  const member = { member: { fields: ['orgId', 'email'] } };
  const scoped = { scope: () => 'one' };

  it.each([
    ['an expression', index(`(lower(email)) INCLUDE (org_id) ${LIVE}`), { email: true }, {}],
    ['a composite', index(`(email, org_id) ${LIVE}`) + index('(id, email)'), member, {}],
    ["a scope's column", index(`(org_id, email) ${LIVE}`), { email: true }, scoped],
  ])('is refused without where, by an index with %s', async (_, indexes, keys, options) => {
    const { feed } = await seatsWith(indexes, keys, options);
    const { code, message } = await failure(feed.ready());
    expect(code).toBe('FEED');
    expect(message).toMatch(/^Seat: the key (\w+) .* index "seats_\w+_idx".* keys\.\1, /);
    expect(message).toContain('where: (row) => row.removedAt === null');
  });

  it.each([
    ['that tests its own column', index(`(email) WHERE email > 'ada'`), { email: true }],
    [
      'beside a total one',
      index(`(email) ${LIVE}`) + index('(email, removed_at)'),
      { pair: { fields: ['email', 'removedAt'] } },
    ],
    ['on more columns', index(`(org_id, email) ${LIVE}`), { email: true }],
    ['that is not unique', `CREATE INDEX ON seats (email) ${LIVE}`, { email: true }],
    ['on no column', index('((true)) WHERE removed_at = 5'), { email: true }],
  ])('is not suspected for a partial index %s', async (_, indexes, keys) => {
    const { feed } = await seatsWith(indexes, keys);
    await expect(feed.ready()).resolves.toBeUndefined();
  });

  it('stores nothing while only a partial index is there, whenever that came about', async () => {
    const { feed, seats, errors } = await seatsWith('DELETE FROM seats WHERE id = 1', {
      email: true,
    });
    const storesAfter = async (sql) => {
      await database.elsewhere(sql);
      await feed.sync();
      await seats.get('id', 2);
      const { hits } = seats.stats();
      await seats.get('id', 2);
      return seats.stats().hits > hits;
    };
    await feed.ready();
    expect(await storesAfter(`CREATE UNIQUE INDEX live ON seats (email) ${LIVE}`)).toBe(false);
    expect(await storesAfter('CREATE UNIQUE INDEX total ON seats (email)')).toBe(true);
    expect(await storesAfter('DROP INDEX total')).toBe(false);
    expect(await storesAfter('DROP INDEX live')).toBe(true);
    expect(errors.map(String)).toEqual(Array(2).fill(expect.stringMatching(/index "live"/)));
  });

  it.each([false, true])('is followed with where (a related table: %s)', async (isBadged) => {
    const keys = { email: { where }, orgId: { unique: false, immutable: true, where } };
    const made = await seatsWith(index(`(email) ${LIVE}`), keys, { isBadged });
    const { feed, seats, errors, loads } = made;
    await feed.ready();
    const read = async () => [
      (await seats.get('id', 1)).removedAt,
      (await seats.get('email', 'ada'))?.id,
      (await seats.get('orgId', 1)).map(({ id }) => id),
    ];
    const expectAfter = async (sql, expected) => {
      await database.elsewhere(sql);
      expect(await read()).toEqual(expected);
      loads.length = 0;
      expect([await read(), loads]).toEqual([expected, []]);
    };
    await expectAfter('SELECT', [5, 2, [2, 3]]);
    await expectAfter('UPDATE seats SET removed_at = 6 WHERE id = 2', [5, undefined, [3]]);
    await expectAfter('UPDATE seats SET removed_at = NULL WHERE id = 1', [null, 1, [1, 3]]);
    await seats.get('id', 2);
    await database.elsewhere(`INSERT INTO badges VALUES (2, 'gold')`);
    expect((await seats.get('id', 2)).name).toBe(isBadged ? 'gold' : undefined);
    expect(errors).toEqual([]);
  });

  it('stores a page that holds a row outside where', async () => {
    const load = async (orgs) => {
      const text = `SELECT ${COLUMNS} FROM seats s WHERE org_id = ANY($1)`;
      return [{ edges: (await database.db.query(text, [orgs])).rows }];
    };
    const connections = { page: { per: 'orgId', load } };
    const keys = { orgId: { unique: false, where } };
    const { feed, seats, errors } = await seatsWith('', keys, { connections });
    await feed.ready();
    const page = await seats.get('page', 1);
    expect([seats.peek('page', 1), page.edges.length, errors]).toEqual([page, 3, []]);
  });
});

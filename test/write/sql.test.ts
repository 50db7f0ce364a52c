// @module-tag slow
import { PGlite } from '@electric-sql/pglite';
import { afterAll, beforeAll, beforeEach, describe, expect, it } from 'vitest';
import { failure } from '../support/async.js';
import { ids, range } from '../support/source.js';
import { increment } from './accounts.js';
import { member, memberCache, SCHEMA } from './sql.js';

const UNIQUE_VIOLATION = '23505';
let db;
const table = async () => (await db.query('SELECT * FROM members ORDER BY id')).rows;

beforeAll(async () => {
  db = new PGlite();
  await db.exec(SCHEMA);
}, 120_000);
afterAll(() => db.close());
beforeEach(async () => {
  await db.exec(`
    TRUNCATE members RESTART IDENTITY;
    INSERT INTO members SELECT n, 'user' || n, 'user' || n || '@example.com' FROM generate_series(1, 3) n`);
});

it.each([
  ['through', undefined],
  ['behind', {}],
])('60 concurrent updates by three keys, written %s, leave 60 in the table', async (_, behind) => {
  const members = memberCache(db, behind);
  const keys = ['id', 'login', 'email'];
  await Promise.all(
    range(1, 60).map((n) => members.update(keys[n % 3], member(1)[keys[n % 3]], increment)),
  );
  await members.flush();
  expect((await table())[0].count).toBe(60);
});

describe('written through', () => {
  it('rows are cached with their generated ids and defaults, and their text stays text', async () => {
    const members = memberCache(db);
    const logins = ['ada', `'); DROP TABLE members; --`];
    const saved = await Promise.all(logins.map((login) => members.save({ login, email: login })));
    expect(saved).toEqual(logins.map((login, at) => member(1000 + at, { login, email: login })));
    expect(members.peek('id', 1001)).toBe(saved[1]);
    expect((await table()).slice(3)).toEqual(saved);
  });

  it('a unique violation rejects its caller, and changes neither side', async () => {
    const members = memberCache(db);
    const before = await members.getMany('id', [1, 2, 3]);
    const error = await failure(members.update('id', 1, (row) => ({ ...row, login: 'user2' })));
    expect(error.code).toBe(UNIQUE_VIOLATION);
    expect(members.peek('login', 'user1')).toBe(before[0]);
    expect(members.peek('login', 'user2')).toBe(before[1]);
    expect(await table()).toEqual(before);
  });

  it('of two saves that want one login at once, the later fails alone', async () => {
    const members = memberCache(db);
    const saves = [4, 5].map((id) => members.save(member(id, { login: 'ada' })));
    const [first, second] = await Promise.allSettled(saves);
    expect([first.value.id, second.reason.code]).toEqual([4, UNIQUE_VIOLATION]);
  });

  it('a write in a transaction that rolls back is seen by nobody', async () => {
    const members = memberCache(db);
    await members.get('id', 1);
    await db.transaction(async (tx) => {
      expect((await members.update('id', 1, increment, { context: { tx } })).count).toBe(1);
      await tx.rollback();
    });
    expect(await members.get('id', 1)).toEqual(member(1));
  });
});

describe('written behind', () => {
  it('a unique violation loses its own row alone, and gives the login back to its owner', async () => {
    const members = memberCache(db, { retries: 0 });
    const errors = [];
    members.on('error', (error) => errors.push(error));
    await members.get('id', 1);
    const rows = range(4, 20).map((id) => member(id, id === 9 ? { login: 'user1' } : {}));
    await Promise.all(rows.map((row) => members.save(row)));

    const error = await failure(members.flush());
    expect([ids(error.entities), error.cause.code]).toEqual([[9], UNIQUE_VIOLATION]);
    expect(errors.map(({ code }) => code)).toEqual(['WRITE_FAILED']);
    expect(ids(await table())).toEqual(range(1, 20).filter((id) => id !== 9));
    expect(await members.get('login', 'user1')).toEqual(member(1));
    expect(await members.get('id', 9)).toBeNull();
  });

  it('two members swap logins by way of a third, with no violation', async () => {
    const members = memberCache(db, { retries: 0 });
    const rename = (from, login) => members.update('login', from, (row) => ({ ...row, login }));
    await rename('user1', 'spare');
    await rename('user2', 'user1');
    await rename('spare', 'user2');
    await members.flush();
    expect((await table()).map(({ login }) => login)).toEqual(['user2', 'user1', 'user3']);
  });
});

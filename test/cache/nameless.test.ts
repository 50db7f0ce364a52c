import DataLoader from 'keyloader/dataloader';
import { describe, expect, it } from 'vitest';
import { failure } from '../support/async.js';
import { user, userCache } from '../support/source.js';

const keys = { id: { valueType: 'int' }, login: true, pair: { fields: ['login', 'email'] } };
const loaderOf = (cache) => new DataLoader(async () => [], { shared: { cache, by: 'id' } });

async function warm(options?) {
  const { users } = userCache({ keys, ...options });
  const errors = [];
  users.on('error', (error) => errors.push(error));
  await users.getMany('id', [1, 2], { context: { tenant: 1 } });
  return { users, errors };
}

describe('a report that names no row', () => {
  it.each([
    ['invalidate', (users) => users.invalidate('id', 'VXNlcjox'), /valueType.*global id/],
    ['clear', (users) => loaderOf(users).clear('VXNlcjox'), /valueType.*global id/],
    ['invalidateEntity', (users) => users.invalidateEntity({ login: 'VXNlcjox' }), /primary key/],
  ])('by %s() drops the type each time, and is told once', async (method, report, fix) => {
    const { users, errors } = await warm();
    for (const _ of [1, 2]) {
      await users.get('id', 1);
      await report(users);
      expect(users.stats().size).toBe(0);
    }
    expect(errors).toMatchObject([{ code: 'BAD_KEY', message: expect.stringMatching(fix) }]);
    expect(errors[0].message).toContain(`${method}() could not tell which row changed`);
    expect(errors[0].message).not.toContain('VXNlcjox');
  });

  it.each([
    ['no value', (users) => users.invalidate('id', undefined)],
    ['an unknown key', (users) => users.invalidate('uid', 1)],
    ['a field too many', (users) => users.invalidate('pair', { login: 'a', email: 'b', org: 1 })],
    ['a value that is no key value', (users) => loaderOf(users).clear({ id: 1 })],
    ['a row with no key', (users) => users.invalidateEntity({ name: 'Ada' })],
    ['no row', (users) => users.invalidateEntity(null)],
    ['a row to set with no primary key', (users) => users.set({ login: 'user1' })],
  ])('with %s drops the type before it throws', async (_, report) => {
    const { users, errors } = await warm();
    expect((await failure(() => report(users))).code).toBe('BAD_KEY');
    expect([users.stats().size, errors.length]).toEqual([0, 1]);
  });
});

it.each([
  ['no scope', {}, 'NO_SCOPE'],
  ['an unknown option', { context: { tenant: 1 }, befor: {} }, 'BAD_CONFIG'],
])('drops just the row that a set with %s names, before it throws', async (_, read, code) => {
  const { users, errors } = await warm({ scope: (context) => context?.tenant });
  expect((await failure(() => users.set(user(1), read))).code).toBe(code);
  const held = [1, 2].filter((id) => users.peek('id', id, { context: { tenant: 1 } }));
  expect([held, errors]).toEqual([[2], []]);
});

import { AsyncLocalStorage } from 'node:async_hooks';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { gate, settle, track } from '../support/async.js';
import { elapse } from '../support/clock.js';
import { AccountTable, account, accountCache, increment, withTransactions } from './accounts.js';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

/** A table that the first transaction to write locks, until `commit`. */
function lockingCache({ transactionOf = (context) => context?.transaction, ...options } = {}) {
  const table = new AccountTable();
  const committed = gate();
  let owner;
  const locking = (write) => async (items, call) => {
    owner ??= transactionOf(call.context);
    if (owner !== undefined && owner !== transactionOf(call.context)) await committed.promise;
    return write(items, call);
  };
  const writer = { save: locking(table.save), remove: locking(table.remove) };
  const made = accountCache({ bypass: transactionOf, table, writer, ...options });
  return { ...made, commit: committed.open, lock: (transaction) => (owner = transaction) };
}

const inside = (transaction) => ({ context: { transaction } });
const WRITES = Object.entries({
  save: (accounts, read) => accounts.save(account(1, { count: 7 }), read),
  'update by id': (accounts, read) => accounts.update('id', 1, increment, read),
  'update by login': (accounts, read) => accounts.update('login', 'user1', increment, read),
  'remove by login': (accounts, read) => accounts.remove('login', 'user1', read),
});

describe.each(WRITES)("a transaction's %s", (_, write) => {
  it.each([
    ['a write outside', {}],
    ["another transaction's", inside('other')],
  ])('does not wait for %s that waits for its lock', async (_, other) => {
    const { accounts, commit, lock } = lockingCache();
    lock('mine');
    const blocked = track(accounts.update('id', 1, increment, other));
    await settle();
    const own = track(write(accounts, inside('mine')));
    await settle();
    expect([own.state, blocked.state]).toEqual(['resolved', 'pending']);
    commit();
    await settle();
    expect(blocked.state).toBe('resolved');
  });

  it('goes ahead of a write behind that waits for its lock', async () => {
    const { accounts, table, commit } = lockingCache({ behind: {} });
    const read = inside('mine');
    await accounts.save(account(1), read);
    await accounts.save(account(1, { count: 50 }));
    const own = track(write(accounts, read));
    await elapse(500);
    expect(own.state).toBe('resolved');
    commit();
    await accounts.flush();
    expect([table.rows().get(1).count, (await accounts.get('id', 1)).count]).toEqual([50, 50]);
  });

  it('fails at loadTimeout if it cannot know that it holds that lock', async () => {
    const { accounts, lock } = lockingCache({ behind: {}, loadTimeout: '5s' });
    lock('mine');
    await accounts.save(account(1, { count: 50 }));
    const own = track(write(accounts, inside('mine')));
    await elapse(5000);
    expect(own.error).toMatchObject({
      code: 'LOAD_TIMEOUT',
      message: expect.stringMatching(/flush/),
    });
  });
});

it('knows by its primary key that it has locked a row which it then names by login', async () => {
  const { accounts, commit } = lockingCache({ behind: {} });
  const read = inside('mine');
  await accounts.remove('id', 1, read);
  await accounts.save(account(1, { count: 50 }));
  const own = track(accounts.remove('login', 'user1', read));
  await elapse(500);
  expect(own.state).toBe('resolved');
  commit();
  await accounts.flush();
});

describe('a transaction that has removed row 1, while a write behind of row 2 is held up', () => {
  async function heldUp(row) {
    const made = lockingCache({ behind: {} });
    const read = inside('mine');
    await made.accounts.remove('id', 1, read);
    await made.accounts.save(row);
    return {
      ...made,
      update: (login) => track(made.accounts.update('login', login, increment, read)),
    };
  }

  it('finds no row 1 by its login after half a second', async () => {
    const { accounts, commit, update } = await heldUp(account(2));
    const own = update('user1');
    await elapse(500);
    expect(own).toMatchObject({ state: 'resolved', value: null });
    commit();
    await accounts.flush();
  });

  it.each([
    ['takes the login away from row 2', 'user2', 'other', null],
    ['gives the login to row 2', 'user1', 'user1', 51],
  ])('waits for that write if it %s', async (_, asked, login, count) => {
    const { commit, update } = await heldUp(account(2, { login, count: 50 }));
    const own = update(asked);
    await elapse(5000);
    expect(own.state).toBe('pending');
    commit();
    await elapse(0);
    expect([own.state, own.value?.count ?? null]).toEqual(['resolved', count]);
  });
});

it("keeps one transaction's updates atomic", async () => {
  const { accounts, table } = accountCache(withTransactions);
  const read = inside(true);
  await Promise.all([1, 2, 3].map(() => accounts.update('id', 1, increment, read)));
  expect(table.rows().get(1).count).toBe(3);
});

it('does not lock two transactions that only AsyncLocalStorage tells apart', async () => {
  const storage = new AsyncLocalStorage();
  const { accounts, lock } = lockingCache({ transactionOf: () => storage.getStore() });
  lock('mine');
  const saves = ['other', 'mine'].map((name) =>
    track(storage.run(name, () => accounts.save(account(1)))),
  );
  await elapse(500);
  expect(saves.map(({ state }) => state)).toEqual(['pending', 'resolved']);
});

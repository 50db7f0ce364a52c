import { keyValueTier } from 'keyloader';
import { describe, expect, it } from 'vitest';
import { gate, settle, track } from '../support/async.js';
import { range } from '../support/source.js';
import { AccountTable, account, accountCache, increment } from './accounts.js';

/** Caches that keep one entity each, on one table and one store. */
function fleet(behind) {
  const texts = new Map();
  const store = {
    before: () => {},
    get: async (key) => texts.get(key),
    async set(key, text) {
      await store.before();
      texts.set(key, text);
    },
    async delete(key) {
      await store.before();
      texts.delete(key);
    },
  };
  const table = new AccountTable();
  const start = () =>
    accountCache({
      table,
      behind,
      maxEntries: 1,
      tier: keyValueTier(store, { prefix: 'app', version: 1, timeout: '1m' }),
    });
  /** Reads as a new process would, until the tier has the row. */
  async function warm(id) {
    for (let hits = 0; hits === 0; await settle()) {
      const { accounts } = start();
      await accounts.get('id', id);
      hits = accounts.stats().tierHits;
    }
  }
  return { store, table, start, warm };
}

describe.each([
  ['through', undefined],
  ['behind', { wait: '1h' }],
])('with a tier, written %s', (_, behind) => {
  it("an update never builds on the tier's older row", async () => {
    const { table, start, warm } = fleet(behind);
    const { accounts } = start();
    for (const round of range(1, 6)) {
      await warm(1);
      await accounts.update('login', 'user1', increment);
      await accounts.get('id', 2);
      if (round % 2 === 0) await accounts.flush();
    }
    expect(table.rows().get(1).count).toBe(6);
  });

  it('flush waits until the tier is told, and others then read the new row', async () => {
    const { store, table, start, warm } = fleet(behind);
    await warm(1);
    const { accounts } = start();
    const told = gate();
    store.before = () => told.promise;
    accounts.save(account(1, { count: 7 }));
    const flushes = [track(accounts.flush())];
    await settle();
    expect(table.rows().get(1).count).toBe(7);
    flushes.push(track(accounts.flush()));
    await settle();
    expect(flushes.map(({ state }) => state)).toEqual(['pending', 'pending']);
    told.open();
    await accounts.flush();
    expect((await start().accounts.get('login', 'user1')).count).toBe(7);
  });

  it('a failure of the tier goes to the listeners, and does not fail the write', async () => {
    const { store, table, start } = fleet(behind);
    const { accounts, errors } = start();
    store.before = () => Promise.reject(new Error('down'));
    await accounts.save(account(1, { count: 7 }));
    await accounts.flush();
    expect([table.calls, errors[0].code]).toEqual([['save 1'], 'TIER']);
    store.before = () => {};
    await accounts.close();
  });
});

it('never puts a pending row in the tier', async () => {
  const { start } = fleet({ wait: '1h' });
  const { accounts } = start();
  await accounts.save(account(1, { count: 7 }));
  for (const _ of range(1, 3)) {
    expect((await accounts.get('team', 'red'))[0].count).toBe(7);
    await settle();
  }
  const other = start().accounts;
  expect([(await other.get('team', 'red'))[0].count, other.stats().tierHits]).toEqual([0, 1]);
  await accounts.close();
});

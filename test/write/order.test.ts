import { describe, expect, it } from 'vitest';
import { failure, gate, settle, track } from '../support/async.js';
import { range } from '../support/source.js';
import { AccountTable, account, accountCache, byTenant, increment, tenant } from './accounts.js';

const NAMES = [
  ['id', 1],
  ['login', 'user1'],
  ['email', 'User1@example.com'],
];
const append = (mark) => (row) => ({ ...row, log: [...(row.log ?? []), mark] });
const rename = (login) => (row) => ({ ...row, login });

describe.each([
  ['through', {}],
  ['through, keeping nothing', { ttl: 0 }],
  ['behind', { behind: {} }],
  ['behind, keeping nothing', { behind: {}, ttl: 0 }],
])('operations written %s', (_, options) => {
  it('end at 60 after 60 concurrent updates by three keys, in the order of the calls', async () => {
    const { accounts, table } = accountCache(options);
    const results = await Promise.all(
      range(1, 60).map((n) => accounts.update(...NAMES[n % 3], increment)),
    );
    await accounts.flush();
    expect(results.map((row) => row.count)).toEqual(range(1, 60));
    expect(table.rows().get(1).count).toBe(60);
  });

  it('are in order across argument sets', async () => {
    const { accounts, table } = accountCache(options);
    const args = (n) => (n % 2 ? { locale: 'fr' } : {});
    await Promise.all(
      range(1, 6).map((n) => accounts.update(...NAMES[n % 3], append(n), { args: args(n) })),
    );
    await accounts.flush();
    expect(table.rows().get(1).log).toEqual(range(1, 6));
  });

  it('do not overtake an earlier one that is still looking the entity up', async () => {
    const { accounts, table } = accountCache(options);
    table.holdLoads = true;
    const writes = [accounts.remove('login', 'user1'), accounts.save(account(1, { count: 7 }))];
    await settle();
    table.releaseAll();
    await Promise.all([...writes, accounts.flush()]);
    expect(table.rows().get(1).count).toBe(7);
  });

  it('find an entity by a value that an earlier update is yet to give it', async () => {
    const { accounts, table } = accountCache(options);
    const slow = gate();
    const writes = [
      accounts.update('id', 1, (row) => slow.promise.then(() => rename('ada')(row))),
      accounts.update('login', 'ada', append('by new login')),
      accounts.update('id', 1, append('by id')),
      accounts.update('login', 'user1', append('by old login')),
    ];
    await settle();
    slow.open();
    expect((await Promise.all(writes))[3]).toBeNull();
    await accounts.flush();
    expect(table.rows().get(1).log).toEqual(['by new login', 'by id']);
  });

  it('find an entity that an earlier save creates', async () => {
    const { accounts, table } = accountCache(options);
    await Promise.all([
      accounts.save(account(6)),
      accounts.update('login', 'user6', append(1)),
      accounts.update('id', 6, append(2)),
      accounts.flush(),
    ]);
    expect(table.rows().get(6).log).toEqual([1, 2]);
  });

  it('do not take a value to mean the entity that only a later write gives it to', async () => {
    const { accounts, table } = accountCache(options);
    await accounts.get('id', 2);
    table.holdLoads = true;
    const writes = [accounts.remove('login', 'user1'), accounts.update('id', 2, rename('user1'))];
    await settle();
    table.releaseAll();
    await Promise.all([...writes, accounts.flush()]);
    expect(table.rows().has(1)).toBe(false);
    expect(table.rows().get(2).login).toBe('user1');
  });
});

describe('an operation does not wait', () => {
  it("for another entity's writer, or for its update function", async () => {
    const { accounts, table } = accountCache();
    table.holdWrites = true;
    accounts.save(account(1));
    accounts.update('login', 'user1', increment);
    accounts.update('login', 'user2', () => gate().promise);
    await settle();
    table.holdWrites = false;
    await accounts.save(account(3));
    expect((await accounts.update('login', 'user4', increment)).count).toBe(1);
  });

  it('for a hung write, to learn that a value has no row', async () => {
    const { accounts, table } = accountCache();
    table.holdWrites = true;
    accounts.update('id', 1, increment);
    expect(await accounts.update('login', 'nobody', increment)).toBeNull();
  });

  it('for a lookup that its cached entity cannot be the answer to', async () => {
    const { accounts, table } = accountCache();
    await accounts.get('id', 1);
    table.holdLoads = true;
    accounts.update('login', 'user2', increment);
    expect((await accounts.save(account(1, { count: 1 }))).count).toBe(1);
    table.releaseAll();
  });

  it('for a save of the same id in another scope, unless it is an update', async () => {
    const { accounts, table } = accountCache(byTenant);
    table.holdWrites = true;
    const hung = track(accounts.save(account(1, { log: ['a'] }), tenant('a')));
    await settle();
    table.holdWrites = false;
    await accounts.save(account(1, { log: ['b'] }), tenant('b'));
    expect(hung.state).toBe('pending');
    table.releaseAll();
    await accounts.flush();
    expect((await accounts.get('id', 1, tenant('a'))).log).toEqual(['a']);
    expect((await accounts.get('id', 1, tenant('b'))).log).toEqual(['b']);
  });
});

describe.each([
  ['not cached yet', {}],
  ['never cached', { ttl: 0 }],
])('a save without the primary key of an entity that is %s', (_, options) => {
  function upserting() {
    const table = new AccountTable();
    const save = (rows, call) => {
      const stored = rows.map((row) => account(1, row));
      return table.save(stored, call).then(() => stored);
    };
    const made = accountCache({ table, writer: { save }, ...options });
    const upsert = () => made.accounts.save({ login: 'user1', count: 10 });
    return { ...made, upsert, counts: () => table.writes.map(({ entities }) => entities[0].count) };
  }

  describe.each([
    ['id', 1],
    ['email', 'user1@example.com'],
  ])('and updates by %s', (by, value) => {
    it.each(['holdLoads', 'holdWrites'])('follow it, with %s', async (hold) => {
      const { accounts, table, upsert, counts } = upserting();
      table[hold] = true;
      const all = Promise.all([upsert(), accounts.update(by, value, increment)]);
      await settle();
      table.releaseAll();
      await all;
      expect(counts()).toEqual([10, 11]);
    });

    it.each(['holdLoads', 'holdWrites'])('go before and after it, with %s', async (hold) => {
      const { accounts, table, upsert, counts } = upserting();
      const update = () => accounts.update(by, value, increment);
      table[hold] = true;
      const earlier = [update(), update()];
      await settle();
      const all = Promise.all([...earlier, upsert(), update()]);
      await settle();
      table.releaseAll();
      await all;
      expect(counts()).toEqual([1, 2, 10, 11]);
    });

    it('go first when called first in the same tick', async () => {
      const { accounts, upsert, counts } = upserting();
      await Promise.all([accounts.update(by, value, increment), upsert()]);
      expect(counts()).toEqual([1, 10]);
    });
  });

  it("neither waits for another entity's hung write nor holds it up", async () => {
    const { accounts, table, upsert } = upserting();
    table.holdWrites = true;
    for (const _ of [1, 2]) accounts.update('id', 2, increment);
    await settle();
    upsert();
    await settle();
    accounts.update('id', 3, increment);
    await settle();
    expect(table.calls).toHaveLength(3);
  });
});

describe('the order holds', () => {
  it('for saves that name their entity by a secondary key alone', async () => {
    const table = new AccountTable();
    const save = (rows, call) => {
      const stored = rows.map((row) => account(1, row));
      return table.save(stored, call).then(() => stored);
    };
    const { accounts } = accountCache({ table, writer: { save } });
    await accounts.get('id', 1);
    await Promise.all([
      accounts.save({ login: 'user1', count: 10 }),
      accounts.save({ login: 'user1', count: 20 }),
      accounts.update('id', 1, increment),
    ]);
    expect(table.writes.map(({ entities }) => entities[0].count)).toEqual([10, 20, 21]);
  });

  it('when the entity enters the cache while an earlier operation is looking it up', async () => {
    const { accounts, table } = accountCache();
    table.holdLoads = true;
    const first = accounts.update('login', 'user1', append(1));
    await settle();
    accounts.set(account(1));
    const second = accounts.update('id', 1, append(2));
    await settle();
    table.releaseAll();
    await first;
    expect((await second).log).toEqual([1, 2]);
  });

  it('when a lookup fails', async () => {
    const table = new AccountTable();
    const load = { id: table.load, login: () => Promise.reject(new Error('down')) };
    const { accounts } = accountCache({ table, load });
    const failed = failure(accounts.update('login', 'user1', increment));
    expect((await accounts.update('id', 1, increment)).count).toBe(1);
    expect((await failed).message).toBe('down');
  });

  it('when a waiting caller aborts, which rejects it at once and writes nothing', async () => {
    const { accounts, table } = accountCache();
    const controller = new AbortController();
    table.holdWrites = true;
    const first = accounts.update('id', 1, append(1), { signal: controller.signal });
    const aborted = failure(accounts.update('id', 1, append(2), { signal: controller.signal }));
    const last = accounts.update('id', 1, append(3));
    await settle();
    controller.abort();
    expect(await aborted).toBe(controller.signal.reason);
    expect(table.calls).toEqual(['save 1']);
    table.releaseAll();
    await first;
    expect((await last).log).toEqual([1, 3]);
  });

  it('as one at a time, when someone else moves a value to an entity that is being updated', async () => {
    const { accounts, table } = accountCache();
    const [first, second] = [gate(), gate()];
    await accounts.getMany('id', [1, 2]);
    const writes = [
      accounts.update('id', 1, () => first.promise).catch(() => {}),
      accounts.update('login', 'user1', increment),
      accounts.update('id', 2, (row) => second.promise.then(() => increment(rename('user1')(row)))),
    ];
    await settle();
    table.rows().delete(1);
    table.rows().set(2, account(2, { login: 'user1' }));
    await accounts.invalidateAll();
    first.fail(new Error('gone'));
    await settle();
    second.open();
    await Promise.all(writes);
    expect(table.rows().get(2).count).toBe(2);
  });
});

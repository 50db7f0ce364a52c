import { AsyncLocalStorage } from 'node:async_hooks';
import { createCache } from 'keyloader';
import { describe, expect, it } from 'vitest';
import { failure, gate, settle, track } from '../support/async.js';
import { ids } from '../support/source.js';
import {
  account,
  accountCache,
  byTenant,
  increment,
  inTransaction,
  tenant,
  withTransactions,
} from './accounts.js';

describe('a write through', () => {
  it('leaves readers the old row until the writer succeeds, and then the new by every key', async () => {
    const { accounts, table } = accountCache();
    const old = await accounts.get('id', 1);
    table.holdWrites = true;
    const entity = account(1, { login: 'ada' });
    const saved = accounts.save(entity);
    await settle();
    expect(await accounts.get('login', 'user1')).toBe(old);
    expect(await accounts.get('login', 'ada')).toBeNull();

    table.releaseAll();
    expect(await saved).toBe(entity);
    expect(accounts.peek('id', 1)).toBe(entity);
    expect(accounts.peek('login', 'ada')).toBe(entity);
    expect(await accounts.get('login', 'user1')).toBeNull();
  });

  it.each([
    ['save', (accounts) => accounts.save(account(1, { login: 'ada' }))],
    ['update', (accounts) => accounts.update('login', 'user1', increment)],
    ['remove', (accounts) => accounts.remove('email', 'USER1@example.com')],
  ])('rejects a failed %s with its error, and leaves the cache as it was', async (_, write) => {
    const { accounts, table, errors } = accountCache();
    const team = await accounts.get('team', 'red');
    const error = new Error('down');
    table.refuse = () => error;
    expect(await failure(write(accounts))).toBe(error);
    expect(accounts.peek('team', 'red')).toBe(team);
    expect(accounts.peek('login', 'user1')).toBe(team[0]);
    expect(errors).toEqual([]);
  });

  it('drops the lists and missing markers that it makes wrong', async () => {
    const { accounts } = accountCache({ missingTtl: '1m' });
    await Promise.all([accounts.getMany('team', ['red', 'blue']), accounts.get('login', 'ada')]);
    await accounts.save(account(1, { login: 'ada', team: 'blue' }));
    await accounts.remove('id', 2);
    expect(ids(await accounts.get('team', 'red'))).toEqual([3]);
    expect(ids(await accounts.get('team', 'blue'))).toEqual([1, 4, 5]);
    expect((await accounts.get('login', 'ada')).id).toBe(1);
  });

  it('is not undone by a load that began before it', async () => {
    const { accounts, table } = accountCache();
    table.holdLoads = true;
    const early = accounts.get('login', 'user1');
    await settle();
    await accounts.save(account(1, { count: 7 }));
    table.releaseAll();
    await early;
    expect(accounts.peek('id', 1).count).toBe(7);
  });

  it('caches nothing if the entity was invalidated while the writer worked', async () => {
    const { accounts, table } = accountCache();
    table.holdWrites = true;
    const saved = accounts.save(account(1, { count: 7 }));
    await settle();
    accounts.invalidate('login', 'user1');
    table.releaseAll();
    await saved;
    expect(accounts.peek('id', 1)).toBeUndefined();
  });

  it('is the only way to the writer', async () => {
    const { accounts, table } = accountCache();
    await accounts.get('id', 1);
    await accounts.get('id', 1, { passthrough: true });
    await accounts.set(account(2, { count: 1 }));
    await accounts.invalidate('id', 1);
    await accounts.invalidateEntity(account(2));
    await accounts.invalidateAll();
    await accounts.close();
    expect(table.calls).toEqual([]);
  });

  it('does nothing for a secondary value with no row, and lets the writer remove any id', async () => {
    const { accounts, table } = accountCache();
    expect(await accounts.update('id', 9, increment)).toBeNull();
    expect(await accounts.update('login', 'nobody', increment)).toBeNull();
    await accounts.remove('login', 'nobody');
    await accounts.remove('id', 9);
    expect(table.calls).toEqual(['remove 9']);
  });
});

describe('batches', () => {
  it('hold the writes of one tick, context, scope and argument set', async () => {
    const { accounts, table } = accountCache(byTenant);
    const [a, b] = [tenant('a'), tenant('b')];
    await Promise.all([
      accounts.save(account(1), a),
      accounts.save(account(1), b),
      accounts.save(account(2), a),
      accounts.save(account(3), tenant('a')),
      accounts.save(account(4), { ...a, args: { locale: 'fr' } }),
      accounts.remove('id', 5, a),
    ]);
    expect(table.calls).toEqual(['save 1,2', 'save 1', 'save 3', 'save 4', 'remove 5']);
    expect(table.writes.map(({ call }) => call.scope)).toEqual(['a', 'b', 'a', 'a', 'a']);
    expect(table.writes[0].call.context).toBe(a.context);
    expect(table.writes[3].call.args).toEqual({ locale: 'fr' });
  });

  it('gather updates after one load, up to maxBatchSize', async () => {
    const { accounts, table } = accountCache({ maxBatchSize: 3 });
    await accounts.getMany('id', [4, 5]);
    await Promise.all([1, 2, 3].map((id) => accounts.update('id', id, increment)));
    await Promise.all([1, 2, 3, 4, 5].map((id) => accounts.update('id', id, increment)));
    expect(table.calls).toEqual(['save 1,2,3', 'save 1,2,3', 'save 4,5']);
  });

  it('fail one caller alone for an Error in its position, even after a sort in place', async () => {
    const error = new Error('not that one');
    const save = (rows) => rows.sort((a, b) => a.id - b.id).map((r) => (r.id === 3 ? error : r));
    const { accounts } = accountCache({ writer: { save } });
    const results = await Promise.allSettled([3, 1, 2].map((id) => accounts.save(account(id))));
    expect(results.map((each) => each.reason ?? each.value.id)).toEqual([error, 1, 2]);
    expect(accounts.peek('id', 3)).toBeUndefined();
  });

  it("run in their caller's AsyncLocalStorage state, even after waiting for another's", async () => {
    const storage = new AsyncLocalStorage();
    const seen = [];
    const { accounts } = accountCache({
      writer: { save: () => void seen.push(storage.getStore()) },
    });
    await Promise.all(['a', 'b'].map((name) => storage.run(name, () => accounts.save(account(1)))));
    expect(seen).toEqual(['a', 'b']);
  });
});

describe('what the writer returns', () => {
  const returning = (result) => accountCache({ writer: { save: result } }).accounts;

  it('is cached, in whatever order it comes', async () => {
    const accounts = returning((rows) => rows.map((row) => ({ ...row, plan: 'free' })).reverse());
    const saved = await Promise.all([accounts.save(account(6)), accounts.save(account(7))]);
    expect(saved).toEqual([account(6, { plan: 'free' }), account(7, { plan: 'free' })]);
    expect(accounts.peek('login', 'user7')).toBe(saved[1]);
  });

  it('gives rows with no key at all their generated ids by position', async () => {
    const accounts = returning((rows) => rows.map((row, at) => account(10 + at, row)));
    const saved = await Promise.all([accounts.save({ count: 1 }), accounts.save({ count: 2 })]);
    expect(saved).toEqual([account(10, { count: 1 }), account(11, { count: 2 })]);
    expect(accounts.peek('id', 11)).toBe(saved[1]);
  });

  it.each([[undefined], [null], [1], [true], [{ rowCount: 1 }]])(
    'leaves the entity to be cached as given, if it is %j',
    async (result) => {
      const accounts = returning(() => result);
      const entity = account(1, { count: 7 });
      await accounts.save(entity);
      expect(accounts.peek('id', 1)).toBe(entity);
    },
  );

  it.each([
    [[]],
    [[1]],
    [[null]],
    [[{ affectedRows: 1 }, undefined]],
    [[{ id: 1 }]],
    [[account(2)]],
  ])('only invalidates, if it is an array without the whole row: %j', async (result) => {
    const accounts = returning(() => result);
    await accounts.get('id', 1);
    expect(await accounts.save(account(1, { count: 7 }))).toEqual(account(1, { count: 7 }));
    expect(accounts.stats().size).toBe(0);
  });

  it('gives the caller a generated id that comes alone, but caches no part of a row', async () => {
    const accounts = returning(() => [{ id: 6 }]);
    expect(await accounts.save({ login: 'ada' })).toEqual({ id: 6, login: 'ada' });
    expect(accounts.peek('id', 6)).toBeUndefined();
  });

  const error = new Error('down');
  const throwing = () => {
    throw error;
  };
  it.each([
    ['throws at once', throwing],
    ['returns an Error', () => error],
    ['returns an Error that has no position', () => [account(1), error]],
  ])('fails the write, and not the next, when the writer %s', async (_, save) => {
    const accounts = returning(save);
    expect(await failure(accounts.save(account(1)))).toBe(error);
    await accounts.remove('id', 1);
    expect(await accounts.get('id', 1)).toBeNull();
  });
});

describe("the caller's entity", () => {
  it('is written and cached as it was at the call', async () => {
    const { accounts, table } = accountCache();
    const entity = account(1, { tags: ['a'], at: new Date(1) });
    const saved = accounts.save(entity);
    Object.assign(entity, { id: 2, login: 'changed' }).tags.push('b');
    entity.at.setTime(2);
    await saved;
    const written = account(1, { tags: ['a'], at: new Date(1) });
    expect(table.rows().get(1)).toEqual(written);
    expect(accounts.peek('login', 'user1')).toEqual(written);
  });

  it('can be mended and saved again after a failure', async () => {
    const { accounts } = accountCache();
    const entity = account(1, { login: 'user2' });
    await failure(accounts.save(entity));
    entity.login = 'ada';
    expect(await accounts.save(entity)).toBe(entity);
    expect(Object.isFrozen(entity)).toBe(true);
  });

  it('may have cycles, and is safe from a writer that adds the id in place', async () => {
    const save = (rows) => void Object.assign(rows[0], { id: 6 });
    const { accounts } = accountCache({ writer: { save } });
    const entity = { login: 'ada' };
    entity.self = entity;
    const saved = await accounts.save(entity);
    expect(saved.self).toBe(saved);
    expect(accounts.peek('id', 6)).toBe(saved);
    expect(entity.id).toBeUndefined();
  });
});

describe('update', () => {
  it('loads an entity that was evicted or has expired', async () => {
    let time = 0;
    const { accounts, table } = accountCache({ maxEntries: 1, ttl: 10, now: () => time });
    await accounts.update('id', 1, increment);
    await accounts.get('id', 2);
    expect((await accounts.update('login', 'user1', increment)).count).toBe(2);
    table.rows().set(1, account(1, { count: 10 }));
    time = 10;
    expect((await accounts.update('id', 1, increment)).count).toBe(11);
  });

  it('loads once by a secondary key, even where nothing is kept', async () => {
    const { accounts, table } = accountCache({ ttl: 0 });
    await accounts.update('login', 'user1', increment);
    expect(table.loads).toHaveLength(1);
  });

  it.each([
    ['nothing', () => undefined],
    ['another entity', () => account(2)],
    ['a part without the id', () => ({ count: 1 })],
  ])('refuses a function that gives %s', async (_, change) => {
    const { accounts, table } = accountCache();
    const error = await failure(accounts.update('id', 1, change));
    expect(error).toMatchObject({
      code: 'BAD_KEY',
      message: expect.stringMatching(/changed copy/),
    });
    expect(table.calls).toEqual([]);
  });

  it('passes on what its function throws, and lets the next one run', async () => {
    const { accounts } = accountCache();
    const error = new Error('no');
    const failed = failure(accounts.update('id', 1, () => Promise.reject(error)));
    expect((await accounts.update('id', 1, increment)).count).toBe(1);
    expect(await failed).toBe(error);
  });

  it('forgets an unfrozen row that was changed in place and then not written', async () => {
    const { accounts, table } = accountCache({ freeze: false });
    table.refuse = () => new Error('down');
    await failure(accounts.update('id', 1, (row) => Object.assign(row, { count: 7 })));
    expect((await accounts.get('id', 1)).count).toBe(0);
  });
});

describe('in a transaction', () => {
  it('a write reads the source, and caches nothing', async () => {
    const { accounts, table } = accountCache(withTransactions);
    await accounts.get('id', 1);
    table.rows().set(1, account(1, { count: 10 }));
    expect((await accounts.update('id', 1, increment, inTransaction)).count).toBe(11);
    expect(accounts.peek('id', 1)).toBeUndefined();
  });

  it('writes share no batch with those of another that only AsyncLocalStorage tells apart', async () => {
    const storage = new AsyncLocalStorage();
    const seen = [];
    const { accounts } = accountCache({
      bypass: () => storage.getStore() !== undefined,
      writer: { save: (rows) => void seen.push([storage.getStore(), ...ids(rows)]) },
    });
    await Promise.all([1, 2].map((id) => storage.run(`tx${id}`, () => accounts.save(account(id)))));
    expect(seen).toEqual([
      ['tx1', 1],
      ['tx2', 2],
    ]);
  });
});

describe('flush and close', () => {
  it.each(['flush', 'close'])('%s waits for writes still looking their entity up', async (end) => {
    const { accounts, table } = accountCache();
    table.holdLoads = true;
    const writes = [
      accounts.update('login', 'user1', increment),
      accounts.remove('login', 'user2'),
    ];
    const ended = track(accounts[end]());
    await settle();
    expect(ended.state).toBe('pending');
    table.releaseAll();
    await Promise.all(writes);
    await settle();
    expect(ended.state).toBe('resolved');
    expect([table.rows().get(1).count, table.rows().has(2)]).toEqual([1, false]);
  });

  it('flush waits for no later write, and leaves a failure to its caller', async () => {
    const { accounts, table } = accountCache();
    const hung = gate();
    table.refuse = () => new Error('down');
    const failed = failure(accounts.save(account(1)));
    const flushed = accounts.flush();
    accounts.update('id', 2, () => hung.promise);
    await flushed;
    expect((await failed).message).toBe('down');
  });
});

describe('misuse', () => {
  it.each([
    ['BAD_KEY', /must be an object/, (accounts) => accounts.save(null)],
    ['BAD_KEY', /Account\.id/, (accounts) => accounts.save({ id: {} })],
    ['BAD_KEY', /Account\.id/, (accounts) => accounts.remove('id', undefined)],
    ['BAD_KEY', /not unique/, (accounts) => accounts.remove('team', 'red')],
    ['BAD_CONFIG', /a function/, (accounts) => accounts.update('id', 1, { count: 1 })],
    ['CLOSED', /closed/, (accounts) => accounts.close().then(() => accounts.save(account(1)))],
  ])('is refused with %s: %s', async (code, message, write) => {
    const { accounts, table } = accountCache();
    const error = await failure(write(accounts));
    expect(error).toMatchObject({ code, message: expect.stringMatching(message) });
    expect(table.calls).toEqual([]);
  });
});

it('hands the writer an instance as it is, since a copy would lack its private fields', async () => {
  class Post {
    id = 1;
    #title = 'Draft';
    title() {
      return this.#title;
    }
  }
  const titles = [];
  const save = (posts) => void titles.push(...posts.map((post) => post.title()));
  const options = { name: 'Post', keys: { id: true }, scope: 'global', freeze: false };
  await createCache({ ...options, writer: { save, remove() {} } }).save(new Post());
  expect(titles).toEqual(['Draft']);
});

import { keyValueTier } from 'keyloader';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { failure, gate, settle, track } from '../support/async.js';
import { elapse } from '../support/clock.js';
import { range } from '../support/source.js';
import { AccountTable, account, accountCache, byTenant, increment, tenant } from './accounts.js';

afterEach(() => vi.useRealTimers());

const MODES = [
  ['through', undefined],
  ['behind', { wait: '1h' }],
];
const NAMES = [
  ['id', 1],
  ['login', 'user1'],
];

/** All scopes have the same rows, as with a scope for each viewer. */
class SharedTable extends AccountTable {
  #rows = new Map(range(1, 5).map((id) => [id, account(id)]));

  rows() {
    return this.#rows;
  }

  constructor() {
    super();
    const { save } = this;
    this.save = async (entities, call) => {
      await save(entities, call);
      for (const row of entities) this.#rows.set(row.id, row);
    };
  }
}

const viewers = (behind, more = {}) =>
  accountCache({ ...byTenant, table: new SharedTable(), behind, ...more });

describe.each(MODES)('written %s, an update', (_, behind) => {
  describe.each(NAMES)('by %s', (by, value) => {
    it('keeps a change that memory has not heard of', async () => {
      const { accounts, table } = accountCache({ behind });
      await accounts.get('id', 1);
      table.rows().set(1, account(1, { team: 'banned' }));
      await accounts.update(by, value, increment);
      await accounts.flush();
      expect(table.rows().get(1)).toEqual(account(1, { team: 'banned', count: 1 }));
    });

    it('keeps a change that the tier has not heard of', async () => {
      const [store, table] = [new Map(), new AccountTable()];
      const tier = () => keyValueTier(store, { prefix: 'app', version: 1, timeout: '1m' });
      await accountCache({ table, tier: tier() }).accounts.get('id', 1);
      await settle();
      table.rows().set(1, account(1, { team: 'banned' }));
      const { accounts } = accountCache({ table, behind, tier: tier() });
      expect(await accounts.update(by, value, increment)).toMatchObject({
        team: 'banned',
        count: 1,
      });
      await accounts.close();
    });

    it('joins no load that began before it', async () => {
      const { accounts, table } = accountCache({ behind });
      table.holdLoads = true;
      void accounts.get(by, value);
      await settle();
      table.rows().set(1, account(1, { count: 10 }));
      const updated = accounts.update(by, value, increment);
      table.releaseAll();
      expect((await updated).count).toBe(11);
      await accounts.close();
    });

    it('reads again if its row is invalidated during the load', async () => {
      const { accounts, table } = accountCache({ behind });
      table.holdLoads = true;
      const updated = accounts.update(by, value, increment);
      await settle();
      table.rows().set(1, account(1, { count: 10 }));
      await accounts.invalidate('id', 1);
      table.releaseAll();
      expect((await updated).count).toBe(11);
      await accounts.close();
    });

    it('does not bring back a cached row that is gone, nor miss one behind a marker', async () => {
      const { accounts, table } = accountCache({ behind, missingTtl: '1h' });
      await accounts.get('id', 1);
      table.rows().delete(1);
      expect([await accounts.update(by, value, increment), table.writes]).toEqual([null, []]);
      table.rows().set(1, account(1));
      expect((await accounts.update(by, value, increment)).count).toBe(1);
      await accounts.close();
    });

    it('fails if the source does, though the row is cached', async () => {
      const table = new AccountTable();
      const down = new Error('down');
      const load = (...args) =>
        table.loads.length > 0 ? Promise.reject(down) : table.load(...args);
      const { accounts } = accountCache({ behind, table, load });
      await accounts.get('id', 1);
      expect(await failure(accounts.update(by, value, increment))).toBe(down);
    });
  });

  it("shares one load with the tick's others, whatever else is invalidated meanwhile", async () => {
    const { accounts, table } = accountCache({ behind });
    table.holdLoads = true;
    const updates = Promise.all(range(1, 3).map((id) => accounts.update('id', id, increment)));
    await settle();
    await accounts.invalidate('id', 5);
    table.releaseAll();
    await updates;
    expect(table.loads.map(({ values }) => values)).toEqual([[1, 2, 3]]);
    await accounts.close();
  });

  it('and a remove find the row that has a login now', async () => {
    const { accounts, table } = accountCache({ behind });
    await accounts.getMany('id', [1, 2]);
    table.rows().set(1, account(1, { login: 'renamed' }));
    table.rows().set(2, account(2, { login: 'user1' }));
    await accounts.remove('login', 'user1');
    await accounts.flush();
    expect(table.calls).toEqual(['remove 2']);
  });

  it.each([
    ['a write of its row', (accounts) => accounts.save(account(1, { count: 5 })), 5],
    ['a flush', (accounts) => accounts.flush(), 0],
  ])('fails at loadTimeout if its function awaits %s', async (_, inner, count) => {
    vi.useFakeTimers();
    const { accounts, table } = accountCache({ behind });
    const updated = track(
      accounts.update('id', 1, (row) => inner(accounts).then(() => increment(row))),
    );
    await elapse(29_999);
    expect(updated.state).toBe('pending');
    await elapse(1);
    expect([updated.error.code, updated.error.message]).toEqual([
      'LOAD_TIMEOUT',
      expect.stringMatching(/must not await a write or a flush/),
    ]);
    await accounts.flush();
    expect(table.rows().get(1).count).toBe(count);
  });

  describe('of one row in several scopes', () => {
    it('loses none of the others, by whichever key', async () => {
      const { accounts, table } = viewers(behind);
      await Promise.all(range(0, 3).map((n) => accounts.get('id', 1, tenant(n))));
      const slowly = (row) => settle().then(() => increment(row));
      await Promise.all(
        range(1, 24).map((n) => accounts.update(...NAMES[n % 3 ? 0 : 1], slowly, tenant(n % 4))),
      );
      await accounts.flush();
      expect(table.rows().get(1).count).toBe(24);
    });

    it.each([
      [
        'save',
        (accounts) => accounts.save(account(1, { count: 9 }), tenant('b')),
        account(1, { count: 9 }),
      ],
      ['remove', (accounts) => accounts.remove('login', 'user1', tenant('b')), undefined],
    ])("undoes no other scope's %s that comes while its function runs", async (_, write, row) => {
      const { accounts, table } = viewers(behind);
      const decided = gate();
      const change = (old) => decided.promise.then(() => increment(old));
      const updated = accounts.update('id', 1, change, tenant('a'));
      await settle();
      const written = write(accounts);
      await settle();
      decided.open();
      await Promise.all([updated, written]);
      await accounts.flush();
      expect(table.rows().get(1)).toEqual(row);
    });

    it('waits for no update of another row, and can be aborted', async () => {
      const { accounts } = viewers(behind);
      const [decided, controller] = [gate(), new AbortController()];
      const change = (old) => decided.promise.then(() => increment(old));
      const first = accounts.update('id', 1, change, tenant('a'));
      const read = { ...tenant('b'), signal: controller.signal };
      const aborted = failure(accounts.update('id', 1, increment, read));
      const last = accounts.update('id', 1, increment, tenant('c'));
      expect((await accounts.update('id', 2, increment, tenant('b'))).count).toBe(1);
      controller.abort();
      expect(await aborted).toBe(controller.signal.reason);
      decided.open();
      expect([(await first).count, (await last).count]).toEqual([1, 2]);
      await accounts.close();
    });

    it("shows no scope another's row", async () => {
      const { accounts, table } = accountCache({ ...byTenant, behind });
      await accounts.save(account(1, { secret: 'of a' }), tenant('a'));
      expect(await accounts.update('id', 1, increment, tenant('b'))).toEqual(
        account(1, { count: 1 }),
      );
      await accounts.flush();
      expect(table.rows('a').get(1)).toEqual(account(1, { secret: 'of a' }));
    });

    it('does not deadlock with renames that wait for each other through two scopes', async () => {
      const { accounts, table } = viewers(behind);
      const rename = (login) => (row) => ({ ...increment(row), login });
      await Promise.all(['a', 'b'].map((name) => accounts.getMany('id', [1, 2], tenant(name))));
      // Each lookup is ahead of its scope's rename for the login, and finds the other's row.
      table.holdLoads = true;
      const from = table.loads.length;
      const lookups = [
        accounts.update('login', 'user2', rename('second'), tenant('a')),
        accounts.update('login', 'user1', rename('first'), tenant('b')),
      ];
      await settle();
      const held = table.loads.slice(from);
      table.holdLoads = false;
      const renames = [
        accounts.update('id', 1, rename('user2'), tenant('a')),
        accounts.update('id', 2, rename('user1'), tenant('b')),
      ];
      await settle();
      for (const load of held) load.release();
      const results = await Promise.allSettled([...lookups, ...renames]);
      await accounts.close();
      expect(results.map(({ status }) => status)).toEqual(Array(4).fill('fulfilled'));
      expect([1, 2].map((id) => table.rows().get(id))).toMatchObject([
        { login: 'user2', count: 2 },
        { login: 'user1', count: 2 },
      ]);
    });
  });
});

describe('an update beside pending writes', () => {
  const behind = { wait: '1h' };

  it("starts from its own scope's, with no load and no early write", async () => {
    const { accounts, table } = viewers(behind);
    await accounts.save(account(1, { count: 5 }), tenant('a'));
    for (const name of NAMES) await accounts.update(...name, increment, tenant('a'));
    expect([table.loads, table.writes]).toEqual([[], []]);
    await accounts.flush();
    expect(table.rows().get(1).count).toBe(7);
  });

  describe.each([
    ['outside a transaction', tenant('b')],
    ['in a transaction', { context: { tenant: 'b', transaction: true } }],
  ])('%s', (_, read) => {
    it.each(NAMES)("by %s, sends another scope's and waits for it", async (by, value) => {
      const { accounts, table } = viewers(behind, { bypass: (context) => context.transaction });
      table.holdWrites = true;
      await accounts.save(account(1, { count: 5 }), tenant('a'));
      await accounts.save(account(2), tenant('c'));
      const updated = accounts.update(by, value, increment, read);
      await settle();
      expect(table.calls).toEqual(['save 1']);
      table.releaseAll();
      expect((await updated).count).toBe(6);
      await accounts.close();
    });
  });

  it("starts from the source's row if another scope's is given up", async () => {
    const { accounts, table, errors } = viewers({ ...behind, retries: 0 });
    table.refuse = ({ call }) => call.scope === 'a' && new Error('refused');
    await accounts.save(account(1, { count: 5 }), tenant('a'));
    expect((await accounts.update('id', 1, increment, tenant('b'))).count).toBe(1);
    expect([(await failure(accounts.close())).code, errors.length]).toEqual(['WRITE_FAILED', 1]);
  });
});

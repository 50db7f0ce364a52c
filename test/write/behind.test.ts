import { AsyncLocalStorage } from 'node:async_hooks';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { failure, settle, track } from '../support/async.js';
import { elapse } from '../support/clock.js';
import { ids, range } from '../support/source.js';
import {
  AccountTable,
  account,
  accountCache,
  byTenant,
  increment,
  inTransaction,
  tenant,
  withTransactions,
} from './accounts.js';

beforeEach(() => vi.useFakeTimers({ now: 0 }));
afterEach(() => vi.useRealTimers());

const behind = (options = {}, others = {}) => accountCache({ behind: options, ...others });
const saveAll = (accounts, all) => Promise.all(all.map((id) => accounts.save(account(id))));
const down = new Error('down');

/** Lets every window and backoff pass. */
async function runOut() {
  for (let round = 0; round < 12; round++) await elapse(1000);
}

describe('merging', () => {
  it('makes one write of 100 saves of one entity', async () => {
    const { accounts, table } = behind();
    for (const count of range(1, 100))
      await accounts.save(account(1, { count, login: `l${count}` }));
    expect(accounts.stats().pendingWrites).toBe(1);
    await elapse(100);
    expect(table.calls).toEqual(['save 1']);
    expect(table.rows().get(1).count).toBe(100);
    expect(accounts.stats().pendingWrites).toBe(0);
  });

  it.each([
    ['in one window', 0],
    ['with the first in flight', 100],
  ])('ends a save and a remove with no row, and the reverse with the row, %s', async (_, gap) => {
    const { accounts, table } = behind({ concurrency: 4 });
    table.holdWrites = true;
    await accounts.save(account(1, { count: 7 }));
    await accounts.remove('id', 2);
    await elapse(gap);
    await accounts.remove('login', 'user1');
    await accounts.save(account(2, { count: 7 }));
    await elapse(100);
    expect(table.writes).toHaveLength(2);
    table.releaseAll();
    await accounts.flush();
    expect([table.rows().get(1), table.rows().get(2).count]).toEqual([undefined, 7]);
  });

  it('keeps scopes and argument sets apart', async () => {
    const { accounts, table } = behind({}, byTenant);
    await accounts.save(account(1, { count: 1 }), tenant('a'));
    await accounts.save(account(1, { count: 2 }), tenant('b'));
    await accounts.save(account(1, { count: 3 }), { ...tenant('a'), args: { locale: 'fr' } });
    await accounts.flush();
    expect(
      table.writes.map(({ call, entities }) => [call.scope, call.args, entities[0].count]),
    ).toEqual([
      ['a', {}, 1],
      ['b', {}, 2],
      ['a', { locale: 'fr' }, 3],
    ]);
  });
});

describe('a batch', () => {
  it('goes at wait, counted from its first write', async () => {
    const { accounts, table } = behind({ wait: '1s' });
    await accounts.save(account(1));
    await elapse(999);
    await accounts.save(account(2));
    expect(table.calls).toEqual([]);
    await elapse(1);
    expect(table.calls).toEqual(['save 1,2']);
  });

  it('goes at batchSize', async () => {
    const { accounts, table } = behind({ batchSize: 2 });
    await saveAll(accounts, range(1, 5));
    await settle();
    expect(table.calls).toEqual(['save 1,2', 'save 3,4']);
  });

  it('goes on filling while the writer is busy', async () => {
    const { accounts, table } = behind();
    table.holdWrites = true;
    for (const id of range(1, 4)) {
      await accounts.save(account(id));
      await elapse(100);
    }
    table.releaseAll();
    await settle();
    expect(table.calls).toEqual(['save 1', 'save 2,3,4']);
  });

  it('waits for one of `concurrency` calls to end', async () => {
    const { accounts, table } = behind({ batchSize: 1, concurrency: 2 });
    table.holdWrites = true;
    await saveAll(accounts, range(1, 5));
    await elapse(1000);
    expect(table.calls).toEqual(['save 1', 'save 2']);
    table.writes[1].release();
    await settle();
    expect(table.calls).toEqual(['save 1', 'save 2', 'save 3']);
  });

  it('keeps to maxPerSecond, during a flush too', async () => {
    const { accounts, table } = behind({ batchSize: 1, concurrency: 9, maxPerSecond: 4 });
    await saveAll(accounts, range(1, 4));
    const flushed = accounts.flush();
    for (const _ of range(1, 20)) await elapse(50);
    await flushed;
    expect(table.writes.map(({ at }) => at)).toEqual([0, 250, 500, 750]);
  });

  it("has its latest write's context, and no request's AsyncLocalStorage state", async () => {
    const storage = new AsyncLocalStorage();
    const seen = [];
    const save = (_, { context }) => void seen.push([context, storage.getStore()]);
    const { accounts } = behind({}, { writer: { save } });
    await storage.run('request', async () => {
      for (const context of [1, 2, 1]) await accounts.save(account(context), { context });
      await accounts.flush();
    });
    expect(seen).toEqual([[1, undefined]]);
  });
});

describe('a retry', () => {
  it('backs off, twice as long each time', async () => {
    const { accounts, table, errors } = behind({ wait: 0, retries: 3 });
    table.refuse = () => table.writes.length < 4 && down;
    await accounts.save(account(1, { count: 7 }));
    await elapse(0);
    for (const _ of range(1, 20)) await elapse(50);
    expect(table.writes.map(({ at }) => at)).toEqual([0, 100, 300, 700]);
    expect([table.rows().get(1).count, errors]).toEqual([7, []]);
  });

  it.each([
    ['save', (accounts) => accounts.save(account(1, { count: 2 })), account(1, { count: 2 })],
    ['remove', (accounts) => accounts.remove('id', 1), undefined],
  ])('never overtakes a newer %s, but carries it', async (kind, write, row) => {
    const { accounts, table } = behind({ wait: 0, concurrency: 4 });
    table.refuse = () => table.writes.length === 1 && down;
    await accounts.save(account(1, { count: 1 }));
    await elapse(0);
    await write(accounts);
    await runOut();
    expect(table.calls).toEqual(['save 1', `${kind} 1`]);
    expect(table.rows().get(1)).toEqual(row);
    expect(accounts.stats().pendingWrites).toBe(0);
  });

  it('is not reported as lost when a newer write has mended its row', async () => {
    const { accounts, table, errors } = behind({ retries: 0 });
    table.holdWrites = true;
    await accounts.save(account(1, { login: 'user2' }));
    const flushed = accounts.flush();
    await settle();
    await accounts.save(account(1, { login: 'ada' }));
    table.releaseAll();
    await flushed;
    expect([table.rows().get(1).login, errors]).toEqual(['ada', []]);
  });

  it('does not go on for ever unseen because its entity keeps changing', async () => {
    const { accounts, table, errors } = behind({ retries: 1 });
    table.refuse = () => down;
    await accounts.update('id', 1, increment);
    const flushed = track(accounts.flush());
    for (const _ of range(1, 20)) {
      await accounts.update('id', 1, increment);
      await elapse(50);
    }
    expect(flushed.error.code).toBe('WRITE_FAILED');
    expect(errors[0].code).toBe('WRITE_FAILED');
  });
});

describe('a write that fails for good', () => {
  it('reaches the listeners with its entities, leaves the cache, and rejects one flush', async () => {
    const { accounts, table, errors } = behind({ retries: 3 }, { missingTtl: '1h', ttl: '1h' });
    table.refuse = () => down;
    const entity = account(1, { login: 'secret', team: 'blue' });
    await accounts.save(entity);
    await accounts.remove('id', 2);
    expect(await accounts.get('login', 'user1')).toBeNull();
    expect(ids(await accounts.get('team', 'red'))).toEqual([3]);
    await runOut();

    expect(errors.map(({ code, cause }) => [code, cause])).toEqual([
      ['WRITE_FAILED', down],
      ['WRITE_FAILED', down],
    ]);
    expect(errors.flatMap((error) => error.entities)).toEqual([entity]);
    expect(errors.flatMap((error) => error.primaryValues)).toEqual([2]);
    expect(JSON.stringify(errors) + errors.map(String)).not.toContain('secret');
    expect(await accounts.get('login', 'secret')).toBeNull();
    expect(await accounts.get('login', 'user1')).toEqual(account(1));
    expect(ids(await accounts.get('team', 'red'))).toEqual([1, 2, 3]);

    const error = await failure(accounts.flush());
    expect([error.code, error.entities, error.primaryValues]).toEqual([
      'WRITE_FAILED',
      [entity],
      [2],
    ]);
    await accounts.flush();
  });

  it('rejects every flush that is waiting, and close', async () => {
    const { accounts, table } = behind({ retries: 0 });
    table.refuse = () => down;
    await accounts.save(account(1));
    const errors = await Promise.all(
      [accounts.flush(), accounts.flush(), accounts.close()].map(failure),
    );
    expect(errors.map(({ entities }) => ids(entities))).toEqual([[1], [1], [1]]);
  });

  it('does not sink the rest of its batch', async () => {
    const { accounts, table, errors } = behind();
    table.refuse = (write) => write.ids.includes(42) && down;
    await saveAll(accounts, range(1, 100));
    await runOut();
    expect(table.rows().size).toBe(99);
    expect(errors.map(({ entities }) => ids(entities))).toEqual([[42]]);
    expect(table.writes.length).toBeLessThanOrEqual(4 + 2 * 7);
  });

  it('is retried alone when the writer names it with an Error', async () => {
    const calls = [];
    const save = (rows) => calls.push(ids(rows)) && rows.map((row) => (row.id === 2 ? down : row));
    const { accounts, errors } = behind({ retries: 1 }, { writer: { save } });
    await saveAll(accounts, [1, 2, 3]);
    await runOut();
    expect(calls).toEqual([[1, 2, 3], [2]]);
    expect(errors.map(({ entities }) => ids(entities))).toEqual([[2]]);
  });

  it('may come from a writer that throws at once, and be saved again by a listener', async () => {
    let broken = true;
    const saved = [];
    const save = (rows) => {
      if (broken) throw 'no connection';
      saved.push(...rows);
    };
    const { accounts, errors } = behind({ retries: 0 }, { writer: { save } });
    accounts.on('error', (error) => {
      broken = false;
      accounts.save(error.entities[0]);
    });
    await accounts.save(account(1));
    await runOut();
    expect([errors[0].cause, saved]).toEqual(['no connection', [account(1)]]);
  });
});

describe.each([
  ['cached', true],
  ['not cached', false],
])('a unique value that moves between entities that are %s', (_, cached) => {
  async function moved(options, moves, refuse = () => undefined) {
    const { accounts, table, errors } = behind(options);
    if (cached) await accounts.getMany('id', range(1, 5));
    table.refuse = (write) => refuse(write, table);
    for (const [id, login] of moves) {
      await (login ? accounts.save(account(id, { login })) : accounts.remove('id', id));
    }
    await runOut();
    expect(errors).toEqual([]);
    return range(1, 3).map((id) => table.rows().get(id)?.login);
  }
  const SHAPES = [[{}], [{ retries: 0 }], [{ batchSize: 1, concurrency: 4, retries: 0 }]];

  it.each(SHAPES)('is swapped by way of a third value, with %j', async (options) => {
    const moves = [
      [1, 'spare'],
      [2, 'user1'],
      [1, 'user2'],
      [3, 'spare'],
    ];
    expect(await moved(options, moves)).toEqual(['user2', 'user1', 'spare']);
  });

  it.each(SHAPES)(
    'is freed first, though its taker was pending first, with %j',
    async (options) => {
      const moves = [
        [2, 'user2'],
        [3, 'user3'],
        [1, null],
        [2, 'user1'],
        [3, 'user2'],
      ];
      expect(await moved(options, moves)).toEqual([undefined, 'user1', 'user2']);
    },
  );

  it('is not lost because the write that frees it is slow', async () => {
    const { accounts, table } = behind({ concurrency: 2, retries: 0 });
    if (cached) await accounts.get('id', 1);
    table.holdWrites = true;
    await accounts.remove('id', 1);
    await elapse(100);
    table.holdWrites = false;
    await accounts.save(account(2, { login: 'user1' }));
    await runOut();
    table.releaseAll();
    await accounts.flush();
    expect(table.rows().get(2).login).toBe('user1');
  });

  it('is taken only after the retries of the write that frees it', async () => {
    const moves = [
      [1, null],
      [2, 'user1'],
    ];
    let failures = 0;
    const refuse = ({ kind }) => kind === 'remove' && failures++ < 2 && down;
    expect(await moved({ retries: 2 }, moves, refuse)).toEqual([undefined, 'user1', 'user3']);
  });
});

it('sends a direct swap in one call, for a source that defers its constraint', async () => {
  const calls = [];
  const { accounts } = behind({}, { writer: { save: (rows) => void calls.push(ids(rows)) } });
  await accounts.getMany('id', [1, 2]);
  await accounts.save(account(1, { login: 'user2' }));
  await accounts.save(account(2, { login: 'user1' }));
  await accounts.flush();
  expect(calls).toEqual([[1, 2]]);
});

describe('at maxPending', () => {
  it('callers wait in turn, nothing is dropped, and no more than that is pending', async () => {
    const { accounts, table } = behind({ maxPending: 2, batchSize: 1 });
    table.holdWrites = true;
    const saves = range(6, 12).map((id) => track(accounts.save(account(id))));
    for (const accepted of range(2, 7)) {
      await settle();
      expect(saves.findLastIndex(({ state }) => state === 'resolved')).toBe(accepted - 1);
      expect(accounts.stats().pendingWrites).toBe(2);
      expect(accounts.peek('id', 6 + accepted)).toBeUndefined();
      table.writes.at(-1).release();
    }
    table.releaseAll();
    await accounts.flush();
    expect(table.calls).toEqual(range(6, 12).map((id) => `save ${id}`));
  });

  it('a change to a write that is not yet sent needs no room', async () => {
    const { accounts } = behind({ maxPending: 1 });
    for (const _ of range(1, 3)) await accounts.update('id', 1, increment);
    expect(accounts.peek('id', 1).count).toBe(3);
  });

  it('a write that fails for good makes room too', async () => {
    const { accounts, table } = behind({ maxPending: 1, retries: 0 });
    table.refuse = (write) => write.ids.includes(6) && down;
    saveAll(accounts, [6, 7]);
    await runOut();
    expect(table.rows().has(7)).toBe(true);
  });
});

describe.each(['flush', 'close'])('%s', (end) => {
  it('cuts the wait short, for callers who wait for room or for a lookup too', async () => {
    const { accounts, table } = behind({ wait: '1h', maxPending: 2 });
    table.holdLoads = true;
    saveAll(accounts, range(6, 12));
    accounts.update('login', 'user1', increment);
    accounts.remove('email', 'user2@example.com');
    const ended = accounts[end]();
    await settle();
    table.releaseAll();
    await ended;
    expect([...table.rows().keys()]).toEqual([1, ...range(3, 12)]);
    expect(table.rows().get(1).count).toBe(1);
    accounts.close();
    await settle();
    expect(vi.getTimerCount()).toBe(0);
  });

  it('waits for as long as the writer does', async () => {
    const { accounts, table } = behind();
    table.holdWrites = true;
    await accounts.save(account(1));
    const ended = track(accounts[end]());
    await elapse(3_600_000);
    expect([ended.state, table.calls]).toEqual(['pending', ['save 1']]);
    table.releaseAll();
    await settle();
    expect(ended.state).toBe('resolved');
  });
});

describe('in a transaction', () => {
  it.each([
    ['id', 1],
    ['login', 'ada'],
  ])('an update by %s builds on the pending write, and is written at once', async (by, value) => {
    const { accounts, table } = behind({ wait: '1h' }, withTransactions);
    await accounts.save(account(1, { login: 'ada', count: 10 }));
    await accounts.update(by, value, increment, inTransaction);
    expect(table.rows().get(1).count).toBe(11);
    expect((await accounts.get('id', 1)).count).toBe(11);
  });

  it('a save without the primary key is not undone by an older write behind', async () => {
    const table = new AccountTable();
    const save = (rows, call) => table.save([account(1, rows[0])], call);
    const options = { ...withTransactions, table, writer: { save } };
    const { accounts } = behind({ wait: '1h' }, options);
    await accounts.update('id', 1, increment);
    await accounts.save({ login: 'user1', count: 10 }, inTransaction);
    await accounts.flush();
    expect(table.rows().get(1).count).toBe(10);
  });

  it('a remove is not undone by an older write behind', async () => {
    const { accounts, table } = behind({ wait: '1h' }, withTransactions);
    await accounts.save(account(1));
    await accounts.remove('id', 1, inTransaction);
    expect(table.calls).toEqual(['save 1', 'remove 1']);
  });
});

describe('the entity', () => {
  it('needs its primary key', async () => {
    const { accounts } = behind();
    const error = await failure(accounts.save({ login: 'ada' }));
    expect([error.code, accounts.stats().pendingWrites]).toEqual(['BAD_KEY', 0]);
    expect(error.message).toMatch(/Give the entity its id/);
  });

  it('is frozen at the call, even if it has to wait', async () => {
    const { accounts } = behind({ maxPending: 1 });
    const entity = account(2, { tags: [] });
    accounts.save(account(1));
    accounts.save(entity);
    expect(() => entity.tags.push('late')).toThrow(TypeError);
  });

  it('is replaced by the row as stored, unless that is equal or a newer one is pending', async () => {
    const save = (rows) =>
      rows.map((row) => (row.id === 1 ? { ...row } : { ...row, plan: 'free' }));
    const { accounts } = behind({}, { writer: { save } });
    const [same] = await saveAll(accounts, [1, 2]);
    await accounts.flush();
    expect(accounts.peek('id', 1)).toBe(same);
    expect(accounts.peek('id', 2).plan).toBe('free');

    const held = behind();
    held.table.holdWrites = true;
    await held.accounts.save(account(1, { count: 1 }));
    await elapse(100);
    const newer = await held.accounts.save(account(1, { count: 2 }));
    held.table.writes[0].release();
    await settle();
    expect(held.accounts.peek('id', 1)).toBe(newer);
  });
});

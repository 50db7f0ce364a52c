import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { settle, track } from '../support/async.js';
import { elapse } from '../support/clock.js';
import { range } from '../support/source.js';
import { AccountTable, account, accountCache, byTenant, increment, tenant } from './accounts.js';

beforeEach(() => vi.useFakeTimers({ now: 0 }));
afterEach(() => vi.useRealTimers());

const MINUTE = 60_000;
const down = new Error('down');
const refused = new Error('violates a constraint');

/** `source.isDown` fails every call, and a row whose id is in `source.bad` fails its own. */
function setUp(behind = {}, others = {}) {
  const table = new AccountTable(0);
  const source = { isDown: false, bad: [] };
  table.refuse = ({ ids }) =>
    source.isDown ? down : ids.some((id) => source.bad.includes(id)) && refused;
  const { accounts, errors } = accountCache({ table, behind, ...others });
  const save = (...ids) => Promise.all(ids.map((id) => accounts.save(account(id))));
  const stored = () => [...table.rows().keys()].sort((a, b) => a - b);
  const lost = () => errors.flatMap(({ entities }) => entities.map(({ id }) => id));
  return { accounts, table, source, save, stored, lost };
}

async function pass(ms, step = ms > 10_000 ? 1000 : 100) {
  for (let left = ms; left > 0; left -= step) await elapse(step);
}

describe('while nothing gets through', () => {
  it.each([1, 7, 250])('%i writes outlast four minutes, and readers see them', async (count) => {
    const { accounts, source, save, stored, lost } = setUp();
    source.isDown = true;
    await save(...range(1, count));
    const flushed = track(accounts.flush());
    await pass(4 * MINUTE);
    expect([flushed.state, await accounts.get('id', 1)]).toEqual(['pending', account(1)]);
    source.isDown = false;
    await pass(5000);
    expect([flushed.state, stored(), lost()]).toEqual(['resolved', range(1, count), []]);
  });

  it('so do those that the writer fails one by one, and removes', async () => {
    const table = new AccountTable();
    const save = (rows, call) =>
      Date.now() < MINUTE ? rows.map(() => down) : table.save(rows, call);
    table.refuse = () => Date.now() < MINUTE && down;
    const { accounts, errors } = accountCache({ table, behind: {}, writer: { save } });
    await Promise.all([
      accounts.save(account(6)),
      accounts.save(account(7)),
      accounts.remove('id', 1),
    ]);
    await pass(MINUTE + 6000);
    expect([[...table.rows().keys()], errors]).toEqual([range(2, 7), []]);
  });

  it('the source gets two calls a round for a batch, and then the batch as one', async () => {
    const { table, source, save } = setUp();
    source.isDown = true;
    await save(...range(1, 100));
    await pass(MINUTE);
    table.writes.length = 0;
    await pass(MINUTE);
    expect(table.writes).toHaveLength(24);
    source.isDown = false;
    table.writes.length = 0;
    await pass(5000);
    expect(table.calls).toEqual([`save ${range(1, 100)}`]);
  });

  it('a retry carries the newest change', async () => {
    const { accounts, table, source, save } = setUp();
    source.isDown = true;
    await save(1);
    for (const _ of range(1, 20)) {
      await accounts.update('id', 1, increment);
      await pass(3000);
    }
    source.isDown = false;
    await accounts.flush();
    expect(table.rows().get(1).count).toBe(20);
  });

  it('each write is given up after five minutes of its own, and a flush then rejects', async () => {
    const { accounts, source, save, stored, lost } = setUp();
    source.isDown = true;
    await save(1, 2);
    const flushed = track(accounts.flush());
    await pass(3 * MINUTE);
    await save(3);
    await pass(2 * MINUTE - 1000);
    expect(lost()).toEqual([]);
    await pass(7000);
    expect([lost(), flushed.error.code, flushed.error.cause]).toEqual([
      [1, 2],
      'WRITE_FAILED',
      down,
    ]);
    source.isDown = false;
    await pass(5000);
    expect([stored(), accounts.peek('id', 1)]).toEqual([[3], undefined]);
  });

  it.each([
    ['flush', 8 * MINUTE],
    ['close', MINUTE],
  ])('failures that take ten seconds each do not hold %s for each row', async (method, limit) => {
    const save = () => new Promise((_, reject) => setTimeout(reject, 10_000, down));
    const made = setUp({ batchSize: 10 }, { writer: { save }, keys: { id: true } });
    await made.save(...range(1, 50));
    const ended = track(made.accounts[method]());
    await pass(limit);
    expect(ended.error.entities).toHaveLength(50);
  });

  it('a success that began before the outage gives nothing up', async () => {
    const { table, source, save, stored, lost } = setUp({ batchSize: 1, concurrency: 2 });
    table.holdWrites = true;
    await save(1);
    await settle();
    table.holdWrites = false;
    source.bad = [2];
    await save(2);
    await settle();
    table.releaseAll();
    await pass(MINUTE);
    source.bad = [];
    await pass(5000);
    expect([stored(), lost()]).toEqual([[1, 2], []]);
  });

  it('nor does a short recovery between two outages', async () => {
    const { source, save, stored, lost } = setUp();
    for (const id of [1, 3, 5]) {
      source.isDown = true;
      await save(id);
      await pass(20_000);
      source.isDown = false;
      await save(id + 1);
      await pass(200);
    }
    expect([stored(), lost()]).toEqual([range(1, 6), []]);
  });

  it('close gives the writes up, with those that wait for room, and leaves no timer', async () => {
    const { accounts, source, save, lost } = setUp({ maxPending: 2 });
    source.isDown = true;
    void save(1, 2, 3);
    const flushed = track(accounts.flush());
    await pass(MINUTE);
    const closed = track(accounts.close());
    await pass(1000);
    expect([closed.error.code, flushed.error.code]).toEqual(['WRITE_FAILED', 'WRITE_FAILED']);
    expect([lost(), vi.getTimerCount()]).toEqual([[1, 2, 3], 0]);
  });

  it.each(['flush', 'close'])('%s tries them at once', async (method) => {
    const { accounts, source, save, stored } = setUp();
    source.isDown = true;
    await save(1, 2);
    await pass(MINUTE);
    source.isDown = false;
    await accounts[method]();
    expect(stored()).toEqual([1, 2]);
  });

  it('a number of retries is all that a write gets', async () => {
    const { table, source, save, lost } = setUp({ retries: 3 });
    source.isDown = true;
    await save(1);
    await pass(1000);
    expect([table.writes.map(({ at }) => at), lost()]).toEqual([[100, 200, 400, 800], [1]]);
  });
});

describe('a write that fails while others succeed', () => {
  it.each([[[1]], [[8]], [[1, 2, 3, 4]], [[5, 6, 7, 8]], [[1, 2, 3, 4, 5, 6, 7]]])(
    'is given up within seconds, as rows %j of a batch',
    async (bad) => {
      const { accounts, source, save, stored, lost } = setUp();
      source.bad = bad;
      await save(...range(1, 8));
      const flushed = track(accounts.flush());
      await pass(2000);
      expect([flushed.error.cause, lost().sort()]).toEqual([refused, bad]);
      expect(stored()).toEqual(range(1, 8).filter((id) => !bad.includes(id)));
    },
  );

  it('is given up where the writer fails it alone', async () => {
    const save = (rows) => rows.map((row) => (row.id === 1 ? refused : row));
    const made = setUp({}, { writer: { save } });
    await made.save(1, 2);
    await pass(1000);
    expect(made.lost()).toEqual([1]);
  });

  it('is given up once a later write of its scope shows that the source is up', async () => {
    const { accounts, source, lost } = setUp({}, byTenant);
    source.bad = [1, 2];
    for (const id of [1, 2]) await accounts.save(account(id), tenant(id));
    await pass(MINUTE);
    expect(lost()).toEqual([]);
    await accounts.save(account(3), tenant(1));
    await pass(1000);
    expect(lost()).toEqual([1]);
  });

  it("outlasts an outage of its own scope's database, while other scopes' writes succeed", async () => {
    const { accounts, table, source, lost } = setUp({}, byTenant);
    source.bad = [1];
    await accounts.save(account(1), tenant(1));
    for (const id of range(2, 60)) {
      await accounts.save(account(id), tenant(2));
      await pass(1000);
    }
    expect(accounts.stats().pendingWrites).toBe(1);
    source.bad = [];
    await pass(5000);
    expect([lost(), accounts.stats().pendingWrites, table.rows(1).has(1)]).toEqual([[], 0, true]);
  });

  it('does not take the rest of its batch with it after an outage', async () => {
    const { source, save, stored, lost } = setUp();
    Object.assign(source, { isDown: true, bad: [2] });
    await save(1, 2, 3);
    await pass(MINUTE);
    source.isDown = false;
    await pass(15_000);
    expect([stored(), lost()]).toEqual([[1, 3], [2]]);
  });
});

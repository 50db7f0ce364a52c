import { postgresFeed } from 'keyloader/postgres';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { shared } from '../../bench/application/contenders/shared-query.js';
import { Results } from '../../bench/application/results.js';
import { connect, createItems, itemCache } from '../../bench/feed/items.js';
import { RESIDENT_ROWS, timeCycle } from '../../bench/feed/write-cycle.js';
import { delaysToLastDrop } from '../../bench/harness/drops.js';
import { verdict } from '../../bench/harness/report.js';
import { statementsSent } from '../../bench/harness/statements.js';
import { gate } from '../support/async.js';
import { hasPostgres, startPostgres } from '../support/postgres.js';

it("has the limit's callers share the next query, and never the one in flight", async () => {
  const [began, answer] = [gate(), gate()];
  let queries = 0;
  const sync = shared(async () => {
    const number = ++queries;
    began.open();
    await answer.promise;
    return number;
  });
  const early = [sync(), sync()];
  await began.promise;
  const late = [sync(), sync()];
  answer.open();

  expect(await Promise.all([...early, ...late])).toEqual([1, 1, 2, 2]);
});

it('misses the targets of a contender that reads too much, or is stale once', () => {
  const figures = { polls: 0, processorMicros: 1, perSecond: 1, p50: 1, p99: 1, stale: 0 };
  const results = new Results(
    new Map([
      ['feed', { ...figures, sqlReads: 16, stale: 1 }],
      ['dataloader', { ...figures, sqlReads: 100 }],
    ]),
  );

  expect(verdict(results.savesReads('feed', 85))).toMatch(/Missed.*84\.00%/);
  expect(verdict(results.savesReads('feed', 80))).toMatch(/^Met/);
  expect(verdict(results.isNeverStale('feed'))).toMatch(/Missed/);
});

describe('the delay to a drop', () => {
  const starts = new Map([[7, 100]]);
  const dropping = (id, at) => ({ call: async () => new Map([[id, at]]) });

  it('runs to the last process', async () => {
    expect(await delaysToLastDrop(starts, [dropping(7, 130), dropping(7, 110)])).toEqual([30]);
  });

  it.each([
    ['before its change', dropping(7, 99)],
    ['of another row', dropping(8, 110)],
  ])('is refused for a drop %s', async (_, member) => {
    await expect(delaysToLastDrop(starts, [dropping(7, 130), member])).rejects.toThrow('row 7');
  });
});

it.skipIf(!hasPostgres)(
  "counts the statements on a feed's own connection",
  { tags: ['slow'] },
  async () => {
    const postgres = await startPostgres();
    const pool = connect(postgres.url);
    const feed = postgresFeed({ db: pool });
    onTestFinished(() =>
      feed
        .close()
        .then(() => pool.end())
        .then(postgres.stop),
    );
    await createItems(pool, 'items', 1);
    itemCache(pool, feed, 'items');
    await feed.install();
    await feed.ready();
    const [before, onThePool] = [statementsSent(), vi.spyOn(pool, 'query')];
    for (let polls = 0; polls < 3; polls++) await feed.sync();

    expect(statementsSent() - before).toBeGreaterThanOrEqual(3);
    expect(onThePool).not.toHaveBeenCalled();
  },
);

it.skipIf(!hasPostgres)(
  'refuses a timed write that is not what it is said to be',
  { tags: ['slow'] },
  async () => {
    const postgres = await startPostgres();
    const pool = connect(postgres.url);
    onTestFinished(() => pool.end().then(postgres.stop));
    const feed = postgresFeed({ db: pool });
    await createItems(pool, 'items', RESIDENT_ROWS);
    itemCache(pool, feed, 'items');
    await feed.install();
    await feed.close();
    const cycle = (isWatched) =>
      timeCycle(pool, { table: 'items', isWatched }, { rows: 3, statements: 2 });

    expect(Object.keys(await cycle(true))).toEqual(['INSERT', 'UPDATE', 'DELETE']);
    await expect(cycle(false)).rejects.toThrow('in the log: expected 0, but got 6');
    await pool.query('ALTER TABLE items DISABLE TRIGGER ALL');
    await expect(cycle(true)).rejects.toThrow('in the log: expected 6, but got 0');
    await pool.query('CREATE RULE keep AS ON DELETE TO items DO INSTEAD NOTHING');
    await expect(cycle(false)).rejects.toThrow('the rows of DELETE');
  },
);

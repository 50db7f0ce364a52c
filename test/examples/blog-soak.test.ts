/** @module-tag slow */
import { describe, expect, it } from 'vitest';
import { FeedLedger } from '../../soak/feed/ledger.js';
import { GRACE, History, Ledger } from '../../soak/ledger.js';
import { isPageOf, isShareOf, isTotalOf } from '../../soak/pages.js';
import { Report, WORK } from '../../soak/report.js';

describe("the soak's idea of stale", () => {
  function writtenOnServer0() {
    const [ledger, history] = [new Ledger(), new History('old')];
    const earlierRead = history.beginRead(0);
    ledger.acknowledge(history, history.propose('new'), 0, 0);
    const allowed = (server, now) => {
      ledger.advance(now);
      return history.beginRead(server)();
    };
    return { ledger, earlierRead, allowed };
  }

  it('holds the writing server to a write at once, but not a read that began before it', () => {
    const { earlierRead, allowed } = writtenOnServer0();

    expect(allowed(0, 0)).toEqual(['new']);
    expect(earlierRead()).toEqual(['old', 'new']);
  });

  it('holds the other server to it after the grace', () => {
    const { allowed } = writtenOnServer0();

    expect(allowed(1, GRACE - 1)).toEqual(['old', 'new']);
    expect(allowed(1, GRACE)).toEqual(['new']);
  });

  it('starts the grace again when Redis is back', () => {
    const { ledger, allowed } = writtenOnServer0();
    ledger.redisWentDown();
    expect(allowed(1, 10 * GRACE)).toEqual(['old', 'new']);

    ledger.redisCameBack(10 * GRACE);
    expect(allowed(1, 11 * GRACE - 1)).toEqual(['old', 'new']);
    expect(allowed(1, 11 * GRACE)).toEqual(['new']);
  });
});

it('holds every server of the feed soak to a write at once, but not a read that began before', () => {
  const history = new History('old');
  const earlierRead = history.beginRead(0);
  new FeedLedger().acknowledge(history, history.propose('new'));

  expect([0, 1, 2].map((server) => history.beginRead(server)().join())).toEqual([
    'new',
    'new',
    'new',
  ]);
  expect(earlierRead()).toEqual(['old', 'new']);
});

describe("the soak's idea of a right page or count", () => {
  const item = (id) => ({ id: String(id), text: `item ${id}` });
  const page = (ids, hasNextPage) => ({
    edges: ids.map((id) => ({ cursor: String(id), node: item(id) })),
    pageInfo: { hasNextPage },
  });
  const list = [10, 9, 4].map(item);

  it('wants the rows after the cursor, and to be told whether more follow', () => {
    const range = { first: 1, after: '10' };

    expect(isPageOf(list, page([9], true), range)).toBe(true);
    expect(isPageOf(list, page([9], false), range)).toBe(false);
    expect(isPageOf(list, page([4], true), range)).toBe(false);
  });

  it("wants all of an author's posts that a root page reaches, and no deleted one", () => {
    const shows = (ids, own) => isShareOf(list, page(ids, true), own.map(item));

    expect(shows([11, 10, 9, 8], [10, 9])).toBe(true);
    expect(shows([11, 9, 8], [9])).toBe(false);
    expect(shows([11, 10, 9, 8], [11, 10, 9])).toBe(false);
  });

  it('wants a total that one state of each list adds up to', () => {
    const states = [[list], [[], [item(1)]]];

    expect([2, 3, 4, 5].filter((total) => isTotalOf(states, total))).toEqual([3, 4]);
  });
});

describe("the soak's verdict", () => {
  const FLAT = [10, 20, 30, 30, 39, 30, 31, 45];

  function failuresOf({ work = WORK, heap = FLAT, fault = undefined }) {
    const lines = [];
    const report = new Report((line) => lines.push(line));
    for (const name of work) report.count(name);
    for (const mib of heap) for (const server of [0, 1]) report.noteHeap(server, mib * 2 ** 20);
    if (fault !== undefined) report.fault(fault, 'details');
    const passed = report.conclude();
    const failed = lines.filter((line) => line.endsWith('FAILED'));
    expect(passed).toBe(failed.length === 0);
    return failed.map((line) => line.split('  ')[0]);
  }

  it('passes a heap that warms up and has peaks', () => {
    expect(failuresOf({})).toEqual([]);
  });

  it.each(['stale answers', 'lost writes', 'unhandled rejections', 'unexpected errors'])(
    'fails on any %s',
    (fault) => {
      expect(failuresOf({ fault })).toEqual([fault]);
    },
  );

  it('fails on a heap that grows, or was never weighed', () => {
    expect(failuresOf({ heap: [30, 32, 34, 36, 38, 40, 42, 44] })).toEqual(['heap growth']);
    expect(failuresOf({ heap: [] })).toEqual(['heap growth']);
  });

  it('fails a run that missed a kind of work', () => {
    expect(failuresOf({ work: WORK.filter((name) => name !== 'aborts') })).toEqual(['aborts']);
  });
});

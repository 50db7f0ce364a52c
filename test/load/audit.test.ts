import { AsyncLocalStorage } from 'node:async_hooks';
import fc from 'fast-check';
import DataLoader from 'keyloader/dataloader';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { gate, settle, track } from '../support/async.js';
import { elapse } from '../support/clock.js';
import { ReviewTable, reviewCache } from '../support/reviews.js';
import { range } from '../support/source.js';

beforeEach(() => vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] }));
afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

const STRICT = { share: 1, grace: 0 };
const audited = (options = {}) =>
  reviewCache({ audit: STRICT, ttl: '1h', missingTtl: '1h', ...options });
const messages = (errors) => errors.map(({ message }) => message);

/** Caches an answer, changes the table behind the cache's back, and hits the answer. */
async function hitAfter({ reviews, table }, change, ...read) {
  const cached = await reviews.get(...read);
  change(table);
  expect(reviews.resolve(...read)).toBe(cached);
  await settle();
}

const rate = (table) => table.put({ id: 1, stars: 987 });
const insert = (table) => table.put({ id: 7, shopId: 1, stars: 3 });

describe('a stale hit', () => {
  it.each([
    ['entity', ['id', 1], rate, '"stars"'],
    ['entity', ['id', 1], (table) => table.rows().delete(1), 'which row has the value, if any'],
    ['missing marker', ['id', 7], insert, 'which row has the value, if any'],
    ['list', ['shopId', 1], insert, 'which rows it has'],
    ['list', ['all', []], rate, '"stars"'],
    ['aggregate', ['count', 1], insert, 'its value'],
    ['connection', ['page', 1], insert, '"totalCount"'],
    ['connection', ['page', 1], rate, '"stars"'],
  ])('on a cached %s by %j is answered, dropped and told', async (kind, read, change, what) => {
    const made = audited();
    await hitAfter(made, change, ...read);
    expect(made.errors).toMatchObject([{ code: 'STALE' }]);
    expect(made.errors[0].message).toBe(
      `Review.${read[0]}: a cached ${kind} differed from the source in ${what}, and was dropped. ` +
        'The likely cause is a write that nobody reported; or else a batch function that ' +
        'depends on more than scope and args, or batch functions that disagree.',
    );
    expect(made.reviews.peek(...read)).toBeUndefined();
    expect(made.reviews.stats()).toMatchObject({ audits: 1, auditFailures: 1, broadDrops: 0 });
  });

  it('on a list takes the wrong row along, and no other', async () => {
    const made = audited();
    await hitAfter(made, rate, 'shopId', 1);
    expect([1, 2].map((id) => made.reviews.peek('id', id)?.id)).toEqual([undefined, 2]);
  });

  it('is one whose order has changed under a filter, but not without one', async () => {
    const made = audited();
    const rotate = (table) => {
      const [[id, row]] = table.rows();
      table.rows().delete(id);
      table.put(row);
    };
    await hitAfter(made, rotate, 'shopId', 1);
    await hitAfter(made, rotate, 'shopId', 1, { filter: { minStars: 1 } });
    expect(messages(made.errors)).toEqual([expect.stringContaining('in the order of its rows')]);
  });

  it("shows a batch function that depends on the viewer, since it is asked in the reader's context", async () => {
    const load = (ids, { context }) => ids.map((id) => ({ id, liked: context.viewer === 'ada' }));
    const { reviews, errors } = audited({ load });
    for (const viewer of ['ada', 'ada', 'bob']) {
      expect(errors).toEqual([]);
      await reviews.get('id', 1, { context: { viewer } });
      await settle();
    }
    expect(messages(errors)).toEqual([expect.stringContaining('in "liked"')]);
  });

  it('blames the batch functions first if they select different columns', async () => {
    vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const load = {
      shopId: () => [{ id: 1, shopId: 1 }],
      id: () => [{ id: 1, shopId: 1, stars: 3 }],
    };
    const { reviews, errors } = audited({ load });
    await reviews.get('shopId', 1);
    await reviews.get('id', 1);
    await settle();
    expect(errors[0].message).toMatch(/"stars".* likely cause is batch functions that disagree/);
  });

  it("names no property of an aggregate that may be a row's value", async () => {
    const answers = [
      { total: 2, 'ada@example.com': 1, bob: 1 },
      { total: 3, 'ada@example.com': 3 },
    ];
    const made = audited({ aggregates: { votes: { per: 'all', load: () => [answers.shift()] } } });
    await hitAfter(made, () => {}, 'votes', []);
    expect(made.errors[0].message).toMatch(/in its value, "total", and .* cause is a write/);
  });

  it("is found through a drop-in loader's own batch function", async () => {
    const { reviews, table, errors } = audited({ load: undefined });
    const batch = async (ids) => ids.map((id) => ({ ...table.rows().get(id) }));
    const load = () => new DataLoader(batch, { shared: { cache: reviews, by: 'id' } }).load(1);
    await load();
    await reviews.get('id', 1);
    rate(table);
    await load();
    await settle();
    expect([errors.length, reviews.stats().audits]).toEqual([1, 1]);
  });
});

describe('an audit', () => {
  it("is one batch of each reader's, which is in its own context and stores nothing", async () => {
    const storage = new AsyncLocalStorage();
    const table = new ReviewTable();
    const seen = [];
    const load = (ids, call) => {
      seen.push([storage.getStore(), call.context, call.reason, ids]);
      return table.load(ids, call);
    };
    const { reviews, errors } = audited({ load });
    const rows = await reviews.getMany('id', [1, 2, 3]);
    const changes = vi.fn();
    reviews.on('change', changes);
    storage.run('a', () => reviews.getMany('id', [1, 2, 1], { context: 'a' }));
    storage.run('b', () => reviews.getMany('id', [2, 3], { context: 'b' }));
    await settle();
    expect(seen.slice(1)).toEqual([
      ['a', 'a', 'passthrough', [1, 2]],
      ['b', 'b', 'passthrough', [2, 3]],
    ]);
    expect(reviews.peek('id', 2)).toBe(rows[1]);
    expect([errors, changes.mock.calls]).toEqual([[], []]);
    expect(reviews.stats()).toMatchObject({ hits: 5, misses: 3, audits: 4, auditFailures: 0 });
  });

  it('is joined by no miss, and outlives its reader', async () => {
    const { reviews, table } = audited();
    await reviews.get('id', 1);
    table.held = true;
    const leaving = new AbortController();
    await reviews.get('id', 1, { signal: leaving.signal });
    leaving.abort();
    await settle();
    table.held = false;
    reviews.invalidate('id', rate(table).id);
    expect(await reviews.get('id', 1)).toMatchObject({ stars: 987 });
    expect(table.calls.map(({ signal }) => signal.aborted)).toEqual([false, false, false]);
    table.release();
    await settle();
    expect(reviews.peek('id', 1)).toMatchObject({ stars: 987 });
  });

  it.each([
    [undefined, 0, 0],
    [0, 0, 0],
    [0.1, 150, 250],
    [1, 2000, 2000],
  ])('with the share %s takes %i to %i of 2,000 hits', async (audit, least, most) => {
    const draws = fc.sample(fc.noBias(fc.nat(999_999)), { seed: 1, numRuns: 2001 });
    vi.spyOn(Math, 'random').mockImplementation(() => draws.pop() / 1_000_000);
    const { reviews } = audited({ audit, load: (ids) => ids.map((id) => ({ id })) });
    for (const _ of ['misses', 'hits']) await reviews.getMany('id', range(1, 2000));
    expect(reviews.stats().audits).toBeGreaterThanOrEqual(least);
    expect(reviews.stats().audits).toBeLessThanOrEqual(most);
  });

  it('that fails tells its own error once, and drops nothing', async () => {
    const load = vi.fn((ids) => ids.map((id) => ({ id })));
    const { reviews, errors } = audited({ load });
    await reviews.getMany('id', [1, 2]);
    load.mockRejectedValue(new Error('down'));
    await reviews.getMany('id', [1, 2]);
    await settle();
    expect([messages(errors), reviews.stats().size]).toEqual([['down'], 2]);
  });

  it.each([
    ['nothing, once the removal is reported', (reviews) => reviews.invalidate('id', 1), []],
    ['that error, if it is not', () => {}, ['No review 1']],
  ])("that gets an Error in a removed row's place tells %s", async (_, report, told) => {
    const table = new ReviewTable();
    const load = (ids) => ids.map((id) => table.rows().get(id) ?? new Error(`No review ${id}`));
    const made = audited({ table, load, audit: 1 });
    await hitAfter(made, () => table.rows().delete(1), 'id', 1);
    report(made.reviews);
    await elapse(1000);
    expect(messages(made.errors)).toEqual(told);
  });

  it('follows the hits of its batch function, but never round in a circle', async () => {
    let calls = 0;
    const rowOf = (id, other) => (++calls < 50 ? other.get('id', id).then(() => ({ id })) : { id });
    const a = audited({ load: (ids) => ids.map((id) => rowOf(id, b.reviews)) });
    const b = audited({ load: (ids) => ids.map((id) => rowOf(id, a.reviews)) });
    for (const { reviews } of [a, b]) reviews.set({ id: 1 });
    for (const audits of [1, 2]) {
      await a.reviews.get('id', 1);
      await settle();
      expect([a, b].map(({ reviews }) => reviews.stats().audits)).toEqual([audits, audits]);
    }
  });

  it('is not begun while too many hang', async () => {
    const { reviews, table } = audited();
    await reviews.get('id', 1);
    table.held = true;
    for (const context of range(1, 10_050)) reviews.resolve('id', 1, { context });
    expect(reviews.stats().audits).toBe(10_000);
  });

  it.each([
    [1.5, /Review: audit must be a share of hits, from 0 to 1, but got 1.5/],
    [true, /audit must be a share/],
    [null, /audit must be a share/],
    [{ grace: 0 }, /audit.share must be a share/],
    [{ share: 0, grace: 'soon' }, /audit.grace must be/],
    [{ share: 1, grase: 0 }, /Did you mean "grace"/],
  ])('is refused as %j', (audit, message) => {
    expect(() => audited({ audit })).toThrow(message);
  });
});

describe('a difference', () => {
  it('drops the entry at once, and is told when the grace of a second has passed', async () => {
    const made = audited({ audit: 1 });
    await hitAfter(made, rate, 'id', 1);
    made.reviews.invalidate('id', 2);
    await elapse(999);
    expect([made.reviews.peek('id', 1), made.errors.length]).toEqual([undefined, 0]);
    await elapse(1);
    expect(made.errors.length).toBe(1);
  });

  it('is told once, however many readers have found it', async () => {
    const { reviews, table, errors } = audited({ audit: 1 });
    await reviews.get('shopId', 1);
    rate(table);
    for (const context of [1, 2]) reviews.resolve('id', 1, { context });
    reviews.resolve('shopId', 1);
    await elapse(1000);
    expect(errors.length).toBe(1);
  });

  it('is told on time, though later audits keep dropping the same entry', async () => {
    const load = (ids, { context }) => ids.map((id) => ({ id, liked: context === 'ada' }));
    const { reviews, errors } = audited({ audit: 1, load });
    for (const _ of range(1, 4)) {
      for (const context of ['ada', 'bob']) await reviews.get('id', 1, { context });
      await settle();
      await elapse(250);
    }
    expect(errors).toMatchObject([{ code: 'STALE' }]);
  });

  it('is told however many other rows are written meanwhile', async () => {
    const made = audited({ audit: 1 });
    await hitAfter(made, rate, 'id', 1);
    for (const id of range(100, 20_100)) made.reviews.invalidate('id', id);
    await elapse(1000);
    expect(made.errors).toMatchObject([{ code: 'STALE' }]);
  });

  it.each([
    [
      'an audit has dropped',
      [
        ['id', 1],
        ['id', 1],
      ],
    ],
    ['a load has replaced', [['shopId', 2]]],
  ])("is excused by a row's report, once %s the copy that showed its group", async (_, reads) => {
    const table = new ReviewTable();
    const load = async (values, call) => (await table.load(values, call)).slice(call.filter.skip);
    const made = audited({ audit: 1, table, load });
    const { reviews, errors } = made;
    await reviews.get('id', 1);
    await hitAfter(made, () => table.put({ id: 1, shopId: 2 }), 'shopId', 1, {
      filter: { skip: 1 },
    });
    for (const read of reads) {
      await reviews.get(...read);
      await settle();
    }
    reviews.invalidate('id', 1);
    await elapse(1000);
    expect(errors).toEqual([]);
  });

  it("is excused by a row's report, if its copy was replaced before the source answered", async () => {
    const table = new ReviewTable();
    const load = async (values, call) => (await table.load(values, call)).slice(call.filter.skip);
    const made = audited({ table, load, aggregates: undefined, connections: undefined });
    const page = ['shopId', 1, { filter: { skip: 1 } }];
    await Promise.all([made.reviews.get('id', 1), made.reviews.get(...page)]);
    table.held = true;
    await hitAfter(made, () => table.put({ id: 1, shopId: 2 }), ...page);
    table.held = false;
    await made.reviews.get('shopId', 2);
    made.reviews.invalidate('id', 1);
    table.release();
    await settle();
    expect([made.errors, made.reviews.stats().audits]).toEqual([[], 1]);
  });

  it("is not excused by another group's write, which would have spared it", async () => {
    const made = audited({ audit: 1 });
    await hitAfter(made, insert, 'shopId', 1, { filter: { minStars: 1 } });
    made.reviews.invalidateEntity({ id: 6, shopId: 3 }, { before: { shopId: 3 } });
    await elapse(1000);
    expect(made.errors).toMatchObject([{ code: 'STALE' }]);
  });

  it('waits no more than a minute for a write that hangs', async () => {
    const made = audited({ writer: { save: () => gate().promise, remove() {} } });
    track(made.reviews.save({ id: 6, shopId: 3, stars: 1 }));
    await hitAfter(made, rate, 'id', 1);
    await elapse(59_999);
    expect(made.errors).toEqual([]);
    await elapse(1);
    await hitAfter(made, () => made.table.put({ id: 2, stars: 1 }), 'id', 2);
    expect(made.errors).toMatchObject([{ code: 'STALE' }, { code: 'STALE' }]);
  });

  it.each([
    ['a transaction', (context) => Object.assign(context, { inTransaction: true })],
    ['another scope', (context) => Object.assign(context, { tenant: 'b' })],
  ])('means nothing once the context is in %s', async (_, move) => {
    const { reviews, errors } = audited({
      scope: ({ tenant }) => tenant,
      bypass: ({ inTransaction }) => inTransaction,
      load: (ids, { context }) => ids.map((id) => ({ id, ...context })),
    });
    const context = { tenant: 'a' };
    await reviews.get('id', 1, { context });
    reviews.resolve('id', 1, { context });
    move(context);
    await settle();
    expect([errors, reviews.stats().size]).toEqual([[], 1]);
  });

  it('waits for a write that has reached the source, however slowly it returns', async () => {
    const table = new ReviewTable();
    const reply = gate();
    const save = (rows, call) => table.writer.save(rows, call).finally(() => reply.promise);
    const made = audited({ table, writer: { ...table.writer, save } });
    await made.reviews.get('count', 1);
    const saving = made.reviews.save({ id: 7, shopId: 1, stars: 3 });
    await settle();
    await made.reviews.get('count', 1);
    await elapse(5000);
    expect(made.reviews.peek('count', 1)).toBeUndefined();
    reply.open();
    await saving;
    await settle();
    expect(made.errors).toEqual([]);
  });

  it('is not looked for in what a write behind has yet to change', async () => {
    const table = new ReviewTable();
    const { reviews, errors } = audited({
      table,
      writer: { ...table.writer, behind: { wait: '1h' } },
    });
    await reviews
      .save({ id: 1, shopId: 2, stars: 5 })
      .then(() => reviews.getMany('shopId', [1, 2]));
    await Promise.all([reviews.getMany('shopId', [1, 2]), reviews.getMany('id', [1, 2])]);
    await settle();
    expect([errors, table.asked.at(-1), reviews.stats().audits]).toEqual([[], 'id 2', 1]);
  });

  it('is never told while every write is reported within the grace, in any order', async () => {
    const id = fc.integer({ min: 1, max: 7 });
    const shop = fc.integer({ min: 1, max: 3 });
    const read = fc.oneof(
      fc.tuple(fc.constant('id'), id),
      fc.tuple(fc.constantFrom('shopId', 'count', 'page'), shop),
      fc.tuple(fc.constantFrom('all', 'total', 'feed'), fc.constant([])),
    );
    const step = fc.oneof(
      { arbitrary: fc.record({ read }), weight: 5 },
      fc.record({ write: fc.record({ id, shopId: fc.option(shop), stars: fc.nat(5) }) }),
      fc.constantFrom({ report: true }, { hold: true }, { release: true }),
    );
    let found = 0;
    const run = async (steps) => {
      const { reviews, table, errors } = audited({ audit: 1 });
      const unreported = [];
      const report = () => unreported.shift()?.();
      for (const { read, write, ...other } of steps) {
        if (read) track(reviews.get(...read));
        if (other.report) report();
        if (other.hold) table.held = true;
        if (other.release) table.release();
        if (write) {
          const before = table.rows().get(write.id);
          if (write.shopId === null) table.rows().delete(write.id);
          else table.put(write);
          unreported.push(() => reviews.invalidateEntity(write, { before, insert: !before }));
        }
        await settle();
      }
      // Each audit that has found a difference is waiting out its grace.
      found += table.held ? 0 : vi.getTimerCount() - 1;
      table.release();
      await settle();
      while (unreported.length > 0) report();
      await elapse(1000);
      await reviews.close();
      expect(errors).toEqual([]);
    };
    const programs = fc.array(step, { minLength: 60, maxLength: 60 });
    await fc.assert(fc.asyncProperty(programs, run), { seed: 1, numRuns: 150 });
    expect(found).toBeGreaterThan(100);
  });
});

describe('close()', () => {
  it('gives up on a source that hangs, even with no loadTimeout', async () => {
    const made = audited({ loadTimeout: Infinity });
    await hitAfter(made, (table) => Object.assign(table, { held: true }), 'id', 1);
    const closing = track(made.reviews.close());
    await elapse(30_000);
    expect([closing.state, made.errors]).toMatchObject(['resolved', [{ code: 'CLOSED' }]]);
  });

  it('waits for the source, and tells what is outstanding without waiting out the grace', async () => {
    const made = audited({ audit: { share: 1, grace: '1h' } });
    await hitAfter(made, rate, 'id', 1);
    await made.reviews.get('count', 1);
    made.table.held = true;
    await hitAfter(made, insert, 'count', 1);
    const closing = track(made.reviews.close());
    await settle();
    expect([closing.state, made.errors.length]).toEqual(['pending', 1]);
    made.table.release();
    await settle();
    expect([closing.state, made.errors.length, vi.getTimerCount()]).toEqual(['resolved', 2, 0]);
  });
});

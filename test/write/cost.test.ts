// @module-tag slow
import { Session } from 'node:inspector/promises';
import { createCache } from 'keyloader';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { collectGarbage, settle } from '../support/async.js';
import { range } from '../support/source.js';
import { account, increment, KEYS, tenant } from './accounts.js';

/** Every id and `user…` login has a row, and nothing is recorded. */
function cacheOf({ save = () => {}, behind, loaded, scope = 'global' }) {
  const load = async (values, { by }) => {
    await loaded?.();
    return (by === 'team' ? [] : values).flatMap((value) => {
      const id = Number(String(value).replace('user', ''));
      return Number.isNaN(id) ? [] : account(id);
    });
  };
  const writer = { save, remove() {}, behind };
  const accounts = createCache({ name: 'Account', keys: KEYS, scope, load, writer });
  accounts.on('error', () => {});
  return accounts;
}

const refuse = () => Promise.reject(new Error('down'));

describe('work grows in step with the number of operations', () => {
  // It is counted, not timed: V8 reports how often each function and block ran.
  const session = new Session();
  beforeAll(async () => {
    session.connect();
    await session.post('Profiler.enable');
    await session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: true });
  });
  afterAll(async () => {
    await session.post('Profiler.stopPreciseCoverage');
    session.disconnect();
  });

  async function stepsOf(count, options, operate) {
    const accounts = cacheOf(options);
    await session.post('Profiler.takePreciseCoverage');
    await Promise.allSettled([
      ...range(1, count).map((n) => operate(accounts, n)),
      options.closes ? accounts.close() : accounts.flush(),
    ]);
    const { result } = await session.post('Profiler.takePreciseCoverage');
    return result
      .filter(({ url }) => url.includes('/src/write/'))
      .flatMap((script) => script.functions.flatMap((each) => each.ranges))
      .reduce((steps, each) => steps + each.count, 0);
  }

  const byEither = (accounts, n, id) =>
    n % 2 ? accounts.update('id', id, increment) : accounts.update('login', `user${id}`, increment);
  const insert = (accounts, n) => accounts.save(account(n));
  const insertAndRead = (read) => (accounts, n) => {
    void insert(accounts, n);
    return read(accounts, n);
  };
  const scope = (context) => context.tenant;
  const under = (n) => ({ args: { n } });

  it.each([
    ['on one entity by two keys', { behind: {} }, (cache, n) => byEither(cache, n, 1)],
    ['on as many entities, through', {}, (cache, n) => byEither(cache, n, n)],
    ['on as many entities, behind', { behind: {} }, (cache, n) => byEither(cache, n, n)],
    [
      'when half of them find no row',
      {},
      (cache, n) => (n % 2 ? cache.update('id', 1, increment) : cache.remove('login', `no${n}`)),
    ],
    ['when most wait for room', { behind: { maxPending: 10 } }, insert],
    ['when all of them fail', { save: refuse, behind: { retries: 0 } }, insert],
    ['with a flush after each', { behind: {} }, (cache, n) => [insert(cache, n), cache.flush()][1]],
    [
      'with a flush after each, when all of them fail',
      { save: refuse, behind: { retries: 0 } },
      insertAndRead((cache) => cache.flush()),
    ],
    ['when the source is down at close', { save: refuse, behind: {}, closes: true }, insert],
    ['in one large batch', { behind: { batchSize: 10_000 } }, insert],
    [
      'with as many loads in flight',
      { behind: {}, loaded: () => settle().then(settle) },
      insertAndRead((cache, n) => cache.get('team', `team${n}`, { context: {} })),
    ],
    [
      'with as many filtered lists that wait for them',
      { behind: {} },
      insertAndRead((cache, n) => cache.get('team', `team${n}`, { filter: { n } })),
    ],
    [
      'with as many filtered lists that they do not touch',
      { behind: {} },
      async (cache, n) => {
        await cache.update('id', n, increment);
        await cache.get('team', `team${n}`, { filter: { n } });
      },
    ],
    [
      'under as many argument sets',
      { behind: {} },
      (cache, n) => [cache.save(account(n), under(n)), cache.get('team', 'red', under(n))][1],
    ],
    ['in as many scopes', { behind: {}, scope }, (cache, n) => cache.save(account(1), tenant(n))],
    [
      'on one primary key in as many scopes',
      { behind: {}, scope },
      (cache, n) => cache.update('id', 1, increment, tenant(n)),
    ],
    [
      'when one login passes through all rows',
      { behind: {} },
      (cache, n) => {
        void cache.save(account(n, { login: 'token' }));
        return cache.save(account(n));
      },
    ],
    [
      'when the last of them take a login each from rows that are not cached',
      { save: refuse, behind: { retries: 0, batchSize: 10, concurrency: Infinity } },
      insert,
    ],
  ])('%s', async (_, options, operate) => {
    const few = await stepsOf(200, options, operate);
    expect(few).toBeGreaterThan(200);
    expect(await stepsOf(1600, options, operate)).toBeLessThan(few * 8 * 1.25);
  });
});

describe('nothing is retained', () => {
  it.each([
    ['through', {}],
    ['through and refused', { save: refuse }],
    ['behind', { behind: { maxPerSecond: 1000 } }],
    ['behind and lost', { save: refuse, behind: { retries: 0 } }],
  ])('of a context whose writes went %s', async (_, options) => {
    const accounts = cacheOf(options);
    async function request() {
      const read = { context: {} };
      await Promise.allSettled([
        accounts.save(account(1), read),
        accounts.update('login', 'user2', increment, read),
        accounts.remove('id', 3, read),
        accounts.flush(),
      ]);
      return new WeakRef(read.context);
    }
    const context = await request();
    await collectGarbage();
    expect(context.deref()).toBeUndefined();
    await accounts.close();
  });

  it('of the changes that newer ones replaced behind a hung writer', async () => {
    const accounts = cacheOf({ save: () => new Promise(() => {}), behind: { batchSize: 1 } });
    const rows = [];
    for (const n of range(1, 50)) {
      rows.push(new WeakRef(await accounts.save(account(1, { login: `l${n}` }))));
      await settle();
    }
    await collectGarbage();
    expect(accounts.stats().pendingWrites).toBe(2);
    expect(rows.filter((row) => row.deref()).length).toBeLessThanOrEqual(3);
  });
});

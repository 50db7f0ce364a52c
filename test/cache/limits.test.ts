import { AsyncLocalStorage } from 'node:async_hooks';
import { createCache } from 'keyloader';
import { describe, expect, it } from 'vitest';
import { collectGarbage, failure, gate, settle } from '../support/async.js';
import { output } from '../support/command.js';
import { postCache, range, user, userCache } from '../support/source.js';

/** Runs a program with a heap of 64 MB and a time limit, and gives what it prints. */
async function capped(program, ...args) {
  const flags = ['--max-old-space-size=64', '--expose-gc', '--import', 'tsx'];
  const path = `test/cache/programs/${program}.ts`;
  return JSON.parse(
    await output(process.execPath, [...flags, path, ...args], { timeout: 110_000 }),
  );
}

describe('under a heap cap and a time limit', { tags: ['slow'], timeout: 120_000 }, () => {
  it('refuses huge, deep and cyclic input, and fails nothing beside it', async () => {
    const outcomes = Object.entries(await capped('oversized'));
    expect(outcomes).toHaveLength(15);
    for (const [name, outcome] of outcomes) {
      expect(outcome, name).toEqual({ code: 'LIMIT', short: true, beside: true });
    }
  });

  it.each([
    ['ids', 1_000_000],
    ['missing keys', 1_000_000],
    ['invalidations', 1_000_000],
    ['argument sets', 1_000_000],
    ['scopes', 1_000_000],
    ['filters', 200_000],
  ])('keeps the heap flat over distinct %s (%i) while a load hangs', async (kind, count) => {
    const { growth, size, hung } = await capped('churn', kind, String(count));
    expect(growth).toBeLessThan(1_000_000);
    expect([size, hung]).toEqual([kind === 'invalidations' ? 0 : 1000, 'CLOSED']);
  });

  it.each(['rows', 'aggregates', 'searches'])(
    'keeps many caches of large %s to a quarter of the heap together, at the cost of the largest',
    async (kind) => {
      const { megabytes, spared } = await capped('unbounded', kind);
      expect(megabytes).toBeLessThanOrEqual(64 / 4);
      // Older Nodes have a smaller young generation than the share allows for.
      expect(megabytes).toBeGreaterThan(kind === 'searches' ? 0 : 6.5);
      expect(spared).toEqual([3, 3]);
    },
  );

  it.each(['row', 'key', 'instance', 'answer'])(
    'keeps no whole text alive for an excerpt in a cached %s',
    async (kind) => {
      expect(await capped('excerpts', kind)).toEqual({ size: 3000 });
    },
  );

  it('lets the process end with entries, a queued refresh and a hung one', async () => {
    expect(await capped('idle')).toEqual({ loads: 2, refreshes: 2, size: 3 });
  });
});

describe('the limits themselves', () => {
  const codeOf = (read) =>
    read.then(
      () => 'accepted',
      (error) => error.code,
    );

  it('allow a key value of 4 KiB, counted in bytes', async () => {
    const { users } = userCache();
    const values = ['x'.repeat(4096), 'x'.repeat(4097), 'é'.repeat(2048), 'é'.repeat(2049)];
    const codes = await Promise.all(values.map((value) => codeOf(users.get('login', value))));
    expect(codes).toEqual(['accepted', 'LIMIT', 'accepted', 'LIMIT']);
  });

  it('allow arguments of 32 levels and of nearly 64 KiB', async () => {
    const { users } = userCache();
    const nested = (levels) => range(1, levels).reduce((inner) => ({ inner }), 0);
    const sets = [nested(32), nested(33), { a: 'x'.repeat(65_500) }, { a: 'x'.repeat(65_536) }];
    const codes = await Promise.all(sets.map((args) => codeOf(users.get('id', 1, { args }))));
    expect(codes).toEqual(['accepted', 'LIMIT', 'accepted', 'LIMIT']);
  });
});

it('answers one call with 300,000 values', async () => {
  const { users } = userCache({ load: async (values) => values.map((id) => ({ id })) });
  const rows = await users.getMany('id', range(1, 300_000));
  expect(rows.every((row, at) => row.id === at + 1)).toBe(true);
  expect(users.stats()).toMatchObject({ misses: 300_000, loads: 300, size: 10_000 });
});

it('counts entities, lists and markers of all scopes and argument sets against maxEntries', async () => {
  const { posts } = postCache({ maxEntries: 6, missingTtl: '1m', scope: (context) => context });
  for (const context of range(1, 5)) {
    const read = { context, args: { context } };
    await Promise.all([posts.get('authorId', 2, read), posts.get('id', 99, read)]);
    expect(posts.stats().size).toBeLessThanOrEqual(6);
  }
  expect(posts.stats().evictions).toBeGreaterThanOrEqual(14);
});

describe("a request's context and AsyncLocalStorage state", () => {
  const storage = new AsyncLocalStorage();
  const longLived = new AbortController().signal;

  it.each([
    ['a load', {}, (users, read) => users.get('id', 2, read)],
    ['a failed load', {}, (users, read) => failure(users.get('id', 'bad', read))],
    ['a missing row', { missingTtl: '1m' }, (users, read) => users.get('id', 99, read)],
    ['a merged load', { batchWait: 1 }, (users, read) => users.get('id', 2, read)],
    ['a timeout', { loadTimeout: 1 }, (users, read) => failure(users.get('id', 'hung', read))],
    ['a set', {}, (users, read) => users.set(user(2), read)],
    [
      'a refresh',
      { refresh: { after: [0, 0], batchWait: 1 } },
      async (users, read) => {
        await users.get('id', 2, read);
        await users.get('id', 2, read);
        while (users.stats().loads < 2) await settle();
      },
    ],
  ])('are not retained after %s', async (_, options, act) => {
    const users = createCache({
      name: 'User',
      keys: { id: true },
      scope: (context) => context.tenant,
      load: async ([id]) => {
        if (id === 'bad') throw new Error('bad');
        return id === 'hung' ? gate().promise : [id === 99 ? null : user(id)];
      },
      ...options,
    });
    const request = async () => {
      const context = { tenant: 'a' };
      await storage.run(context, () => act(users, { context, signal: longLived }));
      return new WeakRef(context);
    };
    const reference = await request();
    await collectGarbage();
    expect(reference.deref()).toBeUndefined();
    await users.close();
  });
});

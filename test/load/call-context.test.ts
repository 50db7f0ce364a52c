import { AsyncLocalStorage } from 'node:async_hooks';
import { createCache, keyValueTier } from 'keyloader';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { failure, gate, settle } from '../support/async.js';
import { elapse } from '../support/clock.js';
import { userCache } from '../support/source.js';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

const whose = ({ tenant, transaction }) => (transaction ? 'uncommitted' : tenant);
const asA = () => ({ context: { tenant: 'a' } });

/** Its batch function looks at the context only after it has waited for a connection. */
function tenantCache(options = {}) {
  const connected = gate();
  const cache = createCache({
    name: 'Note',
    keys: { id: true, folder: { unique: false } },
    scope: (context) => context.tenant,
    bypass: (context) => context.transaction,
    missingTtl: '1m',
    async load([value], { by, context }) {
      await connected.promise;
      if (value === 'only in a' && whose(context) !== 'a') return [];
      return [{ id: value, [by]: value, of: whose(context) }];
    },
    ...options,
  });
  return { cache, connect: connected.open };
}

describe.each([
  ['to another tenant', { tenant: 'b' }],
  ['to no tenant', { tenant: undefined }],
  ['into a transaction', { transaction: true }],
])('a context that changes %s', (_, change) => {
  describe.each(['before', 'during'])('%s its call', (when) => {
    it.each([
      ['row', 'id', 1],
      ['list', 'folder', 1],
      ['missing marker', 'id', 'only in a'],
    ])('leaves its %s to no joiner, later reader or tier', async (_, by, value) => {
      for (const batchWait of [0, 5]) {
        const tier = keyValueTier(new Map(), { prefix: 'app', version: 1 });
        const { cache, connect } = tenantCache({ tier, batchWait });
        const read = asA();
        const reads = [cache.get(by, value, read), cache.get(by, value, asA())];
        if (when === 'during') await elapse(5);
        Object.assign(read.context, change);
        connect();
        for (const _ of [1, 2]) await elapse(5);
        const other = tenantCache({ tier });
        other.connect();
        await reads[0];
        const seen = [reads[1], cache.get(by, value, asA()), other.cache.get(by, value, asA())];
        for (const answer of await Promise.all(seen)) expect([answer].flat()[0].of).toBe('a');
      }
    });

    it('has its write through invalidate, and cache nothing', async () => {
      const written = gate();
      const { cache, connect } = tenantCache({
        writer: { save: () => written.promise, remove() {} },
      });
      connect();
      await cache.get('id', 1, asA());
      const read = asA();
      const saved = cache.save({ id: 1, of: 'the writer' }, read);
      if (when === 'during') await settle();
      Object.assign(read.context, change);
      await settle();
      written.open();
      await saved;
      expect(cache.peek('id', 1, asA())).toBeUndefined();
    });
  });

  it('leaves what a refresh that borrowed it gives unstored', async () => {
    const waits = [undefined, gate()];
    const held = waits[1];
    const load = async ([id], { context }) => {
      await waits.shift()?.promise;
      return [{ id, of: whose(context) ?? 'a' }];
    };
    const { cache } = tenantCache({ load, refresh: { after: '1s' } });
    await cache.get('id', 1, asA());
    await elapse(2000);
    const read = asA();
    await cache.get('id', 1, read);
    await elapse(50);
    Object.assign(read.context, change);
    held.open();
    await settle();
    expect(cache.peek('id', 1, asA()).of).toBe('a');
  });
});

describe('one context that goes through the tenants in a tick', () => {
  const each = (context, holder, call) =>
    Promise.all(
      ['a', 'b'].map((tenant) => {
        holder.tenant = tenant;
        return call({ context });
      }),
    );

  it("gets each tenant's own row", async () => {
    const { cache, connect } = tenantCache();
    connect();
    const context = {};
    expect(await each(context, context, (read) => cache.get('id', 1, read))).toMatchObject([
      { of: 'a' },
      { of: 'b' },
    ]);
  });

  it.each([undefined, {}])('writes to each tenant (behind: %j)', async (behind) => {
    const seen = [];
    const save = (_, { scope, context }) => void seen.push([scope, context.tenant]);
    const { cache } = tenantCache({ writer: { save, remove() {}, behind } });
    const context = {};
    await each(context, context, (read) => cache.save({ id: 1 }, read));
    await cache.flush();
    expect(seen).toEqual([
      ['a', 'a'],
      ['b', 'b'],
    ]);
  });

  it('is refused where a copy would not bring the tenant back, unless call.scope is used', async () => {
    const context = { user: {} };
    const rowsFrom = (tenantOf) => {
      const { cache } = tenantCache({
        scope: ({ user }) => user.tenant,
        load: ([id], call) => [{ id, of: tenantOf(call) }],
      });
      return each(context, context.user, (read) => cache.get('id', 1, read));
    };
    expect(await rowsFrom((call) => call.scope)).toMatchObject([{ of: 'a' }, { of: 'b' }]);
    expect(await failure(rowsFrom((call) => call.context.user.tenant))).toMatchObject({
      code: 'NO_SCOPE',
      message: expect.stringMatching(/context object of its own/),
    });
  });
});

it('notices a transaction that begins in AsyncLocalStorage', async () => {
  const storage = new AsyncLocalStorage();
  const { cache } = tenantCache({
    scope: 'global',
    bypass: () => storage.getStore().transaction,
    load: ([id]) => [{ id, of: whose(storage.getStore()) }],
  });
  const states = [{ tenant: 'a' }, { tenant: 'a' }];
  const reads = states.map((state) => storage.run(state, () => cache.get('id', 1)));
  states[0].transaction = true;
  expect(await Promise.all(reads)).toMatchObject([{ of: 'uncommitted' }, { of: 'a' }]);
});

it("stores a refresh whose own context names no tenant's scope", async () => {
  let version = 0;
  const { cache } = tenantCache({
    load: ([id]) => [{ id, version: ++version }],
    refresh: { after: '1s', context: () => ({ tenant: 'service' }) },
  });
  for (const wait of [2000, 50]) {
    await cache.get('id', 1, asA());
    await elapse(wait);
  }
  expect(cache.peek('id', 1, asA()).version).toBe(2);
});

it('loads with a context that refuses to show its properties', async () => {
  const refuse = () => {
    throw new Error('not registered');
  };
  const context = new Proxy({ tenant: 'a' }, { getOwnPropertyDescriptor: refuse });
  const { users } = userCache({ scope: ({ tenant }) => tenant });
  expect((await users.get('id', 1, { context })).id).toBe(1);
});

import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { engineOf } from '../../src/cache/entity-cache.js';
import { atomically } from '../../src/memory/events.js';
import { failure, settle } from '../support/async.js';
import { elapse } from '../support/clock.js';
import { account, accountCache, increment } from '../write/accounts.js';

beforeEach(() => vi.useFakeTimers());
afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

const label = (row) => (row ? `${row.id}.${row.count}` : '-');

/** Account 1 is cached. `seen` gets each later change as `cause id.count id.count`. */
async function watched(options) {
  const parts = accountCache(options);
  const seen = [];
  await parts.accounts.get('id', 1);
  parts.accounts.on('change', ({ cause, before, after }) =>
    seen.push(`${cause} ${label(before)} ${label(after)}`),
  );
  return { ...parts, seen };
}

describe('change', () => {
  it.each([
    ['set', (cache) => cache.set(account(1, { count: 1 })), ['set 1.0 1.1']],
    ['set of a new entity', (cache) => cache.set(account(2)), ['set - 2.0']],
    [
      "set of a row with another's login",
      (cache) => cache.set(account(2, { login: 'user1' })),
      ['invalidate 1.0 -', 'set - 2.0'],
    ],
    [
      'set under other arguments',
      (cache) => cache.set(account(1, { count: 1 }), { args: { locale: 'fr' } }),
      ['invalidate 1.0 -', 'set - 1.1'],
    ],
    ['invalidate', (cache) => cache.invalidate('login', 'user1'), ['invalidate 1.0 -']],
    ['invalidate of a group', (cache) => cache.invalidate('team', 'red'), ['invalidate 1.0 -']],
    ['invalidateEntity', (cache) => cache.invalidateEntity({ id: 1 }), ['invalidate 1.0 -']],
    ['invalidateAll', (cache) => cache.invalidateAll(), ['invalidate 1.0 -']],
    ['invalidate of what is not cached', (cache) => cache.invalidate('id', 2), []],
    ['a save behind', (cache) => cache.save(account(1, { count: 1 })), ['set 1.0 1.1']],
    ['a remove behind', (cache) => cache.remove('id', 1), ['invalidate 1.0 -']],
  ])('is told of %s before the call returns, and once', async (_, act, expected) => {
    const { accounts, seen } = await watched({ behind: {} });
    const done = act(accounts);
    expect(seen).toEqual(expected);
    await Promise.all([done, accounts.flush()]);
    expect(seen).toEqual(expected);
  });

  it('is told of a load before its reader is, and not of lists, missing markers or hits', async () => {
    const { accounts, seen } = await watched({ missingTtl: '1m' });
    expect(await accounts.get('team', 'red').then(() => [...seen])).toEqual([
      'load - 2.0',
      'load - 3.0',
    ]);
    await accounts.getMany('id', [1, 9]);
    expect(seen).toHaveLength(2);
  });

  it.each([
    ['load', {}, (accounts) => accounts.get('id', 1, { passthrough: true })],
    [
      'refresh',
      { refresh: { after: '1s' } },
      (accounts) =>
        elapse(2000)
          .then(() => accounts.get('id', 1))
          .then(() => elapse(50)),
    ],
  ])('gives the cause %s for a reload, unless the row is equal', async (cause, options, reload) => {
    const { accounts, table, seen } = await watched(options);
    await reload(accounts);
    table.rows().set(1, account(1, { count: 1 }));
    await reload(accounts);
    table.rows().delete(1);
    await reload(accounts);
    expect(table.loads).toHaveLength(4);
    expect(seen).toEqual([`${cause} 1.0 1.1`, `${cause} 1.1 -`]);
  });

  it('tells of an eviction before the entry that needed the room', async () => {
    const { accounts, seen } = await watched({ maxEntries: 1 });
    await accounts.get('id', 2);
    expect(seen).toEqual(['evict 1.0 -', 'load - 2.0']);
  });

  it('tells of an entity that a loaded row displaces', async () => {
    const { accounts, table, seen } = await watched();
    table.rows().set(2, account(2, { login: 'user1' }));
    await accounts.get('id', 2);
    expect(seen).toEqual(['displace 1.0 -', 'load - 2.0']);
  });

  it.each(['peek', 'get'])('tells of an expiry that %s finds, at once', async (read) => {
    let time = 0;
    const { accounts, seen } = await watched({ ttl: 10, now: () => time });
    time = 10;
    accounts[read]('id', 1);
    expect(seen).toEqual(['expire 1.0 -']);
  });

  it('tells of an expiry that nobody reads', async () => {
    const { seen } = await watched({ ttl: '1s' });
    await elapse(120_000);
    expect(seen).toEqual(['expire 1.0 -']);
  });

  it('tells of an invalidation that the tier brings', async () => {
    let member;
    const attach = (attached) => {
      member = attached;
      return { read: async () => undefined };
    };
    const { seen } = await watched({ tier: { attach } });
    member.invalidated([['rows', 'id', 1]], member.keyNames);
    expect(seen).toEqual(['invalidate 1.0 -']);
  });

  it('tells of a set whose row is not to be kept', async () => {
    const { accounts, seen } = await watched({ ttl: (row) => (row.count ? 0 : '1m') });
    accounts.set(account(1, { count: 1 }));
    expect(seen).toEqual(['set 1.0 -']);
  });

  it('tells of a write through only once it has succeeded', async () => {
    const { accounts, table, seen } = await watched();
    await failure(accounts.save(account(1, { login: 'user2' })));
    table.holdWrites = true;
    const writes = [accounts.update('id', 1, increment), accounts.remove('id', 1)];
    await settle();
    expect(seen).toEqual([]);
    table.releaseAll();
    await Promise.all(writes);
    expect(seen).toEqual(['set 1.0 1.1', 'invalidate 1.1 -']);
  });

  it('tells of a write behind again if the source changes it or refuses it', async () => {
    const save = (rows) => rows.map((row) => (row.id === 1 ? increment(row) : new Error('no')));
    const { accounts, seen } = await watched({ behind: { retries: 0 }, writer: { save } });
    await Promise.all([accounts.save(account(1, { count: 5 })), accounts.save(account(2))]);
    await failure(accounts.flush());
    expect(seen).toEqual(['set 1.0 1.5', 'set - 2.0', 'set 1.5 1.6', 'invalidate 2.0 -']);
  });

  it('tells of the writes that close waits for, but not of its emptying the cache', async () => {
    const { accounts, seen } = await watched();
    accounts.update('id', 1, increment);
    await accounts.close();
    expect(seen).toEqual(['set 1.0 1.1']);
  });

  it('keeps nothing for later when nobody listens', async () => {
    const { accounts } = accountCache();
    const { events } = engineOf(accounts).memory;
    const listener = vi.fn();
    atomically(() => {
      events.change('load', undefined, account(1));
      accounts.on('change', listener);
    });
    expect(listener).not.toHaveBeenCalled();
  });
});

describe('a change listener', () => {
  it('reads a cache in which the whole change is done', async () => {
    const { accounts } = await watched({ maxEntries: 1 });
    const reads = [];
    accounts.on('change', () => reads.push([1, 2].map((n) => accounts.peek('login', `user${n}`))));
    await accounts.set(account(2));
    expect(reads).toEqual([
      [undefined, account(2)],
      [undefined, account(2)],
    ]);
  });

  it.each(['set', 'save'])('may %s, and every listener hears of that afterwards', async (verb) => {
    const { accounts } = accountCache({ behind: {} });
    const seen = [];
    accounts.on('change', ({ after }) => after.count < 3 && accounts[verb](increment(after)));
    accounts.on('change', ({ before, after }) => seen.push(`${label(before)} ${label(after)}`));
    accounts[verb](account(1));
    expect(seen).toEqual(['- 1.0', '1.0 1.1', '1.1 1.2', '1.2 1.3']);
  });

  it('may invalidate the row that is being loaded, or update it', async () => {
    const { accounts, table } = accountCache();
    const stop = accounts.on('change', ({ after }) => {
      stop();
      accounts.invalidate('id', after.id);
      accounts.update('login', after.login, increment);
    });
    expect(await accounts.get('id', 1)).toEqual(account(1));
    await accounts.flush();
    expect([table.rows().get(1).count, table.loads.length]).toEqual([1, 2]);
  });

  it('breaks nothing by throwing or rejecting', async () => {
    const { accounts, errors } = accountCache();
    const after = vi.fn();
    accounts.on('change', () => {
      throw new Error('thrown');
    });
    accounts.on('change', () => Promise.reject('rejected'));
    accounts.on('change', after);
    await accounts.save(account(1));
    await settle();
    expect(after).toHaveBeenCalledOnce();
    expect(errors.map(({ message }) => message)).toEqual(['thrown', 'rejected']);
  });

  it('is called once per subscription, and never after it has unsubscribed', async () => {
    const { accounts } = accountCache();
    const listener = vi.fn();
    accounts.on('change', ({ after }) => after.id === 2 && stop());
    const stop = accounts.on('change', listener);
    accounts.on('change', listener);
    await accounts.set(account(1));
    expect(listener).toHaveBeenCalledTimes(2);
    await accounts.set(account(2));
    expect(listener).toHaveBeenCalledTimes(3);
  });
});

describe('error', () => {
  function failing() {
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const { accounts, stopListening } = accountCache();
    stopListening();
    accounts.on('change', () => {
      throw new Error('broken');
    });
    return { accounts, warn, fail: () => accounts.set(account(1)) };
  }

  it('with no listener is a warning, once in ten seconds', async () => {
    const { warn, fail } = failing();
    for (const ms of [0, 9999, 1]) {
      await elapse(ms);
      await fail();
    }
    expect(warn.mock.calls).toEqual(
      Array(2).fill([expect.stringMatching(/^Account: .*broken.*on\('error'/), 'KeyloaderWarning']),
    );
  });

  it('reaches the other listeners when one throws, which is a warning', async () => {
    const { accounts, warn, fail } = failing();
    const other = vi.fn();
    accounts.on('error', () => {
      throw new Error('worse');
    });
    accounts.on('error', other);
    await fail();
    expect(other).toHaveBeenCalledExactlyOnceWith(new Error('broken'));
    expect(warn).toHaveBeenCalledExactlyOnceWith(
      expect.stringMatching(/worse/),
      'KeyloaderWarning',
    );
  });

  it('is told once of a refresh that failed for many entities, and not of a failed read', async () => {
    const down = new Error('down');
    let up = true;
    const load = (ids) => (up ? ids.map((id) => account(id)) : Promise.reject(down));
    const { accounts, errors } = accountCache({ load, refresh: { after: '1s' } });
    await accounts.getMany('id', [1, 2]);
    up = false;
    await failure(accounts.get('id', 3));
    await elapse(2000);
    await accounts.getMany('id', [1, 2]);
    await elapse(50);
    expect(errors).toEqual([down]);
  });
});

it.each([
  [['evict', () => {}], /event must be "change" or "error", but got "evict"/],
  [[undefined, () => {}], /event must be "change" or "error"/],
  [['change'], /listener must be a function/],
])('on refuses %j', (args, message) => {
  expect(() => accountCache().accounts.on(...args)).toThrow(message);
});

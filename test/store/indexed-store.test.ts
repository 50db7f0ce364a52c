import { IndexedStore } from 'keyloader';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { collectGarbage, failure, settle } from '../support/async.js';
import { ids, range, user } from '../support/source.js';

function storeWith(keys, options) {
  const removed = [];
  const onRemove = (row, cause) => removed.push(`${cause} ${row.id}`);
  return { store: new IndexedStore({ keys, onRemove, ...options }), removed };
}

const userKeys = { id: true, login: true, email: { ignoreCase: true }, team: { unique: false } };
const userStore = (options = {}) => storeWith(userKeys, options);
const sessionStore = (options = {}) =>
  storeWith({ id: true, userId: { unique: false } }, { ttl: '10m', ...options });

const MINUTE = 60_000;

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

describe('keys', () => {
  it('finds one object by each of its keys, however the value is spelled', () => {
    const { store } = userStore();
    const ada = user(1);
    store.set(ada);

    expect(store.get('id', '1')).toBe(ada);
    expect(store.get('id', 1n)).toBe(ada);
    expect(store.get('login', 'user1')).toBe(ada);
    expect(store.peek('email', 'USER1@example.com')).toBe(ada);
    expect(store.getAll('id', 1)).toEqual([ada]);
    expect(store.get('id', '01')).toBeUndefined();
    expect(store.getAll('id', 2)).toEqual([]);
  });

  it('indexes composite, nested and derived keys', () => {
    const { store } = storeWith({
      id: true,
      handle: { fields: ['org', 'handle'] },
      place: { fields: ['org', 'address.city'], unique: false },
      slug: { extract: (row) => `${row.org}/${row.handle}` },
    });
    const ada = { id: 1, org: 7, handle: 'ada', address: { city: 'Oslo' } };
    const bob = { id: 2, org: 7, handle: 'bob', address: { city: 'Oslo' } };
    store.set(ada);
    store.set(bob);

    expect(store.get('handle', [7, 'ada'])).toBe(ada);
    expect(store.get('handle', { org: 7, handle: 'bob' })).toBe(bob);
    expect(store.get('slug', '7/ada')).toBe(ada);
    expect(store.getAll('place', [7, 'Oslo'])).toEqual([ada, bob]);
    expect(store.has('place', [8, 'Oslo'])).toBe(false);
  });

  it('leaves a row out of an index for which it has no value', () => {
    const { store } = userStore();
    store.set({ id: 1, login: null });

    expect(store.add({ id: 2, login: null })).toBe(true);
    expect(store.size).toBe(2);
  });

  it('takes key values as a row enters, and again when it is set again', () => {
    const { store, removed } = userStore();
    const ada = user(1);
    store.set(ada);
    ada.login = 'ada';
    expect(store.get('login', 'user1')).toBe(ada);

    store.set(ada);
    expect(store.get('login', 'ada')).toBe(ada);
    expect(store.has('login', 'user1')).toBe(false);
    expect(removed).toEqual([]);
  });

  it('gives each caller an array of its own', () => {
    const { store } = userStore();
    store.set(user(1, { team: 1 }));
    store.getAll('team', 1).pop();

    expect(ids(store.getAll('team', 1))).toEqual([1]);
  });
});

describe('changes', () => {
  it('replaces the row with the same primary key, and displaces other holders whole', () => {
    const { store, removed } = userStore();
    for (const id of range(1, 3)) store.set(user(id, { team: 1 }));
    store.set(user(1, { login: 'user2', email: 'User3@example.com', team: 2 }));

    expect(removed).toEqual(['replace 1', 'displace 2', 'displace 3']);
    expect(store.size).toBe(1);
    expect(store.has('email', 'user2@example.com')).toBe(false);
    expect(store.has('team', 1)).toBe(false);
  });

  it('adds a row only if all its unique values are free', () => {
    const { store, removed } = userStore();

    expect(store.add(user(1, { team: 1 }))).toBe(true);
    expect(store.add(user(2, { login: 'user1' }))).toBe(false);
    expect(store.add(user(3, { team: 1 }))).toBe(true);
    expect(store.has('id', 2)).toBe(false);
    expect(removed).toEqual([]);
  });

  it('deletes by any key, a whole group too, and clears', () => {
    const { store, removed } = userStore();
    for (const id of range(1, 4)) store.set(user(id, { team: id % 2 }));

    expect(store.delete('login', 'user2')).toBe(true);
    expect(store.delete('id', 2)).toBe(false);
    expect(store.delete('team', 1)).toBe(true);
    store.clear();
    expect(removed).toEqual(['delete 2', 'delete 1', 'delete 3', 'clear 4']);
    expect(store.size).toBe(0);
  });
});

describe('eviction', () => {
  it("evicts the least recently used under 'lru', for which only get and getAll are uses", () => {
    const { store, removed } = userStore({ maxEntries: 3, eviction: 'lru' });
    for (const id of range(1, 3)) store.set(user(id, { team: id }));
    store.get('login', 'user1');
    store.getAll('team', 2);
    store.peek('id', 3);
    store.peekAll('team', 3);
    store.has('id', 3);
    expect(ids([...store])).toEqual([2, 1, 3]);

    store.set(user(4));
    expect(removed).toEqual(['evict 3']);
  });

  it.each([
    ['s3-fifo', 10],
    ['lru', 0],
  ])('keeps, under %s, %i of 10 hot rows through a scan', (eviction, kept) => {
    const { store } = userStore({ maxEntries: 50, eviction });
    for (const id of range(1, 10)) {
      store.set(user(id));
      store.get('id', id);
    }
    for (const id of range(100, 600)) store.set(user(id));

    expect(range(1, 10).filter((id) => store.has('id', id))).toHaveLength(kept);
    expect(store.size).toBe(50);
  });

  it('holds 10,000 rows unless told otherwise', () => {
    const { store, removed } = userStore();
    for (const id of range(1, 10_001)) store.set({ id });

    expect(removed).toEqual(['evict 1']);
  });

  it('shrinks and grows', () => {
    const { store, removed } = userStore({ maxEntries: 3, eviction: 'lru' });
    for (const id of range(1, 3)) store.set(user(id));
    store.resize(1);
    store.resize(Infinity);
    for (const id of range(4, 7)) store.set(user(id));

    expect(removed).toEqual(['evict 1', 'evict 2']);
    expect(store.size).toBe(5);
  });
});

describe('expiry', () => {
  beforeEach(() => {
    vi.useFakeTimers();
  });

  it('keeps rows for good without a ttl, and starts no timer', () => {
    const { store } = userStore();
    store.set(user(1));

    expect(vi.getTimerCount()).toBe(0);
    vi.advanceTimersByTime(1e12);
    expect(store.has('id', 1)).toBe(true);
  });

  it('expires a row at its ttl after the last write, however often it is read', () => {
    const { store } = sessionStore();
    store.set({ id: 'a', userId: 1 });
    vi.advanceTimersByTime(5 * MINUTE);
    store.set({ id: 'a', userId: 1 });
    vi.advanceTimersByTime(10 * MINUTE - 1);
    expect(store.get('id', 'a')).toBeDefined();

    vi.advanceTimersByTime(1);
    expect(store.get('id', 'a')).toBeUndefined();
  });

  it('keeps sessions alive by get and getAll, and not by peek, peekAll, has or iteration', () => {
    const { store, removed } = sessionStore({ expireAfter: 'access' });
    const owners = { a: 1, b: 2, c: 2, d: 3, e: 4, f: 4 };
    for (const [id, userId] of Object.entries(owners)) store.set({ id, userId });

    vi.advanceTimersByTime(9 * MINUTE);
    expect(store.get('id', 'a').userId).toBe(1);
    expect(ids(store.getAll('userId', 2))).toEqual(['b', 'c']);
    expect(store.peek('id', 'd').userId).toBe(3);
    expect(ids(store.peekAll('userId', 4))).toEqual(['e', 'f']);
    expect(store.has('userId', 3)).toBe(true);
    expect([...store]).toHaveLength(6);

    vi.advanceTimersByTime(9 * MINUTE);
    expect(ids([...store]).sort()).toEqual(['a', 'b', 'c']);
    expect(removed).toEqual(['expire d', 'expire e', 'expire f']);
    vi.advanceTimersByTime(MINUTE);
    expect([...store]).toEqual([]);
  });

  it('asks a ttl function once for each row, and keeps nothing for which it gives 0', () => {
    const ttl = vi.fn((session) => session.lifetime);
    const { store, removed } = sessionStore({ ttl, expireAfter: 'access', maxEntries: 2 });
    store.set({ id: 'short', lifetime: '1m' });
    store.set({ id: 'long', lifetime: '1h' });
    store.set({ id: 'over', lifetime: 0 });
    store.get('id', 'long');
    vi.advanceTimersByTime(MINUTE);

    expect(removed).toEqual(['expire over', 'expire short']);
    expect(ttl).toHaveBeenCalledTimes(3);
  });

  it('applies setTtl to the rows that it holds, and revives none', () => {
    let time = 0;
    const { store, removed } = sessionStore({ now: () => time });
    for (const id of ['a', 'b', 'c']) {
      store.set({ id });
      time += 4 * MINUTE;
    }
    store.setTtl('1h');
    expect(removed).toEqual(['expire a']);

    store.setTtl('5m');
    expect(ids([...store])).toEqual(['c']);
    store.setTtl(Infinity);
    time += 1e12;
    expect(store.has('id', 'c')).toBe(true);
  });

  it('prunes on demand', () => {
    let time = 0;
    const { store } = sessionStore({ now: () => time });
    store.set({ id: 'a' });
    time += 5 * MINUTE;
    store.set({ id: 'b' });
    time += 5 * MINUTE;

    expect([store.size, store.prune(), store.size, store.prune()]).toEqual([2, 1, 1, 0]);
  });

  it('gives the memory of expired rows back without a read', async () => {
    const { store } = sessionStore({ maxEntries: Infinity, onRemove: undefined });
    const rows = range(1, 30_000).map((id) => {
      const row = { id, userId: id % 7 };
      store.set(row);
      return new WeakRef(row);
    });
    await collectGarbage();
    expect(rows.every((row) => row.deref() !== undefined)).toBe(true);

    vi.advanceTimersByTime(10 * MINUTE + 1000);
    await collectGarbage();
    expect(rows.filter((row) => row.deref() !== undefined)).toHaveLength(0);
    expect(store.size).toBe(0);
    expect(vi.getTimerCount()).toBe(0);
  });

  it('sweeps a short-lived row that enters after a long-lived one, or is cut short', () => {
    const { store, removed } = sessionStore({ ttl: (session) => session.lifetime });
    store.set({ id: 'long', lifetime: '60d' });
    store.set({ id: 'short', lifetime: '1m' });
    vi.advanceTimersByTime(2 * MINUTE);
    expect(removed).toEqual(['expire short']);

    store.setTtl('3m');
    vi.advanceTimersByTime(2 * MINUTE);
    expect(removed).toEqual(['expire short', 'expire long']);
  });

  it('sweeps a row whose ttl is longer than any timer, and sweeps again after clear', () => {
    const { store, removed } = sessionStore({ ttl: '60d' });
    store.set({ id: 'a' });
    store.clear();
    store.set({ id: 'b' });
    vi.advanceTimersByTime(59 * 24 * 60 * MINUTE);
    expect(removed).toEqual(['clear a']);

    vi.advanceTimersByTime(24 * 60 * MINUTE);
    expect(removed).toEqual(['clear a', 'expire b']);
  });

  it('is kept alive by its timer no more than the process is', async () => {
    vi.useRealTimers();
    const timers = vi.spyOn(globalThis, 'setTimeout');
    const row = (() => {
      const session = { id: 'a' };
      sessionStore().store.set(session);
      return new WeakRef(session);
    })();

    expect(timers.mock.results.map(({ value }) => value.hasRef())).toEqual([false]);
    await collectGarbage();
    expect(row.deref()).toBeUndefined();
  });
});

describe('onRemove and iteration', () => {
  it('runs onRemove on a consistent store, which it may change', () => {
    const seen = [];
    const { store } = userStore({
      maxEntries: 2,
      onRemove: (row, cause) => {
        seen.push([cause, row.id, store.has('login', row.login), store.has('id', 3)]);
        store.delete('id', 2);
      },
    });
    for (const id of range(1, 3)) store.set(user(id));

    expect(seen).toEqual([
      ['evict', 1, false, true],
      ['delete', 2, false, true],
    ]);
  });

  it.each([
    ['throws', () => JSON.parse('{')],
    ['rejects', async () => JSON.parse('{')],
  ])('survives an onRemove that %s, with one warning', async (_, fail) => {
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const onRemove = vi.fn(fail);
    const { store } = userStore({ onRemove });
    for (const id of range(1, 3)) store.set(user(id));
    store.clear();
    await settle();

    expect(onRemove).toHaveBeenCalledTimes(3);
    expect(warn.mock.calls).toEqual([[expect.stringMatching(/onRemove/), 'KeyloaderWarning']]);
  });

  it('may be read and changed while it is iterated', () => {
    const { store } = userStore({ eviction: 'lru' });
    for (const id of range(1, 4)) store.set(user(id));
    const seen = [];
    for (const row of store) {
      seen.push(row.id);
      store.get('id', 1);
      store.delete('id', 2);
      store.set(user(row.id + 10));
    }

    expect(seen).toEqual([4, 3, 1]);
  });
});

describe('misuse', () => {
  it.each([
    [{ maxEntrys: 1 }, 'Did you mean "maxEntries"?'],
    [{ keys: { login: true } }, 'no primary key'],
    [{ keys: undefined }, 'keys must be an object'],
    [{ maxEntries: 0 }, 'maxEntries must be a whole number of at least 1'],
    [{ eviction: 'lfu' }, 'eviction must be "s3-fifo" or "lru"'],
    [{ ttl: 'soon' }, 'ttl must be milliseconds'],
    [{ expireAfter: 'read' }, 'expireAfter must be "write" or "access"'],
    [{ now: 5 }, 'now must be a function'],
    [{ onRemove: true }, 'onRemove must be a function'],
    [{ codec: JSON }, 'codec must be an object with the functions encode and decode'],
    [{ keepEncoded: true }, 'keepEncoded needs a codec'],
    [{ maxBytes: 100 }, 'maxBytes needs a codec'],
  ])('refuses the options %o', async (options, message) => {
    const error = await failure(() => userStore(options));

    expect(error.code).toBe('BAD_CONFIG');
    expect(error.message).toContain(message);
  });

  it.each([
    ['get', ['emial', 'a'], 'BAD_KEY', 'Did you mean "email"?'],
    ['get', ['team', 1], 'BAD_KEY', 'Use getAll()'],
    ['peek', ['team', 1], 'BAD_KEY', 'Use peekAll()'],
    ['delete', ['id', undefined], 'BAD_KEY', 'got undefined as a value'],
    ['has', ['id', 'x'.repeat(5000)], 'LIMIT', '4 KiB'],
    ['set', [null], 'BAD_KEY', 'a row must be an object'],
    ['set', [{ login: 'user1' }], 'BAD_KEY', 'Include id in every row'],
    ['set', [{ id: 1, team: {} }], 'BAD_KEY', 'IndexedStore.team'],
    ['set', [{ id: 1, ttl: 'soon' }], 'BAD_CONFIG', 'what ttl gives must be'],
    ['setEncoded', [Buffer.from('{}')], 'BAD_CONFIG', 'setEncoded() needs a codec'],
    ['resize', [], 'BAD_CONFIG', "resize's argument must be a whole number"],
    ['setTtl', [-1], 'BAD_CONFIG', "setTtl's argument must be milliseconds"],
  ])('refuses a bad call of %s, and changes nothing (%#)', async (method, args, code, message) => {
    const { store, removed } = userStore({ ttl: (row) => row.ttl ?? '1h' });
    store.set(user(1));
    const error = await failure(() => store[method](...args));

    expect(error.code).toBe(code);
    expect(error.message).toContain(message);
    expect([...store]).toEqual([user(1)]);
    expect(removed).toEqual([]);
  });
});

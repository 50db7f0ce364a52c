import { keyValueTier } from 'keyloader';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { settle, track } from '../support/async.js';
import { range, userCache } from '../support/source.js';

beforeEach(() => vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] }));
afterEach(() => vi.useRealTimers());

async function pass(milliseconds) {
  await settle();
  await vi.advanceTimersByTimeAsync(milliseconds);
  await settle();
  await settle();
}

/** A cache on a store that can hang, fail or be slow. */
function setUp(tierOptions = {}, options = {}) {
  const texts = new Map();
  const state = { calls: 0, trouble: () => undefined };
  const verb =
    (name) =>
    async (...args) => {
      state.calls++;
      await state.trouble();
      return texts[name](...args);
    };
  const store = { get: verb('get'), set: verb('set'), delete: verb('delete') };
  const { users, source } = userCache({
    ...options,
    tier: keyValueTier(store, { prefix: 'keyloader', version: 1, ...tierOptions }),
  });
  const errors = [];
  users.on('error', (error) => errors.push(error));
  const other = () =>
    userCache({ tier: keyValueTier(texts, { prefix: 'keyloader', version: 1, ...tierOptions }) });
  return { users, source, state, errors, other };
}

const hang = () => new Promise(() => {});
const fail = () => Promise.reject(new Error('secret-host:6379 is down'));

describe('a tier in trouble', () => {
  test('a read waits for the timeout at most, and later ones not at all', async () => {
    const { users, state } = setUp();
    state.trouble = hang;
    const first = track(users.get('id', 1));
    await pass(99);
    expect(first.state).toBe('pending');
    await pass(1);
    expect(first.value).toMatchObject({ id: 1 });
    expect(await users.get('id', 2)).toMatchObject({ id: 2 });
  });

  test('a read behind a hung invalidation has still only one timeout to wait', async () => {
    const { users, state } = setUp();
    state.trouble = hang;
    const [told, read] = [track(users.invalidate('id', 1)), track(users.get('id', 1))];
    await pass(100);
    expect([told.error.code, read.state]).toEqual(['TIER', 'resolved']);
  });

  test('an outage is reported once, without the text of its cause', async () => {
    const { users, state, errors } = setUp();
    state.trouble = fail;
    await Promise.all([users.get('id', 1), users.get('login', 'user2')]);
    await pass(10_000);
    await users.get('id', 3);
    expect(errors).toMatchObject([{ code: 'TIER', cause: { message: expect.any(String) } }]);
    expect(errors[0].message).not.toContain('secret-host');
  });

  test('a hung store is not sent a call for each read or invalidation', async () => {
    const { users, state } = setUp();
    state.trouble = hang;
    users.invalidate('id', 1);
    await pass(100);
    for (const id of range(2, 20)) {
      users.invalidate('id', id);
      await users.get('id', id);
    }
    await pass(1000);
    expect(state.calls).toBe(2);
  });

  test('a store that answers too slowly stays shut out', async () => {
    const { users, state } = setUp();
    state.trouble = () => new Promise((resolve) => setTimeout(resolve, 150));
    users.get('id', 1);
    for (const id of range(2, 12)) {
      for (const _ of range(1, 10)) await pass(10);
      const read = track(users.get('id', id));
      await pass(0);
      expect(read.state).toBe('resolved');
    }
  });

  test('the tier is not read again until it has had the failed invalidation', async () => {
    const { users, source, state, other } = setUp();
    await users.get('id', 1);
    await pass(0);
    state.trouble = fail;
    source.put({ id: 1, name: 'new' });
    await expect(users.invalidate('id', 1)).rejects.toMatchObject({ code: 'TIER' });
    state.trouble = () => undefined;
    expect(await users.get('id', 1)).toMatchObject({ name: 'new' });
    await pass(1000);
    await users.get('id', 2);
    await pass(0);
    const b = other();
    await b.users.getMany('id', [1, 2]);
    expect(b.source.asked).toEqual([[1]]);
  });

  test('an invalidation succeeds as soon as the tier is back', async () => {
    const { users, state } = setUp();
    state.trouble = fail;
    await users.get('id', 1);
    state.trouble = () => undefined;
    await expect(users.invalidate('id', 1)).resolves.toBeUndefined();
  });

  test('the tier comes back although invalidations never pause', async () => {
    const { users, state } = setUp();
    state.trouble = fail;
    await users.get('id', 1);
    state.trouble = () => new Promise((resolve) => setTimeout(resolve, 10));
    const told = [];
    for (const id of range(100, 160)) {
      told.push(track(users.invalidate('id', id)));
      await pass(5);
    }
    expect(told.slice(0, 40).map(({ state }) => state)).toEqual(Array(40).fill('resolved'));
  });

  test('close says that invalidations are lost, and leaves no timer', async () => {
    const { users, state, errors } = setUp();
    state.trouble = fail;
    users.invalidate('id', 1);
    const closed = track(users.close());
    await pass(100);
    expect(closed.state).toBe('resolved');
    expect(errors.at(-1).message).toMatch(
      /closed with invalidations that the tier never confirmed/,
    );
    expect(vi.getTimerCount()).toBe(0);
  });

  test('a refresh whose source hangs falls back on the older record', async () => {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance', 'Date'] });
    const refresh = { after: [1000, 1000], batchWait: 0 };
    const { users, source } = setUp({}, { refresh, loadTimeout: 500 });
    await users.get('id', 1);
    await pass(2000);
    source.hold();
    await users.get('id', 1);
    await pass(1);
    await pass(500);
    expect(users.stats()).toMatchObject({ tierFallbacks: 1, staleServed: 1 });
  });

  test.each([
    ['throws', { encode: () => JSON.parse('secret'), decode: () => ({}) }, /stays out/],
    ['gives no bytes', { encode: () => 'secret', decode: () => ({}) }, /stays out/],
    [
      'cannot decode',
      { encode: () => Buffer.of(1), decode: () => JSON.parse('secret') },
      /decoded/,
    ],
  ])('a codec that %s fails no read, and is reported once', async (_, codec, message) => {
    const { users, errors } = setUp({ codec }, { maxEntries: 1, eviction: 'lru' });
    for (const id of [1, 2, 1, 2]) {
      expect(await users.get('id', id)).toMatchObject({ id });
      await pass(0);
    }
    expect(errors.map((error) => error.message)).toEqual([expect.stringMatching(message)]);
    expect(errors[0].message).not.toContain('secret');
  });
});

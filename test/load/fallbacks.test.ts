import { keyValueTier } from 'keyloader';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { failure, settle } from '../support/async.js';
import { elapse } from '../support/clock.js';
import { ids, postCache, user, userCache } from '../support/source.js';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

const refresh = { after: '1s', blockAfter: '5s' };
const down = new Error('down');

describe('a write that asks the source', () => {
  const rename = (row) => ({ ...row, name: 'renamed' });
  function writable(options = {}) {
    const writer = { save: vi.fn(), remove: vi.fn() };
    return { ...userCache({ writer, ...options }), writer };
  }

  it.each([
    ['update by id', (users, read) => users.update('id', 1, rename, read)],
    ['update by login', (users, read) => users.update('login', 'user1', rename, read)],
    ['remove by login', (users, read) => users.remove('login', 'user1', read)],
  ])('fails with it, and starts from no cached row: %s', async (_, write) => {
    for (const [age, read] of [
      [0, { passthrough: true }],
      [5000, {}],
    ]) {
      const { users, source, writer } = writable({ refresh });
      await users.get('id', 1);
      await elapse(age);
      source.down = down;
      expect(await failure(write(users, read))).toBe(down);
      expect([writer.save.mock.calls, writer.remove.mock.calls]).toEqual([[], []]);
    }
  });

  it('with passthrough, joins no load that read the row earlier', async () => {
    const { users, source } = writable();
    source.hold();
    users.get('id', 1);
    await settle();
    source.put({ id: 1, visits: 50 });
    const updated = users.update('id', 1, rename, { passthrough: true });
    await settle();
    source.releaseAll();
    expect((await updated).visits).toBe(50);
  });
});

describe.each([
  ['an entity', 'id', 1],
  ['a list', 'authorId', 3],
  ['a missing marker', 'id', 8],
])("the tier's copy of %s", (_, by, value) => {
  async function secondProcess(age, options = {}) {
    const shared = {
      refresh,
      missingTtl: '1m',
      tier: keyValueTier(new Map(), { prefix: 'app', version: 1 }),
    };
    const old = await postCache(shared).posts.get(by, value);
    await elapse(age);
    const { posts, source } = postCache({ ...shared, ...options });
    posts.on('error', () => {});
    source.put({ id: 1, title: 'New' });
    source.put({ id: 8, authorId: 3 });
    return { posts, source, old };
  }

  it('is served until blockAfter', async () => {
    const { posts, source, old } = await secondProcess(4999);
    expect([await posts.get(by, value), source.calls]).toEqual([old, []]);
  });

  it('is not served after it', async () => {
    const { posts, source, old } = await secondProcess(5000);
    expect(await posts.get(by, value)).not.toEqual(old);
    expect(source.asked).toEqual([[value]]);
  });

  it.each([
    ['call', () => Promise.reject(down)],
    ['value', () => [down]],
  ])('stands in after it if the %s fails', async (_, load) => {
    const { posts, old } = await secondProcess(5000, { load });
    expect(await posts.get(by, value)).toEqual(old);
    expect(posts.stats()).toMatchObject({ staleServed: 1, tierFallbacks: 1 });
  });
});

it.each([[[1, 2]], [[2, 1]]])(
  'makes one call of a miss and an entry past blockAfter: %j',
  async (asked) => {
    const { users, source } = userCache({ refresh });
    await users.get('id', 1);
    source.put({ id: 1, name: 'new' });
    await elapse(5000);
    const causes = [];
    users.on('change', ({ cause, after }) => causes.push([after.id, cause]));
    expect(ids(await users.getMany('id', asked))).toEqual(asked);
    expect(source.calls.slice(1)).toMatchObject([{ values: asked, reason: 'miss' }]);
    expect(causes.sort()).toEqual([
      [1, 'refresh'],
      [2, 'load'],
    ]);
  },
);

it('falls back for the entry and fails the miss when their shared call fails', async () => {
  const { users, source } = userCache({ refresh });
  users.on('error', () => {});
  await users.get('id', 1);
  await elapse(5000);
  source.down = down;
  expect(await users.getMany('id', [1, 2])).toEqual([user(1), down]);
});

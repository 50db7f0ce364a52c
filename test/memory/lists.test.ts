import { createCache } from 'keyloader';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { failure, settle } from '../support/async.js';
import { elapse } from '../support/clock.js';
import { ids, postCache, range } from '../support/source.js';

afterEach(() => vi.useRealTimers());

const page = (number) => ({ filter: { skip: (number - 1) * 2, first: 2 } });

describe('a list', () => {
  it('holds the instances that a read by id gives, whichever came first', async () => {
    const { posts, source } = postCache();
    const second = await posts.get('id', 2);
    const list = await posts.get('authorId', 1);
    expect(list[1]).toBe(second);
    expect(posts.resolve('id', 3)).toBe(list[2]);
    expect(posts.resolve('authorId', '1')).toBe(list);
    expect(source.calls).toHaveLength(2);
  });

  it('is never made of the rows that were loaded by another key', async () => {
    const { posts, source } = postCache();
    source.rows.delete(4);
    await posts.getMany('id', [1, 2]);
    expect(posts.peek('authorId', 1)).toBeUndefined();
    expect(ids(await posts.get('authorId', 1))).toEqual([1, 2, 3]);
  });

  it("keeps the source's order, from flat rows of several values", async () => {
    const rows = [3, 6, 1, 5, 2].map((id) => ({ id, authorId: id < 5 ? 1 : 2 }));
    const { posts } = postCache({ load: async () => rows });
    expect((await posts.getMany('authorId', [2, 9, 1])).map(ids)).toEqual([[6, 5], [], [3, 1, 2]]);
  });

  it('is cached when empty', async () => {
    const { posts, source } = postCache();
    expect(await posts.get('authorId', 9)).toEqual([]);
    expect(posts.resolve('authorId', 9)).toEqual([]);
    expect(source.calls).toHaveLength(1);
  });

  it('is kept per filter, with rows that all filters share', async () => {
    const { posts, source } = postCache();
    const [whole, second] = [
      await posts.get('authorId', 1),
      await posts.get('authorId', 1, page(2)),
    ];
    expect(ids(second)).toEqual([3, 4]);
    expect(second[0]).toBe(whole[2]);
    expect(source.calls.map((call) => call.filter)).toEqual([{}, page(2).filter]);
    expect(posts.stats().size).toBe(6);
  });

  it('cannot be changed by a caller, even with freeze: false', async () => {
    const { posts } = postCache({ freeze: false });
    for (const author of [1, 9]) {
      const list = await posts.get('authorId', author);
      expect(() => list.push({ id: 0 })).toThrow(TypeError);
    }
    expect(() => posts.peek('authorId', 1).reverse()).toThrow(TypeError);
    expect(ids(posts.peek('authorId', 1))).toEqual([1, 2, 3, 4]);
  });

  it('works for a composite key', async () => {
    const asked = [];
    const rows = range(1, 4).map((id) => ({ id, org: 1, state: id % 2 ? 'open' : 'done' }));
    const tasks = createCache({
      name: 'Task',
      scope: 'global',
      keys: { id: true, column: { fields: ['org', 'state'], unique: false } },
      load: async (values) => {
        asked.push(...values);
        return rows;
      },
    });
    const lists = await tasks.getMany('column', [['1', 'open'], { org: 1, state: 'done' }]);
    expect(lists.map(ids)).toEqual([
      [1, 3],
      [2, 4],
    ]);
    tasks.invalidateEntity({ id: 5, org: 1, state: 'open' });
    expect(tasks.peek('column', [1, 'open'])).toBeUndefined();
    expect(tasks.peek('column', [1, 'done'])).toBe(lists[1]);
    expect(asked).toHaveLength(2);
  });
});

describe('writes', () => {
  const reads = [1, 2, 3].flatMap((author) =>
    [undefined, page(1), page(2)].map((read) => [author, read]),
  );
  const readAll = (posts) => Promise.all(reads.map((read) => posts.get('authorId', ...read)));
  const truth = (source) =>
    reads.map(([author, read]) => {
      const { skip = 0, first = Infinity } = read?.filter ?? {};
      const rows = [...source.rows.values()].filter((row) => row.authorId === author);
      return rows.slice(skip, skip + first);
    });
  const remove = (posts, source) => source.rows.delete(1) && posts.invalidate('id', 1);
  const put = (method, row) => (posts, source) => posts[method](source.put(row));

  describe.each([
    ['an insert with set', put('set', { id: 8, authorId: 2 }), [2]],
    ['an insert with invalidateEntity', put('invalidateEntity', { id: 8, authorId: 2 }), [2]],
    ['a delete that is reported by its id', remove, [1, 2, 3]],
    [
      'a delete with invalidateEntity',
      (posts, source) => source.rows.delete(1) && posts.invalidateEntity({ id: 1, authorId: 1 }),
      [1],
    ],
    ['a move with set', put('set', { id: 1, authorId: 2 }), [1, 2]],
    ['a move with invalidateEntity', put('invalidateEntity', { id: 1, authorId: 2 }), [1, 2]],
  ])('%s', (_, write, concerned) => {
    it('drops the groups concerned, and of the others only the filtered lists', async () => {
      const { posts, source } = postCache();
      await readAll(posts);
      write(posts, source);
      const kept = ([author, read]) => !concerned.includes(author) && !read;
      expect(reads.filter((read) => posts.peek('authorId', ...read))).toEqual(reads.filter(kept));
      expect(await readAll(posts)).toEqual(truth(source));
    });

    it('reaches the lists in flight, and lets the other groups be cached', async () => {
      const { posts, source } = postCache();
      source.hold();
      const early = readAll(posts);
      await settle();
      write(posts, source);
      const late = readAll(posts);
      source.releaseAll();
      await early;
      expect(await late).toEqual(truth(source));
      expect(await readAll(posts)).toEqual(truth(source));
      const wholeLists = source.calls.filter((call) => call.filter.first === undefined);
      expect(
        wholeLists
          .slice(1)
          .flatMap((call) => call.values)
          .sort(),
      ).toEqual(concerned);
    });
  });

  it.each([
    ['cached', [1, 2]],
    ['not cached', [2]],
  ])('leaves page 2 unshifted when a post of page 1, which is %s, is deleted', async (_, pages) => {
    const { posts, source } = postCache();
    for (const number of pages) await posts.get('authorId', 1, page(number));
    remove(posts, source);
    expect(ids(await posts.get('authorId', 1, page(2)))).toEqual([4]);
  });

  it.each([
    ['set', (row) => row],
    ['invalidateEntity', (row) => row],
    ['invalidateEntity', ({ id, authorId }) => ({ id, authorId })],
  ])('leaves page 2 unshifted when a moved post is read back before %s', async (method, part) => {
    const { posts, source } = postCache();
    await posts.get('authorId', 1, page(2));
    const moved = source.put({ id: 1, authorId: 2 });
    await posts.get('id', 1);
    posts[method](part(moved));
    expect(ids(await posts.get('authorId', 1, page(2)))).toEqual([4]);
  });

  it.each([
    ['id', 1],
    ['title', 'Post 1'],
  ])('shows a post in its new group when its move is reported by its %s', async (by, value) => {
    const { posts, source } = postCache({
      keys: { id: true, title: true, authorId: { unique: false } },
    });
    await readAll(posts);
    source.put({ id: 1, authorId: 2 });
    posts.invalidate(by, value);
    expect(await readAll(posts)).toEqual(truth(source));
  });

  it.each([true, false])(
    'shows an insert that is reported by its id (immutable: %s)',
    async (immutable) => {
      const { posts, source } = postCache({
        keys: { id: true, authorId: { unique: false, immutable } },
      });
      await readAll(posts);
      source.put({ id: 8, authorId: 3 });
      posts.invalidate('id', 8);
      expect(await readAll(posts)).toEqual(truth(source));
    },
  );

  it("shows an insert that is reported by another key's group", async () => {
    const keys = { id: true, authorId: { unique: false }, blogId: { unique: false } };
    const { posts, source } = postCache({ keys });
    await readAll(posts);
    source.put({ id: 8, authorId: 3, blogId: 1 });
    posts.invalidate('blogId', 1);
    expect(await readAll(posts)).toEqual(truth(source));
  });

  it('leaves page 2 unshifted when a moved post is read back in its new list', async () => {
    const { posts, source } = postCache();
    await posts.get('authorId', 1, page(2));
    const moved = source.put({ id: 1, authorId: 2 });
    await posts.get('authorId', 2);
    posts.invalidateEntity(moved);
    expect(ids(await posts.get('authorId', 1, page(2)))).toEqual([4]);
  });

  it("keeps the other groups' pages when an edit names the old group", async () => {
    const { posts, source } = postCache();
    await posts.get('authorId', 2, page(1));
    posts.set(source.put({ id: 1, title: 'Edited' }), { before: { authorId: 1 } });
    expect(ids(posts.peek('authorId', 2, page(1)))).toEqual([5, 6]);
  });

  it("does not take one tenant's row for a witness of another's old group", async () => {
    const { posts, source } = postCache({ scope: (context) => context });
    await posts.set({ id: 1, authorId: 3 }, { context: 'a' });
    await posts.get('authorId', 1, { ...page(2), context: 'b' });
    remove(posts, source);
    expect(ids(await posts.get('authorId', 1, { ...page(2), context: 'b' }))).toEqual([4]);
  });

  it("drops a group's lists and rows when its own key value is invalidated", async () => {
    const { posts } = postCache();
    await readAll(posts);
    posts.invalidate('authorId', 1);
    expect(posts.peek('authorId', 1, page(2))).toBeUndefined();
    expect(range(1, 7).filter((id) => posts.peek('id', id))).toEqual([5, 6, 7]);
  });

  it("drops all of a key's lists for a row that lacks its field", async () => {
    const { posts } = postCache();
    await readAll(posts);
    posts.invalidateEntity({ id: 8 });
    expect(reads.filter((read) => posts.peek('authorId', ...read))).toEqual([]);
  });
});

describe('one array per value, as for a join table', () => {
  function joined(extra = {}) {
    const members = { red: [1, 2, 3], blue: [3, 1] };
    const { posts: users } = postCache({
      keys: { id: true, team: { unique: false } },
      load: async (teams, { filter: { skip = 0, first = 9 } }) =>
        teams.map((team) =>
          members[team]?.slice(skip, skip + first).map((id) => ({ id, ...extra })),
        ),
    });
    return { users, members };
  }

  it('takes the arrays by position, shares their rows, and reads no array as no rows', async () => {
    const { users } = joined();
    const [red, blue, none] = await users.getMany('team', ['red', 'blue', 'none']);
    expect([red, blue, none].map(ids)).toEqual([[1, 2, 3], [3, 1], []]);
    expect(red[0]).toBe(blue[1]);
  });

  it('drops every list for a row that is reported by its id, which may have joined any', async () => {
    const { users } = joined();
    await users.getMany('team', ['red', 'blue']);
    users.invalidate('id', 2);
    expect([users.peek('team', 'red'), users.peek('team', 'blue')]).toEqual([undefined, undefined]);
  });

  it.each([
    ['invalidate', (users) => users.invalidate('id', 1)],
    ['set', (users) => users.set({ id: 1, team: 'home' })],
  ])('leaves no page shifted by %s when rows name another group', async (_, write) => {
    const { users, members } = joined({ team: 'home' });
    for (const number of [1, 2]) await users.get('team', 'red', page(number));
    members.red.shift();
    write(users);
    expect(users.peek('team', 'red', page(1))).toBeUndefined();
    expect(await users.get('team', 'red', page(2))).toEqual([]);
  });

  it("fails one value's list for an Error in its place", async () => {
    const denied = new Error('denied');
    const { posts } = postCache({ load: async () => [[{ id: 1 }], denied] });
    expect(await posts.getMany('authorId', [1, 2])).toEqual([[{ id: 1 }], denied]);
  });
});

describe.each(['lru', 's3-fifo'])('capacity under %s', (eviction) => {
  it.each([1, 3, 4, 5])('gives a list of four whole every time, with room for %i', async (room) => {
    const { posts } = postCache({ maxEntries: room, eviction });
    for (const _ of range(1, 3)) {
      expect(ids(await posts.get('authorId', 1))).toEqual([1, 2, 3, 4]);
      expect(posts.stats().size).toBeLessThanOrEqual(room);
    }
  });

  it('drops a list with its evicted member', async () => {
    const { posts } = postCache({ maxEntries: 5, eviction });
    await posts.get('authorId', 1);
    expect(posts.peek('authorId', 1)).toHaveLength(4);
    await posts.get('id', 7);
    expect(posts.peek('authorId', 1)).toBeUndefined();
    expect(ids(await posts.get('authorId', 1))).toEqual([1, 2, 3, 4]);
  });
});

describe('age', () => {
  it('refreshes lists, each with its own filter, and keeps an unchanged one', async () => {
    vi.useFakeTimers();
    const { posts, source } = postCache({ refresh: { after: '10s' } });
    const [, unchanged] = await posts.getMany('authorId', [3, 2], page(1));
    source.put({ id: 8, authorId: 3 });
    await elapse(11_000);
    expect(ids(posts.resolve('authorId', 3, page(1)))).toEqual([7]);
    posts.resolve('authorId', 2, page(1));
    await elapse(50);
    expect(source.calls.slice(1)).toMatchObject([
      { values: [3, 2], ...page(1), reason: 'refresh' },
    ]);
    expect(ids(posts.peek('authorId', 3, page(1)))).toEqual([7, 8]);
    expect(posts.peek('authorId', 2, page(1))).toBe(unchanged);
  });

  it('is renewed by a slow source that gives the same objects again', async () => {
    vi.useFakeTimers();
    const rows = [{ id: 1, authorId: 1 }];
    const load = () => new Promise((resolve) => setTimeout(resolve, 1500, rows));
    const { posts } = postCache({ ttl: '10s', refresh: { after: '3s' }, load });
    posts.get('authorId', 1);
    await elapse(1500);
    for (const _ of range(1, 30)) {
      await elapse(1000);
      expect(posts.resolve('authorId', 1)).toEqual(rows);
    }
  });

  it("shows a member's reloaded row, and goes when a reload finds it moved", async () => {
    const { posts, source } = postCache();
    await posts.getMany('authorId', [1, 2]);
    source.put({ id: 1, title: 'Edited' });
    const edited = await posts.get('id', 1, { passthrough: true });
    expect(posts.peek('authorId', 1)[0]).toBe(edited);
    source.put({ id: 1, authorId: 2 });
    await posts.get('id', 1, { passthrough: true });
    expect([posts.peek('authorId', 1), posts.peek('authorId', 2)]).toEqual([undefined, undefined]);
  });

  it('expires with its shortest-lived member', async () => {
    vi.useFakeTimers();
    const { posts } = postCache({ ttl: (post) => post.id * 1000 });
    await posts.get('authorId', 1);
    await elapse(1000);
    expect(posts.peek('authorId', 1)).toBeUndefined();
    expect(posts.peek('id', 2)).toBeDefined();
  });

  it("keeps its members alive under expireAfter: 'access'", async () => {
    vi.useFakeTimers();
    const { posts } = postCache({ ttl: '1s', expireAfter: 'access' });
    const list = await posts.get('authorId', 1);
    for (const _ of range(1, 3)) {
      await elapse(900);
      expect(posts.resolve('authorId', 1)).toBe(list);
    }
  });
});

it('refuses a filter on a unique key', async () => {
  const error = await failure(postCache().posts.get('id', 1, page(1)));
  expect(error).toMatchObject({ code: 'BAD_KEY', message: expect.stringMatching(/Post.id.*args/) });
});

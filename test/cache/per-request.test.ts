import { EventEmitter } from 'node:events';
import { createCache, createLoaders } from 'keyloader';
import DataLoader from 'keyloader/dataloader';
import { describe, expect, it, onTestFinished } from 'vitest';
import { collectGarbage, failure, settle } from '../support/async.js';
import { ModelTier } from '../support/model-tier.js';
import { TestSource } from '../support/source.js';

/** Its columns lie where neither a spread nor freezing reaches them. */
class Post {
  #row;
  constructor(row) {
    this.#row = row;
  }
  get row() {
    return this.#row;
  }
}

class Point {
  constructor(x, near) {
    Object.assign(this, { x, near });
  }
  twice() {
    return this.x * 2;
  }
}

class Money {
  #cents = 5;
  toString() {
    return `${this.#cents}c`;
  }
}

const MODEL = {
  toRow(post) {
    if (post instanceof Post) return post.row;
    throw new Error('No post');
  },
  fromRow: (row) => new Post(row),
};
const request = (more = {}) => ({ context: more });

function cacheOf(options) {
  const cache = createCache({ name: 'Post', scope: 'global', ...options });
  onTestFinished(() => cache.close());
  return cache;
}

/** Posts 1 and 2 are by author 1, and post 3 by author 2. */
function blog(options = {}) {
  const source = new TestSource(
    [1, 1, 2].map((authorId, at) => ({ id: at + 1, slug: `p${at + 1}`, authorId, title: 'Old' })),
  );
  const load = async (...call) => (await source.load(...call)).map(MODEL.fromRow);
  const pageInfo = { hasNextPage: false };
  const posts = cacheOf({
    keys: { id: true, slug: true, authorId: { unique: false } },
    load,
    connections: {
      page: {
        per: 'authorId',
        load: async (values, call) => {
          const nodes = await load(values, { ...call, by: 'authorId' });
          return [{ nodes, edges: nodes.map((node) => ({ node })), pageInfo }];
        },
      },
    },
    aggregates: { stats: { per: 'authorId', load: (ids) => ids.map(() => ({ days: [1] })) } },
    perRequest: MODEL,
    ...options,
  });
  return { posts, source, pageInfo };
}

describe("a request's own objects", () => {
  it('are the same by every key and face, until the row changes', async () => {
    const { posts, source } = blog();
    const read = request();
    const mine = await posts.get('id', 1, read);
    const page = await posts.get('page', 1, read);
    const shared = { cache: posts, by: 'slug', ...read };
    const others = [
      posts.peek('slug', 'p1', read),
      posts.resolve('id', '1', read),
      (await posts.getMany('id', [2, 1], read))[1],
      (await posts.get('authorId', 1, read))[0],
      page.nodes[0],
      page.edges[0].node,
      await createLoaders(posts, read).id.load(1),
      await new DataLoader(async () => [], { shared }).load('p1'),
    ];
    for (const other of others) expect(other).toBe(mine);

    source.put({ id: 1, title: 'New' });
    await posts.invalidate('id', 1);
    const [changed, unchanged] = await posts.get('authorId', 1, read);
    expect([mine.row.title, changed.row.title]).toEqual(['Old', 'New']);
    expect(unchanged).toBe(page.nodes[1]);
  });

  it('take changes that nobody else sees, also among requests that share a load', async () => {
    const { posts, pageInfo } = blog({ audit: { share: 1, grace: 0 } });
    const errors = [];
    posts.on('error', (error) => errors.push(error));
    const all = (read) =>
      Promise.all(['authorId', 'page', 'stats'].map((by) => posts.get(by, 1, read)));
    const [[list, page, stats], joined] = await Promise.all([all(request()), all(request())]);
    list.pop().row.title = 'Mine';
    page.pageInfo.hasNextPage = true;
    page.edges.pop();
    stats.days.push(2);
    for (const [list, page, stats] of [joined, await all(request()), await all()]) {
      expect(list.map(({ row }) => row.title)).toEqual(['Old', 'Old']);
      expect([page.edges.length, page.pageInfo, stats]).toEqual([2, pageInfo, { days: [1] }]);
    }
    expect([pageInfo.hasNextPage, Object.isFrozen(pageInfo)]).toEqual([false, false]);
    await posts.close();
    expect([posts.stats().audits > 0, errors]).toEqual([true, []]);
  });

  it.each([
    ['it is evicted', { maxEntries: 1 }],
    ['the request bypasses the cache', { bypass: () => true }],
  ])('stay the same if %s', async (_, options) => {
    const { posts } = blog(options);
    const read = request();
    const mine = await posts.get('id', 1, read);
    await posts.get('id', 2, read);
    expect(await posts.get('slug', 'p1', read)).toBe(mine);
  });

  it('stay the same if a row with an instance in it is loaded again', async () => {
    let x = 1;
    const load = () => [{ id: 1, at: new Point(x) }];
    const posts = cacheOf({ keys: { id: true }, load, perRequest: 'copy', bypass: () => true });
    const read = request();
    expect(await posts.get('id', 1, read)).toBe(await posts.get('id', 1, read));
    x = 2;
    expect((await posts.get('id', 1, read)).at.x).toBe(2);
  });

  it('are apart for each scope and argument set, and outlast a reload in each', async () => {
    const { posts } = blog({ scope: ({ tenant }) => tenant });
    const context = { tenant: 'a' };
    const get = (locale) => posts.get('id', 1, { context, args: { locale } });
    const [english, french] = [await get('en'), await get('fr')];
    await posts.invalidateAll();
    expect(await get('en')).toBe(english);
    expect(await get('fr')).toBe(french);
    context.tenant = 'b';
    expect(await get('en')).not.toBe(english);
  });

  it('outlast a refresh that finds no change, which does not take their changes', async () => {
    let now = 0;
    const { posts, source } = blog({ now: () => now, ttl: 1000, refresh: { after: 100 } });
    const read = request();
    const mine = await posts.get('id', 1, read);
    mine.row.title = 'Mine';
    now = 500;
    await posts.get('id', 1, read);
    await expect.poll(() => source.calls.length).toBe(2);
    await settle();
    expect(await posts.get('id', 1, read)).toBe(mine);
    expect(posts.peek('id', 1).row.title).toBe('Old');
  });

  it("lose their changes by a loader's clear", async () => {
    const { id } = createLoaders(blog().posts, request());
    (await id.load(1)).row.title = 'Mine';
    expect((await id.clear(1).load(1)).row.title).toBe('Old');
  });

  it('are made from the rows of a tier', async () => {
    const store = new ModelTier();
    const [first, second] = [1, 2].map(() => blog({ tier: store.connect() }));
    (await first.posts.get('id', 1, request())).row.title = 'Mine';
    await first.posts.close();
    expect([(await second.posts.get('id', 1)).row.title, second.source.calls]).toEqual(['Old', []]);
  });

  it('are not what a batch function reads', async () => {
    const { posts } = blog();
    const title = (ids, { context }) =>
      Promise.all(ids.map(async (id) => (await posts.get('id', id, { context })).row.title));
    const read = request();
    (await posts.get('id', 1, read)).row.title = 'Mine';
    expect(await cacheOf({ load: { title } }).get('title', 1, read)).toBe('Old');
  });

  it('are not stored if a batch function gives one, as from an identity map', async () => {
    const { posts } = blog();
    const read = request();
    const mine = await posts.get('id', 1, read);
    mine.row.title = 'Mine';
    const shared = { cache: posts, by: 'authorId', ...read };
    expect(await new DataLoader(async () => [[mine]], { shared }).load(1)).toHaveLength(1);
    expect([posts.peek('id', 1).row.title, posts.peek('authorId', 1)]).toEqual(['Old', undefined]);
  });

  it('go with their context', { tags: ['slow'] }, async () => {
    const { posts, source } = blog();
    const use = async () => {
      const read = request();
      const own = [await posts.get('id', 1, read), await posts.get('page', 1, read)];
      return [read.context, ...own].map((each) => new WeakRef(each));
    };
    const refs = await use();
    source.calls = [];
    await collectGarbage();
    expect(refs.map((ref) => ref.deref())).toEqual([undefined, undefined, undefined]);
  });
});

describe('a copy', () => {
  const copying = (row) => cacheOf({ keys: { id: true }, load: () => [row], perRequest: 'copy' });
  const make = () => {
    const row = {
      ...JSON.parse('{ "id": 1, "__proto__": { "admin": false } }'),
      day: new Date(5),
      map: new Map([['a', { n: 1 }]]),
      set: new Set([1]),
      bytes: Buffer.from([1]),
      point: new Point(1, new Point(2, [3])),
    };
    return Object.assign(row, { self: row });
  };
  const change = (row) => {
    Object.getOwnPropertyDescriptor(row, '__proto__').value.admin = true;
    row.day.setTime(6);
    row.map.get('a').n++;
    row.set.add(2);
    row.bytes[0]++;
    row.point.near.x++;
    row.point.near.near.push(4);
  };

  it("shares nothing with another, nor with the batch function's row", async () => {
    const given = make();
    const posts = copying(given);
    const mine = await posts.get('id', 1, request());
    change(mine);
    change(given);
    expect(mine).toEqual(given);
    const theirs = await posts.get('id', 1, request());
    expect(theirs).toStrictEqual(make());
    expect([theirs.self === theirs, theirs.point.twice(), theirs.admin]).toEqual([
      true,
      2,
      undefined,
    ]);
  });

  it('shares a frozen constant, and a value that has private fields', async () => {
    const row = { id: 1, origin: Object.freeze(new Point(0)), price: new Money() };
    const mine = await copying(row).get('id', 1);
    expect(mine.origin).toBe(row.origin);
    expect(String(mine.price)).toBe('5c');
  });

  it.each([
    ['private fields', new Post({})],
    ['a connection', new Point(1, new EventEmitter())],
    ['a lazy relation', Object.defineProperty(new Money(), 'owner', { get() {} })],
    ['a bound function', new Point(() => 1)],
    [
      'a save method',
      new (class Active {
        save() {}
      })(),
    ],
  ])('is refused of an instance with %s, as a row or in one', async (_, instance) => {
    for (const row of [{ id: 1, instance }, Object.assign(instance, { id: 1 })])
      await expect(copying(row).get('id', 1)).rejects.toThrow(/cannot copy an instance .*toRow/);
    expect(Object.isFrozen(instance)).toBe(false);
  });
});

describe('a write', () => {
  const titles = async (posts, authorId) =>
    (await posts.get('authorId', authorId)).map(({ row }) => row.title);

  it.each(['set', 'invalidateEntity'])(
    'by %s reaches both groups of a moved row',
    async (method) => {
      const { posts, source } = blog();
      const mine = await posts.get('id', 3, request());
      for (const [authorId, before] of [
        [1, new Post({ ...mine.row })],
        [2, mine],
      ]) {
        // With no cached row, only the report says where it was.
        await posts.invalidateAll();
        await Promise.all([1, 2].map((id) => posts.get('stats', id)));
        source.put(Object.assign(mine.row, { authorId }));
        await posts[method](mine, { before });
        expect([1, 2].map((id) => posts.peek('stats', id))).toEqual([undefined, undefined]);
      }
    },
  );

  it('by set keeps the object as it is then', async () => {
    const { posts } = blog();
    const post = new Post({ id: 9, slug: 'p9', authorId: 3, tags: [] });
    await posts.set(post);
    post.row.tags.push('later');
    expect(posts.peek('id', 9).row.tags).toEqual([]);
  });

  it.each([
    ['through', {}],
    ['behind', { behind: {} }],
  ])('%s takes and gives instances, and its writer gets rows', async (_, mode) => {
    const writer = {
      ...mode,
      save: (rows) => rows.map((row) => new Post(source.put(row))),
      remove: (ids) => void source.rows.delete(ids[0]),
    };
    const { posts, source } = blog({ writer });
    const read = request();
    const mine = await posts.get('id', 1, read);
    mine.row.title = 'Saved';
    const saving = posts.save(mine, read);
    mine.row.title = 'Unsaved';
    expect(await saving).toBe(await posts.get('id', 1, read));
    (await saving).row.title = 'Unsaved';
    const updated = await posts.update(
      'slug',
      'p1',
      (post) => {
        post.row.title += '!';
        return post;
      },
      read,
    );
    updated.row.title = 'Unsaved';
    await posts.remove('slug', 'p2', read);
    expect(await titles(posts, 1)).toEqual(['Saved!']);
    await posts.flush();
    expect([...source.rows.values()].map(({ title }) => title)).toEqual(['Saved!', 'Old']);
  });

  it('is reported by a plain object with some columns', async () => {
    const { posts } = blog();
    await posts.getMany('id', [1, 2]);
    await posts.invalidateEntity({ id: 1 });
    expect([1, 2].map((id) => posts.peek('id', id)?.row.id)).toEqual([undefined, 2]);
  });

  it.each(['set', 'invalidateEntity'])('by %s is not lost if toRow throws', async (method) => {
    const { posts } = blog();
    posts.on('error', () => {});
    await posts.get('id', 1);
    // Its id need not be the row's.
    const unknown = Object.assign(new Point(), { id: 'UG9zdDox' });
    expect(() => posts[method](unknown)).toThrow('perRequest.toRow threw: No post');
    expect(posts.peek('id', 1)).toBeUndefined();
  });
});

describe('a faulty conversion', () => {
  const boom = () => {
    throw new Error('Boom');
  };
  const faults = [
    [boom, 'threw: Boom'],
    [async () => boom(), 'gave '],
    [() => undefined, 'gave undefined'],
    [() => [], 'gave an array'],
  ];

  it.each(faults)(
    'from a row fails only that value, on a miss and a hit: %#',
    async (fault, says) => {
      const fromRow = (row) => (row.id === 2 ? fault() : new Post(row));
      const { posts, source } = blog({ perRequest: { ...MODEL, fromRow } });
      for (const read of [request(), request()]) {
        const [good, bad] = await posts.getMany('id', [1, 2], read);
        expect([good.row.id, bad.code]).toEqual([1, 'BAD_CONFIG']);
        expect(bad.message).toContain(`Post: perRequest.fromRow ${says}`);
      }
      expect(source.calls).toHaveLength(1);
    },
  );

  it.each(faults)('to a row fails only that value: %#', async (fault, says) => {
    const toRow = (post) => (post.x === 2 ? fault() : { ...post });
    const load = (ids) => ids.map((id) => Object.assign(new Point(id), { id }));
    const posts = cacheOf({ keys: { id: true }, load, perRequest: { ...MODEL, toRow } });
    const [good, bad] = await posts.getMany('id', [1, 2]);
    expect(good.row.id).toBe(1);
    expect(bad.message).toContain(`Post: perRequest.toRow ${says}`);
  });

  it('that gives two requests one object is refused', async () => {
    const only = new Post({});
    const { posts } = blog({ perRequest: { ...MODEL, fromRow: () => only } });
    await posts.get('id', 1, request());
    expect((await failure(posts.get('id', 1, request()))).message).toContain('identity map');
  });
});

describe('a cache with no keys', () => {
  it.each([{ ttl: 0 }, { bypass: () => true }, { maxEntries: 1 }])(
    "keeps a request's object while its answer comes back unchanged, with %o",
    async (options) => {
      let title = 'Old';
      const rows = (ids) => ids.map(() => ({ title }));
      const cache = cacheOf({ perRequest: 'copy', load: { post: rows, other: rows }, ...options });
      const read = request();
      const mine = await cache.get('post', 1, read);
      const others = [await cache.get('post', 2, read), await cache.get('other', 1, read)];
      expect(others.includes(mine)).toBe(false);
      expect(await cache.get('post', 1, read)).toBe(mine);
      title = 'New';
      await cache.invalidate('post', 1);
      expect(await cache.get('post', 1, read)).toEqual({ title: 'New' });
    },
  );

  it('copies what an array has beside its items', async () => {
    const page = () => [Object.assign([{ id: 1 }], { pageInfo: { total: 9 } })];
    const cache = cacheOf({ perRequest: 'copy', load: { page } });
    (await cache.get('page', 1, request())).pageInfo.total++;
    expect((await cache.get('page', 1, request())).pageInfo).toEqual({ total: 9 });
  });

  const answering = (result, options) => cacheOf({ load: { it: () => [result] }, ...options });

  it("takes a model's instance for that of a subclass with its name, as a scope is", async () => {
    const scoped = { Post: class extends Post {} };
    const read = answering(new scoped.Post({ id: 1 }), { perRequest: MODEL }).get(
      'it',
      1,
      request(),
    );
    expect((await read).row).toEqual({ id: 1 });
  });

  it('refuses a fromRow that makes one model of all', async () => {
    const perRequest = { toRow: (it) => ({ ...it }), fromRow: (row) => new Post(row) };
    const read = answering(new Point(1), { perRequest }).get('it', 1, request());
    expect((await failure(read)).message).toMatch(
      /fromRow gave an instance of Post for an instance of Point/,
    );
  });

  it("stores no result that holds a request's own object, at any depth", async () => {
    const users = cacheOf({
      keys: { id: true },
      load: () => [{ id: 1, name: 'Ada' }],
      perRequest: 'copy',
    });
    const answers = cacheOf({ perRequest: 'copy' });
    const cardOf = async (name?) => {
      const context = {};
      const user = await users.get('id', 1, { context });
      user.name = name ?? user.name;
      const shared = { cache: answers, by: 'card', context };
      const cards = (keys) => Promise.resolve(keys.map((each) => ({ users: [each] })));
      return new DataLoader(cards, { shared, cacheKeyFn: ({ id }) => id }).load(user);
    };
    expect((await cardOf('Unsaved')).users[0].name).toBe('Unsaved');
    expect((await cardOf()).users[0].name).toBe('Ada');
  });

  it.each([undefined, 'copy'])(
    'refuses a function inside an instance, with perRequest: %s',
    async (perRequest) => {
      const read = answering(new Point(1, { viewer: () => 'ada' }), { perRequest }).get('it', 1);
      expect((await failure(read)).message).toMatch(/gave a function as "viewer"/);
    },
  );

  it('converts the objects of a result, and gives each request its own', async () => {
    const result = [new Post({ id: 1 }), [new Post({ id: 2 })], null, 3, new Date(4)];
    const answers = answering(result, { perRequest: MODEL });
    const read = request();
    const mine = await answers.get('it', 1, read);
    mine[1][0].row.id = 0;
    mine[4].setTime(0);
    expect(await answers.get('it', 1, read)).toBe(mine);
    const [first, [second], ...rest] = await answers.get('it', 1, request());
    expect([first.row.id, second.row.id, ...rest]).toEqual([1, 2, null, 3, new Date(4)]);
  });

  it.each([
    ['private fields', new Post({})],
    [
      'a method named next',
      new (class extends Post {
        next() {}
      })({}),
    ],
    ['a relation', new Point(1, [new Point(2)])],
  ])('refuses to share an instance with %s, unless freeze is off', async (_, instance) => {
    const result = { rows: [instance] };
    await expect(answering(result).get('it', 1)).rejects.toThrow(/another's changes.*perRequest/);
    expect(await answering(result, { freeze: false }).get('it', 1)).toBe(result);
  });

  it('shares values, and instances that freezing makes safe', async () => {
    const [price, point] = await answering([new Money(), new Point(1, [2])]).get('it', 1);
    expect([String(price), point.twice(), Object.isFrozen(point.near)]).toEqual(['5c', 2, true]);
  });
});

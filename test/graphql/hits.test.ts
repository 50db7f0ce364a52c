import { execute, parse } from 'graphql';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { settle } from '../support/async.js';
import { elapse } from '../support/clock.js';
import { blog, errorsOf } from '../support/graphql.js';

const SDL = `
  type Author {
    user: User @cacheLoad(from: "id")
    posts: [Post!]! @cacheLoad(by: "authorId", from: "id")
    score: Int! @cacheLoad(type: "Post", by: "score", from: "id")
  }
  extend type Query { author(id: Float!): Author }`;

const FIELDS = ['user { id }', 'posts { id }', 'score'];

afterEach(() => vi.useRealTimers());

describe.each([
  ['no signal', undefined],
  ['a signal', (context) => context.signal],
])('a field with no arguments, and %s,', (_, signal) => {
  /** Author 2, whose posts are 5 and 6, is cached in all three fields. */
  async function warmed({ score = 0, Post = {}, defaults = {} } = {}) {
    vi.useFakeTimers();
    const scores = vi.fn(async (ids) => ids.map(() => score));
    const parts = blog({
      sdl: SDL,
      resolvers: { Query: { author: (_, { id }) => ({ id }) } },
      types: { Post: { aggregates: { score: { per: 'authorId', load: scores } }, ...Post } },
      defaults: { ttl: '1m', ...defaults },
      signal,
    });
    const run = (fields, { id = 2, context = {} } = {}) =>
      execute({
        schema: parts.schema,
        document: parse(`{ author(id: ${id}) { ${fields} } }`),
        contextValue: context,
      });
    for (const field of FIELDS) await run(field);
    await settle();
    return { ...parts, scores, run };
  }

  it('gives a row, a list and a count of 0 at once, and counts each hit once', async () => {
    const { run, cache } = await warmed();
    expect(run(FIELDS.join(' '))).toEqual({
      data: { author: { user: { id: '2' }, posts: [{ id: '5' }, { id: '6' }], score: 0 } },
    });
    expect([cache.type('User').stats().hits, cache.type('Post').stats().hits]).toEqual([1, 2]);
  });

  it('fails through a promise for a cached null that the schema does not allow', async () => {
    const { run, scores, cache } = await warmed({ score: null });
    const response = run('score');
    expect(response).toBeInstanceOf(Promise);
    expect(errorsOf(await response)).toEqual([expect.stringContaining('non-nullable')]);
    expect([scores.mock.calls.length, cache.type('Post').stats().hits]).toEqual([1, 1]);
  });

  it("shows a member's latest row", async () => {
    const { run, posts, cache } = await warmed();
    posts.put({ id: 5, title: 'Edited' });
    await cache.type('Post').get('id', 5, { passthrough: true });
    await settle();
    expect(run('posts { title }').data.author.posts[0].title).toBe('Edited');
  });

  it('gives no list whose member has expired before it', async () => {
    const ttl = ({ title }) => (title === 'Brief' ? 5000 : 60_000);
    const { run, posts, cache } = await warmed({ Post: { ttl } });
    posts.put({ id: 5, title: 'Brief' });
    await cache.type('Post').get('id', 5, { passthrough: true });
    posts.put({ id: 5, title: 'Later' });
    await elapse(5000);
    expect((await run('posts { title }')).data.author.posts[0].title).toBe('Later');
  });

  it.each(FIELDS)('loads %s again once it has expired', async (field) => {
    const { run } = await warmed();
    await elapse(59_999);
    expect(run(field)).not.toBeInstanceOf(Promise);
    await elapse(1);
    const response = run(field);
    expect(response).toBeInstanceOf(Promise);
    await response;
  });

  it('has a list and a count refreshed once they are old', async () => {
    const { run, posts, scores } = await warmed({ defaults: { refresh: { after: '10s' } } });
    await elapse(20_000);
    expect(run('posts { id } score')).not.toBeInstanceOf(Promise);
    await elapse(100);
    expect([posts.calls.length, scores.mock.calls.length]).toEqual([2, 2]);
  });

  it('counts a hit on a list as a use of it and of its rows', async () => {
    const { run, cache } = await warmed({ Post: { maxEntries: 5, eviction: 'lru' } });
    const posts = cache.type('Post');
    await posts.get('id', 1);
    await run('posts { id }');
    await posts.getMany('id', [2, 3]);
    expect([posts.peek('authorId', 2)?.length, posts.peek('id', 1)]).toEqual([2, undefined]);
  });

  it.each([2.5, 2 ** 32 + 2, -2])('does not take %s for the cached 2', async (id) => {
    const { run } = await warmed();
    expect((await run('user { id } posts { id }', { id })).data.author).toEqual({
      user: null,
      posts: [],
    });
  });

  it("is not held by another request's miss", async () => {
    const { run, cache } = await warmed();
    const missing = run('user { team { id } } score');
    expect(run('score')).toEqual({ data: { author: { score: 0 } } });
    expect((await missing).data.author).toEqual({ user: { team: { id: '2' } }, score: 0 });
    expect(cache.type('Post').stats().hits).toBe(2);
  });

  if (signal === undefined) return;

  it.each(FIELDS)('refuses a cached %s once that has aborted', async (field) => {
    const { run } = await warmed();
    const context = { signal: AbortSignal.abort(new Error('gone')) };
    expect(errorsOf(await run(field, { context }))).toEqual([expect.stringContaining('gone')]);
  });
});

describe.each([
  ['a cache', {}],
  ['an audited cache', { audit: 1e-9 }],
])('a list of values, in %s,', (_, options) => {
  /** Posts 5 and 6 are cached, and 5 has half of its minute left. */
  async function warmed(Post = {}) {
    vi.useFakeTimers();
    const parts = blog({
      sdl: `
        type Pick {
          post: Post @cacheLoad(from: "id")
          posts: [Post]! @cacheLoad(from: "ids")
        }
        extend type Query { pick: Pick }`,
      types: { Post },
      defaults: { ttl: '1m', ...options },
    });
    const run = (pick, field = 'posts') =>
      execute({
        schema: parts.schema,
        document: parse(`{ pick { ${field} { id } } }`),
        rootValue: { pick },
      });
    await run({ id: 5 }, 'post');
    await elapse(30_000);
    await run({ ids: [6] });
    await settle();
    return { ...parts, run, cached: parts.cache.type('Post') };
  }
  const idsIn = ({ data }) => data.pick.posts.map((post) => post?.id);

  it('gives its hits at once, in order, and counts each', async () => {
    const { run, cached } = await warmed();
    expect(idsIn(run({ ids: Object.freeze([6, '5', 6]) }))).toEqual(['6', '5', '6']);
    expect(cached.stats().hits).toBe(3);
  });

  it('answers beside values that miss, and counts each value once', async () => {
    const { run, cached } = await warmed();
    const response = await run({ ids: [5, null, 1, 6n, -1, true] });
    expect(idsIn(response)).toEqual(['5', undefined, '1', '6', undefined, undefined]);
    expect(cached.stats()).toMatchObject({ hits: 2, misses: 2 + 3 });
  });

  it('loads again the one that has expired', async () => {
    const { run, cached } = await warmed();
    await elapse(30_000);
    expect(idsIn(await run({ ids: [5, 6] }))).toEqual(['5', '6']);
    expect(cached.stats()).toMatchObject({ hits: 1, misses: 2 + 1 });
  });

  it.each(['post', 'posts'])('ends the life of a count that read %s by a query', async (field) => {
    const load = vi.fn(async () => [Object.keys(await run({ id: 5, ids: [5] }, field)).length]);
    const { run, cached } = await warmed({ aggregates: { score: { per: 'authorId', load } } });
    await cached.get('score', 2);
    await elapse(29_999);
    await cached.get('score', 2);
    expect(load).toHaveBeenCalledTimes(1);
    await elapse(1);
    await cached.get('score', 2);
    expect(load).toHaveBeenCalledTimes(2);
  });
});

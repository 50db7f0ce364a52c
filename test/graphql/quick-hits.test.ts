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

// With a signal, a hit takes another way through the resolver.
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

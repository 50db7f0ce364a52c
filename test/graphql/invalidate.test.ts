import { defaultFieldResolver, graphql } from 'graphql';
import { keyValueTier } from 'keyloader';
import { describe, expect, it, vi } from 'vitest';
import { gate, settle, track } from '../support/async.js';
import { errorsOf, withMutation } from '../support/graphql.js';

describe('by the result', () => {
  it('shows the change in the payload, and frees the old key value', async () => {
    const { query, users, cached } = await withMutation(': User @cacheInvalidate', () =>
      users.put({ id: 1, login: 'ada' }),
    );
    await query('{ user(id: 1) { posts { author { login } } } }');
    const { data } = await query('mutation { change { posts(first: 1) { author { login } } } }');
    expect(data.change.posts).toEqual([{ author: { login: 'ada' } }]);
    expect((await query('{ user(login: "user1") { id } }')).data.user).toBeNull();
    expect(cached()).toEqual([1, 2, 3]);
  });

  it('drops the lists and the missing marker that a new row belongs in', async () => {
    const { query, posts } = await withMutation(
      ': Post @cacheInvalidate',
      () => posts.put({ id: 8, authorId: 3 }),
      { defaults: { missingTtl: '1m' } },
    );
    const source = '{ posts(ids: [8]) { id } user(id: 3) { posts(first: 5) { id } } }';
    expect((await query(source)).data).toEqual({ posts: [null], user: { posts: [{ id: '7' }] } });
    await query('mutation { change { id } }');
    expect((await query(source)).data).toEqual({
      posts: [{ id: '8' }],
      user: { posts: [{ id: '7' }, { id: '8' }] },
    });
  });

  it.each([
    ['a partial row', { id: 2 }, [1, 3]],
    ['null', null, [1, 2, 3]],
    ['nothing', undefined, [1, 2, 3]],
    ['an Error', Object.assign(new Error('refused'), { id: 2 }), []],
  ])('takes %s', async (_name, result, left) => {
    const { query, cached, reported } = await withMutation(': User @cacheInvalidate', () => result);
    const response = await query('mutation { change { __typename } }');
    expect(errorsOf(response)).toEqual(result instanceof Error ? ['change: refused'] : []);
    expect(cached()).toEqual(left);
    expect(reported).toEqual([]);
  });

  it('drops the whole type, and says why, for a row that names no entity', async () => {
    const { query, cached, reported } = await withMutation(': User @cacheInvalidate', () => ({
      locale: 'de',
    }));
    expect(await query('mutation { change { locale } }')).toEqual({
      data: { change: { locale: 'de' } },
    });
    expect(cached()).toEqual([]);
    expect(reported).toEqual([expect.stringMatching(/^Mutation.change: .*no value of User.id/)]);
  });

  it('waits for a list of promises', async () => {
    const slow = gate();
    const change = () => [slow.promise, null, { id: 3 }];
    const { query, cached } = await withMutation(': [User] @cacheInvalidate', change);
    const response = query('mutation { change { id } }');
    await settle();
    slow.open({ id: 1 });
    expect((await response).data.change).toEqual([{ id: '1' }, null, { id: '3' }]);
    expect(cached()).toEqual([2]);
  });

  it('drops the type for items that fail, and passes their failures on', async () => {
    const slow = gate();
    const { query, cached } = await withMutation(': [User] @cacheInvalidate', () => [
      slow.promise,
      Promise.reject(new Error('rejected')),
      new Error('returned'),
      null,
      { id: 3 },
    ]);
    const response = query('mutation { change { id } }');
    await settle();
    slow.open({ id: 1 });
    expect((await response).data.change).toEqual([{ id: '1' }, null, null, null, { id: '3' }]);
    expect(errorsOf(await response).sort()).toEqual(['change.1: rejected', 'change.2: returned']);
    expect(cached()).toEqual([]);
  });

  it.each([
    [': [User] @cacheInvalidate', (write) => [write], '{ id }', [{ id: '2' }]],
    [
      ': Payload @cacheInvalidate(path: "user")',
      (write) => ({ user: write }),
      '{ user { id } }',
      { user: { id: '2' } },
    ],
  ])('runs a lazy query once, in change%s', async (field, resultOf, selection, change) => {
    // A query builder runs its statement each time that it is awaited.
    const then = vi.fn((resolve) => resolve({ id: 2 }));
    const { query, cached } = await withMutation(field, () => resultOf({ then }), {
      sdl: 'type Payload { user: User }',
    });
    expect(await query(`mutation { change ${selection} }`)).toEqual({ data: { change } });
    expect(then).toHaveBeenCalledTimes(1);
    expect(cached()).toEqual([1, 3]);
  });

  it('does not use up a generator', async () => {
    const { query, cached } = await withMutation(': [User] @cacheInvalidate', function* () {
      yield* [{ id: 1 }, { id: 2 }];
    });
    expect((await query('mutation { change { id } }')).data.change).toHaveLength(2);
    expect(cached()).toEqual([3]);
  });

  it('drops the type for a generator that fails half way', async () => {
    const { query, cached } = await withMutation(': [User] @cacheInvalidate', async function* () {
      yield { id: 1 };
      throw new Error('half way');
    });
    expect(errorsOf(await query('mutation { change { id } }'))).toEqual(['change: half way']);
    expect(cached()).toEqual([]);
  });

  it('follows path through lists and promises, once per use', async () => {
    const { query, cached } = await withMutation(
      ': Payload @cacheInvalidate(path: "edges.node") @cacheInvalidate(path: "viewer")',
      () => ({
        edges: Promise.resolve([{ node: { id: 1 } }, null, { node: null }]),
        viewer: { id: 3 },
      }),
      { sdl: 'type Edge { node: User } type Payload { edges: [Edge], viewer: User }' },
    );
    await query('mutation { change { __typename } }');
    expect(cached()).toEqual([2]);
  });

  it.each([
    ['a path outside the schema', ': Done @cacheInvalidate(type: "User", path: "written")'],
    ['another type that has the key', ': Done @cacheInvalidate(type: "User")'],
  ])('takes %s, when told the type', async (_name, field) => {
    const { query, cached } = await withMutation(field, () => ({ id: 2, written: { id: 2 } }), {
      sdl: 'type Done { id: ID }',
    });
    await query('mutation { change { id } }');
    expect(cached()).toEqual([1, 3]);
  });

  it('drops the whole type, and says why, for a method on the path', async () => {
    const { query, cached, reported } = await withMutation(
      ': Payload @cacheInvalidate(path: "edge.node")',
      () => ({ edge: () => ({ node: { id: 1 } }) }),
      { sdl: 'type Payload { edge: Edge } type Edge { node: User }' },
    );
    await query('mutation { change { edge { node { id } } } }');
    expect(cached()).toEqual([]);
    expect(reported).toEqual([expect.stringMatching(/dropped every cached User.*a function/)]);
  });

  it('leaves no failure in the result unhandled while it waits', async () => {
    const { query } = await withMutation(
      ': [Payload] @cacheInvalidate(path: "user")',
      () => [
        Promise.resolve({ count: Promise.reject(new Error('first')) }),
        { user: settle().then(() => ({ id: 1 })), count: Promise.reject(new Error('second')) },
      ],
      { sdl: 'type Payload { user: User, count: Int }' },
    );
    // An unhandled rejection would fail the run.
    const response = await query('mutation { change { count } }');
    expect(errorsOf(response).sort()).toEqual(['change.0.count: first', 'change.1.count: second']);
  });

  it('asks a union which type each row is', async () => {
    const { query, cached, reported } = await withMutation(
      ': [Outcome] @cacheInvalidate',
      () => [
        { kind: 'Refusal', id: 1 },
        { kind: 'User', id: 2 },
        { kind: 'Post', id: 3 },
      ],
      {
        sdl: 'type Refusal { id: ID } union Outcome = User | Post | Refusal',
        resolvers: { Outcome: { __resolveType: async (row) => row.kind } },
      },
    );
    await query('mutation { change { __typename } }');
    expect(cached()).toEqual([1, 3]);
    expect(reported).toEqual([]);
  });
});

describe('by an argument', () => {
  const BY_ID = '(id: ID): Boolean @cacheInvalidate(type: "User", arg: "id")';

  it('runs only once the resolver has settled', async () => {
    const write = gate();
    const { query, cached } = await withMutation(BY_ID, () => write.promise);
    const response = query('mutation { change(id: 2) }');
    await settle();
    expect(cached()).toEqual([1, 2, 3]);
    write.open(true);
    expect(await response).toEqual({ data: { change: true } });
    expect(cached()).toEqual([1, 3]);
  });

  it.each([
    [
      'throws',
      () => {
        throw new Error('failed');
      },
    ],
    ['rejects', () => Promise.reject(new Error('failed'))],
    ['gives an Error', () => new Error('failed')],
  ])('runs after a resolver that %s', async (_name, resolve) => {
    const { query, cached } = await withMutation(BY_ID, resolve);
    expect(errorsOf(await query('mutation { change(id: 2) }'))).toEqual(['change: failed']);
    expect(cached()).toEqual([1, 3]);
  });

  it('takes a list, by another key, at a path that the resolver then changes', async () => {
    const { query, cached } = await withMutation(
      '(input: Names): User @cacheInvalidate(by: "login", arg: "input.logins")',
      (_, { input }) => void input.logins.splice(0),
      { sdl: 'input Names { logins: [String] }' },
    );
    await query('mutation { change(input: { logins: ["user1", null, "user3"] }) { id } }');
    expect(cached()).toEqual([2]);
  });

  it('takes the parts of a composite key', async () => {
    const { query, cached } = await withMutation(
      '(team: ID, login: ID): Boolean @cacheInvalidate(type: "User", by: "seat", arg: ["team", "login"])',
      () => true,
      { sdl: 'extend type User @cacheKey(name: "seat", fields: ["teamId", "login"])' },
    );
    await query('mutation { change(team: 2, login: "user2") }');
    expect(cached()).toEqual([1, 3]);
  });

  it('decodes with parse, and does not fail the mutation for a value that it refuses', async () => {
    const keys = { id: { parse: (value) => /^User:(\d+)$/.exec(value)?.[1] } };
    const { query, cached, reported } = await withMutation(BY_ID, () => true, {
      types: { User: { keys } },
    });
    await query('mutation { change(id: "User:2") }');
    expect([cached(), reported]).toEqual([[1, 3], []]);
    expect(await query('mutation { change(id: 3) }')).toEqual({ data: { change: true } });
    expect([cached(), reported]).toEqual([[], [expect.stringMatching(/parse refused the value/)]]);
  });

  it("follows a namespace's method, through graphql's default resolver", async () => {
    const { schema, cached } = await withMutation(': Users', undefined, {
      sdl: `type Users { drop${BY_ID} }`,
      resolvers: { Users: { drop: defaultFieldResolver } },
    });
    const rootValue = { change: () => ({ drop: ({ id }) => id === '2' }) };
    const response = await graphql({
      schema,
      rootValue,
      source: 'mutation { change { drop(id: 2) } }',
    });
    expect(response.data.change.drop).toBe(true);
    expect(cached()).toEqual([1, 3]);
  });
});

describe('with a tier', () => {
  async function withTier() {
    const values = new Map();
    const store = { blocked: undefined };
    const change = (task) => async (name, value) => {
      await store.blocked;
      task(name, value);
    };
    const tier = keyValueTier(
      {
        get: async (name) => values.get(name),
        set: change((name, value) => values.set(name, value)),
        delete: change((name) => values.delete(name)),
      },
      { prefix: 'app', version: 1, timeout: '1h' },
    );
    const parts = await withMutation(': User @cacheInvalidate', () => ({ id: 2 }), {
      types: { User: { tier } },
    });
    await settle();
    const answer = gate();
    store.blocked = answer.promise;
    return { ...parts, answer, store };
  }

  it('waits for it', async () => {
    const { query, cached, answer } = await withTier();
    const response = track(query('mutation { change { id } }'));
    await settle();
    expect([response.state, cached()]).toEqual(['pending', [1, 3]]);
    answer.open();
    await expect.poll(() => response.value).toEqual({ data: { change: { id: '2' } } });
  });

  it('gives its failure to error listeners, and not to the client', async () => {
    const { query, reported, answer, store } = await withTier();
    const response = query('mutation { change { id } }');
    await settle();
    answer.fail(new Error('store down'));
    expect(await response).toEqual({ data: { change: { id: '2' } } });
    // Closing the cache waits for the store to be back.
    store.blocked = undefined;
    expect(reported).toContainEqual(expect.stringMatching(/^User: .*invalidation/));
  });
});

describe('afterCommit', () => {
  const FIELD = '(id: ID): User @cacheInvalidate @cacheInvalidate(arg: "id")';

  it('is handed the invalidation, which drops what was read before the commit', async () => {
    const commit = gate();
    const { query, cached, warm } = await withMutation(FIELD, () => ({ id: 1 }), {
      afterCommit(context, invalidate) {
        context.hooks.push(invalidate);
        return commit.promise;
      },
    });
    const context = { hooks: [] };
    await query('mutation { change(id: 3) { id } }', {}, context);
    expect([cached(), context.hooks.length]).toEqual([[2], 1]);
    await warm();
    await context.hooks[0]();
    expect(cached()).toEqual([2]);
  });

  it('fails no mutation when it throws', async () => {
    const { query, cached, reported } = await withMutation(FIELD, () => ({ id: 1 }), {
      afterCommit() {
        throw new Error('no transaction');
      },
    });
    expect((await query('mutation { change { id } }')).errors).toBeUndefined();
    expect([cached(), reported]).toEqual([[2, 3], ['no transaction']]);
  });
});

describe('by a path', () => {
  const FIELD = ': Payload @cacheInvalidate(path: "edges.node")';
  const sdl = 'type Payload { edges: [Edge!] } type Edge { node: User }';
  const edges = () => [1, 2].map((id) => ({ node: { id } }));
  const MUTATION = 'mutation { change { edges { node { id } } } }';

  it.each([
    ['an iterator', () => edges().values()],
    ['a promise of an iterator', async () => edges().values()],
    ['a collection', () => ({ [Symbol.iterator]: () => edges().values() })],
  ])('follows %s, and leaves GraphQL its items', async (_, list) => {
    const { query, cached } = await withMutation(FIELD, () => ({ edges: list() }), { sdl });
    const { data } = await query(MUTATION);
    expect([data.change.edges.length, cached()]).toEqual([2, [3]]);
  });

  it('drops the type for an iterator that it cannot put back', async () => {
    const change = () => Object.freeze({ edges: edges().values() });
    const { query, cached, reported } = await withMutation(FIELD, change, { sdl });
    const { data } = await query(MUTATION);
    expect([data.change.edges.length, cached()]).toEqual([2, []]);
    expect(reported).toEqual([expect.stringMatching(/iterator as "edges".*Give an array/)]);
  });
});

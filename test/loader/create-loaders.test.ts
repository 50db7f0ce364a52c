import { createLoaders } from 'keyloader';
import { describe, expect, it } from 'vitest';
import { failure } from '../support/async.js';
import { ids, postCache, user, userCache } from '../support/source.js';

describe('createLoaders', () => {
  it('has one named loader per key', () => {
    const loaders = createLoaders(userCache().users);
    expect(Object.keys(loaders)).toEqual(['id', 'login', 'email']);
    expect(loaders.email).toBe(loaders.email);
    expect(loaders.email.name).toBe('User.email');
  });

  it("matches the cache's batch function by key, with null for no row", async () => {
    const { users } = userCache({ load: async () => [user(2), user(1)] });
    expect(await createLoaders(users).id.loadMany([1, 99, 2])).toEqual([user(1), null, user(2)]);
  });

  it('gives an empty list where the batch function put null', async () => {
    const { posts } = postCache({ load: async () => [[{ id: 1 }], null] });
    expect(await createLoaders(posts).authorId.loadMany([1, 2])).toEqual([[{ id: 1 }], []]);
  });

  it('shares a source call with the direct reads of its request', async () => {
    const { users, source } = userCache();
    const context = {};
    await Promise.all([
      createLoaders(users, { context }).id.load(1),
      createLoaders(users, { context }).id.load(2),
      users.get('id', 3, { context }),
    ]);
    expect(source.asked.map((values) => values.toSorted())).toEqual([[1, 2, 3]]);
  });

  it('applies a filter to the non-unique keys only', async () => {
    const loaders = createLoaders(postCache().posts, { filter: { first: 1 } });
    expect(ids(await loaders.authorId.load(1))).toEqual([1]);
    expect((await loaders.id.load(2)).id).toBe(2);
  });

  it('names the batch function that the cache lacks', async () => {
    const { users } = userCache({ load: { id: async () => [] } });
    const error = await failure(createLoaders(users).login.load('user1'));
    expect(error).toMatchObject({
      code: 'BAD_CONFIG',
      message: expect.stringMatching(/load\.login/),
    });
  });

  it('refuses what is no cache, and an unknown option', () => {
    expect(() => createLoaders(undefined)).toThrow(/cache must be what createCache\(\) returns/);
    expect(() => createLoaders(userCache().users, { arg: {} })).toThrow(/Did you mean "args"/);
  });
});

import { extendSchema, parse } from 'graphql';
import { createSchemaCache } from 'keyloader/graphql';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { failure } from '../support/async.js';
import { ask, BLOG_TYPES, blog, blogCache, errorsOf, schemaOf } from '../support/graphql.js';

const READ = '{ user(id: 1) { team { name } } }';

const membersOnly = (resolve) => (parent, args, context, info) =>
  context.isMember ? resolve(parent, args, context, info) : new Error('Members only.');

describe("apply's guard", () => {
  it('runs before a hit as before a miss', async () => {
    const { cache, users } = blogCache();
    const schema = cache.apply(schemaOf(BLOG_TYPES), { guard: membersOnly });
    expect(errorsOf(await ask(schema, READ))).toEqual(['user: Members only.']);
    expect(users.calls).toEqual([]);
    expect((await ask(schema, READ, {}, { isMember: true })).data.user.team.name).toBe('Team 1');
    expect(errorsOf(await ask(schema, READ))).toEqual(['user: Members only.']);
  });

  it('is required, and the refusal has the fields and the line to write', async () => {
    const { code, message } = await failure(() => blogCache().cache.apply(schemaOf(BLOG_TYPES)));
    expect(code).toBe('BAD_CONFIG');
    expect(message).toContain('User.team, User.posts, Post.author and 3 more: guard is required');
    expect(message).toContain("cache.apply(schema, { guard: 'public' })");
  });

  it('is not required where the cache resolves nothing', async () => {
    const sdl = `type User { id: ID! @cacheKey } type Query { n: Int }
      type Mutation { touch: User @cacheInvalidate }`;
    const cache = createSchemaCache({ defaults: { scope: 'global' } });
    const schema = cache.apply(schemaOf(sdl, { Mutation: { touch: () => ({ id: 1 }) } }));
    expect(await ask(schema, 'mutation { touch { id } }')).toEqual({
      data: { touch: { id: '1' } },
    });
  });

  it('is required again only for fields that have been added since', () => {
    const { cache, schema } = blog();
    const extended = extendSchema(
      schema,
      parse('extend type Query { me(id: ID): User @cacheLoad }'),
    );
    expect(() => cache.apply(schema)).not.toThrow();
    expect(() => cache.apply(extended)).toThrow(/- Query.me: guard is required/);
  });

  it('is told of each @cacheLoad field', () => {
    const guard = vi.fn((resolve, _field) => resolve);
    blogCache().cache.apply(schemaOf(BLOG_TYPES), { guard });
    const told = guard.mock.calls.map(([, field]) => field);
    expect(told).toHaveLength(6);
    expect(told).toContainEqual({ coordinate: 'Query.user', isRoot: true });
    expect(told).toContainEqual({ coordinate: 'Post.author', isRoot: false });
  });

  it('guards a schema that the cache has been applied to', async () => {
    const { cache, schema } = blog();
    const guarded = cache.apply(schema, { guard: membersOnly });
    expect(errorsOf(await ask(guarded, READ))).toEqual(['user: Members only.']);
  });

  it.each([
    [membersOnly, /options must be an object/],
    [{ gaurd: membersOnly }, /Did you mean "guard"/],
    [{ guard: true }, /guard must be a function/],
    [{ guard: 'private' }, /guard must be a function, or 'public'/],
    [{ guard: undefined }, /guard is required/],
    [{ guard() {} }, /result of guard for \w+\.\w+ must be a resolver/],
  ])('is refused as %o', async (options, message) => {
    const error = await failure(() => blogCache().cache.apply(schemaOf(BLOG_TYPES), options));
    expect(error).toMatchObject({ code: 'BAD_CONFIG', message: expect.stringMatching(message) });
  });

  it("is not looked for in an array's index", () => {
    const { cache } = blogCache();
    expect(() => [schemaOf(BLOG_TYPES)].map(cache.apply, cache)).toThrow(/guard is required/);
  });
});

it("takes a resolver for Nest's property reader only where Nest is loaded", async () => {
  const rootFieldResolver = () => null;
  const apply = () => blog({ resolvers: { Post: { author: rootFieldResolver } } });
  expect((await failure(apply)).message).toContain('never replaces a resolver');
  vi.stubGlobal('GqlTypeMetadataStorage', {});
  onTestFinished(() => vi.unstubAllGlobals());
  const { data } = await apply().query('{ posts(ids: [1]) { author { id } } }');
  expect(data.posts).toEqual([{ author: { id: '1' } }]);
});

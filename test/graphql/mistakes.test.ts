import { KeyloaderError } from 'keyloader';
import { createSchemaCache } from 'keyloader/graphql';
import { describe, expect, it } from 'vitest';
import { failure } from '../support/async.js';
import { BLOG_TYPES, blogCache, schemaOf } from '../support/graphql.js';

async function mistakesIn(sdl, options = {}, resolvers = {}) {
  const schema = schemaOf(BLOG_TYPES + sdl, resolvers);
  const error = await failure(() => blogCache(options).cache.apply(schema, { guard: 'public' }));
  expect(error).toBeInstanceOf(KeyloaderError);
  expect(error.code).toBe('BAD_CONFIG');
  return error.message.split('\n- ').slice(1);
}

const only = (pattern) => [expect.stringMatching(pattern)];

describe('a mistake in keys or options', () => {
  it.each([
    ['type T { name: String @cacheKey }', /^T: .*no primary key.*primary: true/],
    ['type T @cacheOptions(ttl: "1m") { id: ID }', /^T: .*no primary key/],
    ['type T { id: ID @cacheKey(unique: false) }', /^T: the primary key id has unique: false/],
    ['type T { a: ID @cacheKey(primary: true), b: ID @cacheKey(primary: true) }', /^T: .*a and b/],
    ['type T @cacheKey(fields: ["id"]) { id: ID @cacheKey }', /^T: a second key is named "id"/],
    ['type T @cacheKey(fields: ["a", "b"]) { id: ID @cacheKey }', /^T: .*a, b needs a name/],
    ['type T @cacheKey { id: ID @cacheKey }', /^T: .*Give it fields/],
    ['type T @cacheKey(fields: []) { id: ID @cacheKey }', /^T: @cacheKey\(fields:\) must be/],
    ['type T { id: ID @cacheKey, a: ID @cacheKey(unique: "no") }', /^T.a: .*true or false/],
    ['type T { id: ID @cacheKey, user: User @cacheKey }', /^T.user: .*fields: \["userId"\]/],
    ['type T { id: ID @cacheKey, tags: [ID] @cacheKey }', /^T.tags: .*cannot be a key value/],
    ['type T { id: ID @cacheKey, tags: [ID!]! @cacheKey(unique: false) }', /one array per value/],
    ['type T { id: ID @cacheKey, users: [User] @cacheKey }', /rows do not carry.*"usersItem"/],
    ['extend type User @cacheOptions(ttl: "soon")', /^User: @cacheOptions\(ttl:\) .*'30s'/],
    ['extend type User @cacheOptions(maxEntries: 0)', /^User: @cacheOptions\(maxEntries:\)/],
    ['extend type User @cacheOptions(ttl: "1s", refreshAfter: "2s")', /^User: .*shorter than ttl/],
    ['extend type Query { id: ID @cacheKey }', /^Query: a root type has no entities/],
    [
      'interface Node { id: ID @cacheKey } type T implements Node { id: ID }',
      /^Node.id: @cacheKey has no effect on an interface. Put it on T.id/,
    ],
  ])('%s', async (sdl, message) => {
    expect(await mistakesIn(sdl)).toEqual(only(message));
  });

  it.each([
    [{ Usre: {} }, /^types.Usre: .*Did you mean "User"/],
    [{ User: { load: { emial() {} } } }, /^User: load has no option "emial".*"email"/],
    [{ User: { keys: { id: { prase() {} } } } }, /^User: keys.id .*"parse"/],
    [{ User: { keys: ['id'] } }, /^User: keys must be an object/],
    [{ User: { keys: { login: false } } }, /^User: keys.login must be true or an object/],
    [{ User: { refresh: '5s' } }, /^User: refresh must be an object/],
    [{ User: { refresh: { batchSize: 5 } } }, /^User: refresh.after must be/],
  ])('types: %j', async (types, message) => {
    expect(await mistakesIn('', { types })).toEqual(only(message));
  });

  it('is a scope that nobody chose', async () => {
    const mistakes = await mistakesIn('', { defaults: { scope: undefined } });
    expect(mistakes.map((line) => line.split(' must be')[0]).sort()).toEqual([
      'Post: scope',
      'Team: scope',
      'User: scope',
    ]);
  });
});

describe('a mistake in @cacheLoad', () => {
  const TYPES = `
    type Plain { id: ID }
    union Either = User | Post
    input Lookup { id: ID }
    input Lookups { id: [ID] }
    input Place { teamId: ID }
    extend type User @cacheKey(name: "seat", fields: ["teamId", "login"])`;

  it.each([
    ['f(id: ID): String @cacheLoad', /cannot serve String/],
    ['f(id: ID): Plain @cacheLoad', /Give Plain a @cacheKey/],
    ['f(id: ID): Either @cacheLoad', /cannot serve Either.*Write a resolver/],
    ['f(name: String): User @cacheLoad', /no argument is named like a key of User/],
    ['f(x: ID): User @cacheLoad(by: "emial", arg: "x")', /no key "emial". Did you mean "email"/],
    ['f(userId: ID): User @cacheLoad(arg: "userid")', /no argument "userid".*"userId"/],
    ['f(input: Lookup): User @cacheLoad(arg: "input.di")', /Lookup has no field "di"/],
    ['f(input: Lookup): User @cacheLoad(by: "id", arg: "input")', /arg: "input.id"/],
    ['f(input: Place): User @cacheLoad(arg: "input")', /arg: "input.teamId"/],
    ['f(input: Lookup): [User] @cacheLoad(arg: "input")', /one value of the unique key/],
    ['f(input: [Lookup]): User @cacheLoad(arg: "input")', /a list of values .* gives \[User\]/],
    ['f(input: [[Lookup]]): [[User]] @cacheLoad(arg: "input")', /a flat list/],
    ['f(input: [Lookups]): [User] @cacheLoad(arg: "input")', /Each item of input names one/],
    ['f(input: [Lookup]): [User] @cacheLoad(arg: "input.id")', /goes through the list/],
    ['f(id: ID): User @cacheLoad(arg: "id.")', /must be a name, or a dotted path/],
    ['f(id: ID): User @cacheLoad(from: "x", arg: "id")', /both from and arg/],
    ['f(id: ID): User @cacheLoad(from: "id")', /"id" is an argument. Use arg/],
    ['f(id: ID): [User] @cacheLoad', /one value of the unique key User.id gives User, but/],
    ['f(id: [ID]): User @cacheLoad', /a list of values .* gives \[User\], but/],
    ['f(id: [[ID]]): [[User]] @cacheLoad', /a flat list/],
    ['f(authorId: ID): Post @cacheLoad', /non-unique key Post.authorId gives \[Post\]/],
    ['f(authorId: [ID]): [Post] @cacheLoad', /gives \[\[Post\]\]/],
    ['f: [[User]] @cacheLoad(from: "ids")', /gives \[User\]/],
    ['f(a: ID, b: ID): User @cacheLoad(arg: ["a", "b"])', /User.id is not composite/],
    ['f: User @cacheLoad(by: "seat", from: ["a", "b", "c"])', /has the parts teamId, login/],
    ['f(a: ID): User @cacheLoad(by: "seat", arg: "a")', /exactly the fields teamId, login/],
    ['f(seat: Place): User @cacheLoad', /exactly the fields teamId, login/],
    ['f(teamId: ID, login: [ID]): User @cacheLoad(by: "seat")', /Each part .* one scalar/],
    ['f(id: ID, first: Int): User @cacheLoad(filter: ["first"])', /User.id is unique/],
    ['f(authorId: ID, first: Int): [Post] @cacheLoad(filter: ["frist"])', /Did you mean "first"/],
    ['f(a: ID): [Post] @cacheLoad(by: "authorId", arg: "a", filter: "a")', /holds the key value/],
  ])('%s', async (field, message) => {
    const mistakes = await mistakesIn(`${TYPES} extend type Query { ${field} }`);
    expect(mistakes).toEqual(only(message));
    expect(mistakes).toEqual(only(/^Query\.f: /));
  });

  it('is a key with no batch function', async () => {
    const load = { id: async () => [], login: async () => [] };
    expect(await mistakesIn('', { types: { User: { load } } })).toEqual([
      'Query.user: User.email has no batch function. Give it one as types.User.load.email.',
    ]);
  });

  it('is a field that has a resolver', async () => {
    expect(await mistakesIn('', {}, { Post: { author: () => null } })).toEqual(
      only(/^Post.author: .*never replaces a resolver.*apply the cache first and wrap afterwards/),
    );
  });
});

describe('a mistake in @cacheInvalidate', () => {
  const TYPES = `
    type Payload { user: User, note: String, loaded: User @cacheLoad(from: "userId") }`;

  it.each([
    ['f: Boolean @cacheInvalidate', /finds Boolean as the result.*type and arg/],
    ['f: Boolean @cacheInvalidate(type: "User")', /no row of User/],
    ['f: Post @cacheInvalidate(type: "User")', /finds Post .* no row of User/],
    ['f: Payload @cacheInvalidate', /Say where the row is with path/],
    ['f: Payload @cacheInvalidate(type: "User")', /Say where the row is with path/],
    ['f: Payload @cacheInvalidate(path: "usr")', /Did you mean "user"/],
    ['f: Payload @cacheInvalidate(type: "User", path: "usr")', /Did you mean "user"/],
    ['f: Payload @cacheInvalidate(path: "note")', /finds String at "note"/],
    ['f: Payload @cacheInvalidate(path: "loaded")', /@cacheLoad fills in later/],
    ['f(id: ID): Boolean @cacheInvalidate(arg: "id")', /Add type/],
    ['f(id: ID): Boolean @cacheInvalidate(type: "Usr", arg: "id")', /Did you mean "User"/],
    ['f(id: ID): User @cacheInvalidate(arg: "di")', /no argument "di"/],
    ['f(id: ID): User @cacheInvalidate(by: "logn", arg: "id")', /Did you mean "login"/],
    ['f(id: ID): User @cacheInvalidate(by: "login")', /by but no arg/],
    ['f(id: ID): Payload @cacheInvalidate(arg: "id", path: "user")', /both arg and path/],
    ['f(id: ID): User @cacheInvalidate @cacheLoad', /cannot both/],
  ])('%s', async (field, message) => {
    const mistakes = await mistakesIn(`${TYPES} type Mutation { ${field} }`);
    expect(mistakes).toEqual(only(message));
    expect(mistakes).toEqual(only(/^Mutation\.f: /));
  });

  it('is a field that is no mutation', async () => {
    const sdl = `type Mutation { touch: User }
      extend type Query { f: User @cacheInvalidate }
      extend type User { f: User @cacheInvalidate }`;
    expect((await mistakesIn(sdl)).sort()).toEqual([
      expect.stringMatching(/^Query.f: @cacheInvalidate is for mutations/),
      expect.stringMatching(/^User.f: @cacheInvalidate is for mutations/),
    ]);
  });
});

describe('several mistakes', () => {
  const SDL = `
    extend type User @cacheOptions(ttl: "soon", missingTtl: "later")
    type Keyless { name: String @cacheKey }
    extend type Query {
      keyless(name: String): Keyless @cacheLoad
      wrong(x: ID): User @cacheLoad(by: "emial", arg: "x")
    }
    type Mutation { drop: Boolean @cacheInvalidate }`;

  it('are reported at once, each of them once', async () => {
    const types = { Team: { eviction: 'fifo', maxBatchSize: 0 } };
    const mistakes = await mistakesIn(SDL, { types });
    expect(mistakes.map((line) => line.split(' ').slice(0, 2).join(' ')).sort()).toEqual([
      'Keyless: keys',
      'Mutation.drop: @cacheInvalidate',
      'Query.wrong: User',
      'Team: eviction',
      'Team: maxBatchSize',
      'User: @cacheOptions(missingTtl:)',
      'User: @cacheOptions(ttl:)',
    ]);
  });

  it('leave the cache as it was, ready for the mended schema', async () => {
    const { cache } = blogCache();
    await failure(() => cache.apply(schemaOf(BLOG_TYPES + SDL), { guard: 'public' }));
    expect(cache.stats()).toEqual({});
    cache.apply(schemaOf(BLOG_TYPES), { guard: 'public' });
    expect(Object.keys(cache.stats()).sort()).toEqual(['Post', 'Team', 'User']);
  });
});

describe('createSchemaCache', () => {
  it.each([
    [undefined, /createSchemaCache must be an object/],
    [{ tyeps: {} }, /Did you mean "types"/],
    [{ types: [] }, /types must be an object of options by type name/],
    [{ types: { User: () => [] } }, /types.User must be an object, but got a function/],
    [{ types: { User: { tll: 1 } } }, /types.User has no option "tll". Did you mean "ttl"/],
    [{ defaults: { name: 'X' } }, /defaults has no option "name"/],
    [{ signal: new AbortController().signal }, /signal must be a function/],
    [{ afterCommit: true }, /afterCommit must be a function/],
  ])('refuses %j', (options, message) => {
    expect(() => createSchemaCache(options)).toThrow(message);
  });

  it('refuses to be applied to what is no schema', () => {
    expect(() => createSchemaCache({}).apply(BLOG_TYPES)).toThrow(/must be a GraphQLSchema/);
  });
});

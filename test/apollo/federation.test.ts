import { ApolloGateway, IntrospectAndCompose } from '@apollo/gateway';
import { ApolloServer } from '@apollo/server';
import { ApolloServerPluginInlineTraceDisabled } from '@apollo/server/plugin/disabled';
import { buildSubgraphSchema } from '@apollo/subgraph';
import { GraphQLScalarType, parse } from 'graphql';
import { keyloaderPlugin } from 'keyloader/apollo';
import { cacheTypeDefs, createSchemaCache } from 'keyloader/graphql';
import { describe, expect, it } from 'vitest';
import { settle } from '../support/async.js';
import { ask, errorsOf } from '../support/graphql.js';
import { post, standalone } from '../support/graphql-servers.js';
import { range, TestSource, user } from '../support/source.js';

const link = (imports = '"@key", "@external", "@requires"') =>
  `extend schema @link(url: "https://specs.apollo.dev/federation/v2.3", import: [${imports}])`;

const USERS = range(1, 4).map((id) =>
  user(id, { orgId: 7, handle: `h${id}`, joined: new Date(id * 1000), kind: 'User' }),
);

/** A batch function over `rows` for any key, given each key's properties. */
function loadFrom(rows, calls, fields = {}) {
  return async (values, { by }) => {
    calls.push([by, values]);
    const wanted = values.map(String);
    const textOf = (row) => String((fields[by] ?? [by]).map((name) => row[name]));
    return rows.filter((row) => wanted.includes(textOf(row)));
  };
}

function subgraph(
  sdl,
  { resolvers = {}, types = {}, header = link(), rows = USERS, guard = 'public' } = {},
) {
  const calls = [];
  const load = loadFrom(rows, calls, { seat: ['orgId', 'handle'], name: ['login'] });
  const cache = createSchemaCache({
    defaults: { scope: 'global' },
    types: { ...types, User: { load, ...types.User } },
  });
  const original = buildSubgraphSchema({
    typeDefs: [cacheTypeDefs, parse(`${header} ${sdl}`)],
    resolvers,
  });
  const schema = cache.apply(original, { guard });
  const entities = (references, selection = '... on User { id }') =>
    ask(
      schema,
      `query ($all: [_Any!]!) { _entities(representations: $all) { ${selection} } }`,
      { all: references.map((reference) => ({ __typename: 'User', ...reference })) },
      { cache },
    );
  const ids = async (references) =>
    (await entities(references)).data._entities.map((row) => row?.id);
  return { cache, calls, original, schema, entities, ids };
}

const USER = `
  type User @key(fields: "id") @key(fields: "login") @key(fields: "handle orgId")
    @cacheKey(name: "seat", fields: ["orgId", "handle"]) {
    id: ID! @cacheKey
    login: String! @cacheKey
    orgId: Int!
    handle: String!
  }`;

describe('references', () => {
  it('are never read by an aggregate or a key with no fields that is named like a @key', async () => {
    const { entities, calls } = subgraph(
      `type User @key(fields: "id") @key(fields: "rank") @key(fields: "all")
        @cacheKey(name: "all", fields: [])
        @cacheKey(name: "members", fields: ["id"], unique: false) {
        id: ID! @cacheKey
        rank: Int
        all: Int
        size: Int @cacheLoad(type: "User", by: "rank", from: "id")
      }`,
      {
        types: {
          User: { aggregates: { rank: { per: 'members', load: (ids) => ids.map(() => 7) } } },
        },
      },
    );
    const { data } = await entities(
      [{ rank: 2 }, { all: 3 }, { id: 1 }],
      '... on User { rank all size }',
    );
    expect(data._entities).toEqual([
      { rank: 2, all: null, size: null },
      { rank: null, all: 3, size: null },
      { rank: null, all: null, size: 7 },
    ]);
    expect(calls).toEqual([['id', ['1']]]);
  });

  it('are batched, by any @key, and cached under all', async () => {
    const { ids, calls } = subgraph(USER);
    const cold = [
      { id: '1' },
      { login: 'user2' },
      { orgId: 7, handle: 'h3' },
      { id: 4 },
      { id: '9' },
    ];
    expect(await ids(cold)).toEqual(['1', '2', '3', '4', undefined]);
    expect(await ids([{ login: 'user1' }, { handle: 'h2', orgId: 7 }, { id: '3' }])).toEqual([
      '1',
      '2',
      '3',
    ]);
    expect(calls).toEqual([
      ['id', ['1', '4', '9']],
      ['login', ['user2']],
      ['seat', [[7, 'h3']]],
    ]);
  });

  it('give resolvers the shared row itself, frozen and with no __typename', async () => {
    const seen = [];
    const { cache, entities } = subgraph(USER, {
      resolvers: { User: { id: (row) => seen.push(row) && row.id } },
    });
    await entities([{ id: '1' }]);
    const { data } = await entities([{ login: 'user1' }], '__typename ... on User { id }');
    const row = cache.type('User').peek('id', 1);
    expect(data._entities).toEqual([{ __typename: 'User', id: '1' }]);
    expect(seen.map((each) => each === row)).toEqual([true, true]);
    expect([Object.isFrozen(row), '__typename' in row]).toEqual([true, false]);
  });

  it('keep their types apart when one object is a row of both', async () => {
    const { entities } = subgraph(`${USER} type Profile @key(fields: "id") { id: ID! @cacheKey }`, {
      types: { Profile: { load: loadFrom(USERS, []) } },
    });
    const { data } = await entities(
      [{ id: '1' }, { __typename: 'Profile', id: '1' }],
      '__typename',
    );
    expect(data._entities).toEqual([{ __typename: 'User' }, { __typename: 'Profile' }]);
  });

  it('serve class instances, private fields and all', async () => {
    class Row {
      #id = 1;
      get id() {
        return this.#id;
      }
    }
    const { ids } = subgraph(USER, { rows: [new Row()], types: { User: { freeze: false } } });
    expect([await ids([{ id: '1' }]), await ids([{ id: '1' }])]).toEqual([['1'], ['1']]);
  });

  it('fail one by one', async () => {
    const response = await subgraph(USER).entities([
      { id: 'x'.repeat(5000) },
      { id: { not: 'an id' } },
      { id: null, handle: 'h1' },
      { id: '2' },
    ]);
    expect(response.data._entities).toEqual([null, null, null, { id: '2' }]);
    expect(errorsOf(response)).toEqual([
      expect.stringMatching(/^_entities.0: .*4 KiB/),
      expect.stringMatching(/^_entities.1: .*is no ID/),
      expect.stringMatching(/^_entities.2: .*give orgId with handle, or id, or login/),
    ]);
    for (const { extensions } of response.errors) expect(extensions.code).toBe('BAD_USER_INPUT');
  });

  it('resolve hits and misses together, so that the next level is one batch', async () => {
    const later = [];
    const slowly = async (values, call) => {
      await new Promise(setImmediate);
      return loadFrom(USERS, [])(values, call);
    };
    const { entities } = subgraph(
      `${USER} type Card { id: ID! @cacheKey } extend type User { card: Card @cacheLoad(from: "id") }`,
      { types: { User: { load: slowly }, Card: { load: loadFrom(USERS, later) } } },
    );
    await entities([{ id: '1' }]);
    await entities([{ id: '1' }, { id: '2' }], '... on User { card { id } }');
    expect(later).toEqual([['id', [1, 2]]]);
  });

  it("that miss hold back the request's later hits", async () => {
    const later = [];
    const slowly = async (values, call) => {
      await settle();
      return loadFrom(USERS, [])(values, call);
    };
    const { cache, schema } = subgraph(
      `${USER} type Card { id: ID! @cacheKey } extend type User { card: Card @cacheLoad(from: "id") }
      type Query { user(id: ID!): User @cacheLoad }`,
      { types: { User: { load: slowly }, Card: { load: loadFrom(USERS, later) } } },
    );
    await cache.type('User').get('id', 2);
    await ask(
      schema,
      `{
        _entities(representations: [{ __typename: "User", id: 1 }]) { ... on User { card { id } } }
        user(id: 2) { card { id } }
      }`,
    );
    expect(later.map(([, ids]) => ids.toSorted())).toEqual([[1, 2]]);
  });

  it('carry what @requires asks for on a copy, and nothing else that is sent', async () => {
    const { cache, entities } = subgraph(
      `${USER} extend type User { karma: Int @external, rank: String @requires(fields: "karma") }`,
      { resolvers: { User: { rank: (row) => `${row.login}: ${row.karma}` } } },
    );
    const references = [
      { id: '1', karma: 5, handle: 'sent' },
      { id: '1', karma: 6 },
    ];
    const { data } = await entities(references, '... on User { rank handle }');
    expect(data._entities).toEqual([
      { rank: 'user1: 5', handle: 'h1' },
      { rank: 'user1: 6', handle: 'h1' },
    ]);
    expect(cache.type('User').peek('id', 1)).not.toHaveProperty('karma');
  });

  it("keep the row's own part of what @requires reaches into", async () => {
    const total = ({ items }) => items.reduce((sum, { price, count }) => sum + price * count, 0);
    const { entities } = subgraph(
      `${USER} type Item @key(fields: "sku") { sku: ID!, price: Int @external }
      extend type User { items: [Item], total: Int @requires(fields: "items { price }") }`,
      { resolvers: { User: { total } }, rows: [user(1, { items: [{ sku: 'a', count: 3 }] })] },
    );
    const { data } = await entities(
      [{ id: '1', items: [{ price: 5 }] }],
      '... on User { total items { sku } }',
    );
    expect(data._entities).toEqual([{ total: 15, items: [{ sku: 'a' }] }]);
  });

  it("are left to a type's own __resolveReference, which may give a cached row", async () => {
    const __resolveReference = (_reference, { cache }) => cache.type('User').get('id', 3);
    const { ids, calls } = subgraph(USER, { resolvers: { User: { __resolveReference } } });
    expect(await ids([{ id: '1' }])).toEqual(['3']);
    expect(calls).toEqual([['id', [3]]]);
  });

  it.each([
    ['the implementing type', {}],
    [
      'its own resolver',
      { __resolveReference: ({ id }, { cache }) => cache.type('User').get('id', id) },
    ],
  ])('to an interface go through %s', async (_name, own) => {
    const { entities } = subgraph(
      `${USER} interface Account @key(fields: "id") { id: ID! } extend type User implements Account`,
      { resolvers: { Account: { __resolveType: () => 'User', ...own } } },
    );
    const { data } = await entities([{ __typename: 'Account', id: '2' }], '... on User { login }');
    expect(data._entities).toEqual([{ login: 'user2' }]);
  });

  it('are not resolved by the schema that the cache was applied to', async () => {
    const { original } = subgraph(USER);
    expect(original.getType('User').extensions.apollo).toBeUndefined();
    expect(original.getQueryType().getFields()._entities.extensions).toEqual({});
  });
});

describe('a @key matches', () => {
  it('a nested key whose foreign key the row holds', async () => {
    const { ids, calls } = subgraph(
      `type Org @key(fields: "id") { id: ID! @cacheKey }
      type User @key(fields: "handle org { id }") @cacheKey(name: "seat", fields: ["orgId", "handle"]) {
        id: ID! @cacheKey, handle: String!, org: Org! @cacheLoad(from: "orgId")
      }`,
      { types: { Org: { load: () => [] } } },
    );
    expect(await ids([{ handle: 'h2', org: { id: '7' } }])).toEqual(['2']);
    expect(calls).toEqual([['seat', [['7', 'h2']]]]);
  });

  it('a key with a dotted path', async () => {
    const { ids } = subgraph(
      `type Card { code: String! }
      type User @key(fields: "card { code }") @cacheKey(fields: ["card.code"]) { id: ID! @cacheKey, card: Card! }`,
      {
        types: {
          User: { load: (codes) => codes.map((code) => ({ id: `of ${code}`, card: { code } })) },
        },
      },
    );
    expect(await ids([{ card: { code: 'x' } }])).toEqual(['of x']);
  });

  it('a key of its name, with its parse', async () => {
    const { ids } = subgraph(
      'type User @key(fields: "name") { id: ID! @cacheKey, name: String! @cacheKey(fields: "login") }',
      { types: { User: { keys: { name: { parse: (name) => name.slice(1) } } } } },
    );
    expect(await ids([{ name: '@user2' }])).toEqual(['2']);
  });

  it('a key of a custom scalar', async () => {
    const Time = new GraphQLScalarType({ name: 'Time', parseValue: (text) => new Date(text) });
    const { ids } = subgraph(
      'scalar Time type User @key(fields: "joined") { id: ID! @cacheKey, joined: Time! @cacheKey }',
      { resolvers: { Time } },
    );
    expect(await ids([{ joined: '1970-01-01T00:00:02.000Z' }])).toEqual(['2']);
  });

  it.each([
    ['in Federation 1', '', 'key'],
    ['under another name', link('{ name: "@key", as: "@entity" }'), 'entity'],
    ['with no import', link(''), 'federation__key'],
  ])('%s', async (_name, header, directive) => {
    const { ids } = subgraph(
      `type User @${directive}(fields: "login") { id: ID! @cacheKey, login: String! @cacheKey }`,
      { header },
    );
    expect(await ids([{ login: 'user2' }])).toEqual(['2']);
  });

  it('or is resolved as it would be without the cache', async () => {
    const { entities, calls } = subgraph(
      'type User @key(fields: "id") @key(fields: "sku") { id: ID! @cacheKey, sku: String }',
    );
    const { data } = await entities([{ sku: 'x' }], '... on User { sku }');
    expect([data._entities, calls]).toEqual([[{ sku: 'x' }], []]);
  });
});

it('answers one query through a gateway over two subgraphs', async () => {
  const users = new TestSource(range(1, 3).map((id) => user(id)));
  const posts = new TestSource([1, 2, 1].map((authorId, at) => ({ id: at + 1, authorId })));
  const serve = (sdl, types, resolvers) =>
    standalone(
      new ApolloServer({
        schema: buildSubgraphSchema({
          typeDefs: [cacheTypeDefs, parse(link('"@key"') + sdl)],
          resolvers,
        }),
        plugins: [
          keyloaderPlugin(createSchemaCache({ defaults: { scope: 'global' }, types }), {
            guard: 'public',
          }),
          ApolloServerPluginInlineTraceDisabled(),
        ],
      }),
    );
  const accounts = await serve(
    `type User @key(fields: "id") { id: ID! @cacheKey, login: String! @cacheKey }
    type Query { user(login: String!): User @cacheLoad }`,
    { User: { load: users.load } },
  );
  const writing = await serve(
    `type Post @cacheKey(fields: ["authorId"], unique: false) { id: ID! @cacheKey, author: User! }
    type User @key(fields: "id") { id: ID!, posts: [Post!]! @cacheLoad(by: "authorId", from: "id") }
    type Query { posts(ids: [ID!]!): [Post]! @cacheLoad(arg: "ids") }`,
    { Post: { load: posts.load } },
    { Post: { author: ({ authorId }) => ({ id: authorId }) } },
  );
  const supergraphSdl = new IntrospectAndCompose({
    subgraphs: [
      { name: 'accounts', url: accounts },
      { name: 'writing', url: writing },
    ],
  });
  const url = await standalone(new ApolloServer({ gateway: new ApolloGateway({ supergraphSdl }) }));

  for (const _ of ['cold', 'warm']) {
    const { data } = await post(url, '{ posts(ids: [1, 2, 3]) { author { login } } }');
    expect(data.posts.map(({ author }) => author.login)).toEqual(['user1', 'user2', 'user1']);
  }
  expect(await post(url, '{ user(login: "user1") { posts { id } } }')).toEqual({
    data: { user: { posts: [{ id: '1' }, { id: '3' }] } },
  });
  expect(users.asked).toEqual([['1', '2']]);
  expect(posts.asked).toEqual([['1', '2', '3'], ['1']]);
});

it('lets a reference resolver that is set after apply give cached rows', async () => {
  const { schema, cache, ids } = subgraph(USER);
  const resolveReference = () => cache.type('User').get('id', 2);
  schema.getType('User').extensions = { apollo: { subgraph: { resolveReference } } };
  expect(await ids([{ id: 1 }])).toEqual(['2']);
});

describe('the guard of references', () => {
  const FORBIDDEN = new Error('Forbidden.');

  it('is required, though no field has @cacheLoad', () => {
    const { cache, original } = subgraph(USER);
    expect(() => cache.apply(original)).toThrow(/User.__resolveReference: guard is required/);
  });

  it('is told of each type as of a root field, but not of one with its own resolver', () => {
    const told = [];
    subgraph(`${USER} type Org @key(fields: "id") { id: ID! @cacheKey }`, {
      resolvers: { Org: { __resolveReference: (org) => org } },
      types: { Org: { load: () => [] } },
      guard: (resolve, field) => told.push(field) && resolve,
    });
    expect(told).toEqual([{ coordinate: 'User.__resolveReference', isRoot: true }]);
  });

  it.each([
    ['gives an error', () => FORBIDDEN],
    ['rejects', () => Promise.reject(FORBIDDEN)],
    [
      'throws',
      () => {
        throw FORBIDDEN;
      },
    ],
  ])('fails just the reference for which it %s, on a hit too', async (_, refuse) => {
    const guard = (resolve) => (reference, args, context, info) =>
      reference.id === 2 && context.cache ? refuse() : resolve(reference, args, context, info);
    const { entities, cache } = subgraph(USER, { guard });
    await cache.type('User').get('id', 2);
    const response = await entities([{ id: 1 }, { id: 2 }]);
    expect(response.data._entities).toEqual([{ id: '1' }, null]);
    expect(errorsOf(response)).toEqual(['_entities.1: Forbidden.']);
  });

  it('is added by the plugin to a schema that the cache has been applied to', async () => {
    const { cache, schema } = subgraph(USER);
    const plugins = [
      keyloaderPlugin(cache, { guard: () => () => FORBIDDEN }),
      ApolloServerPluginInlineTraceDisabled(),
    ];
    const url = await standalone(new ApolloServer({ schema, plugins }));
    const source = '{ _entities(representations: [{ __typename: "User", id: 1 }]) { __typename } }';
    expect(errorsOf(await post(url, source))).toEqual(['_entities.0: Forbidden.']);
  });
});

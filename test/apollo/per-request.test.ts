import { ApolloServer } from '@apollo/server';
import { ApolloServerPluginInlineTraceDisabled } from '@apollo/server/plugin/disabled';
import { startStandaloneServer } from '@apollo/server/standalone';
import { buildSubgraphSchema } from '@apollo/subgraph';
import { parse } from 'graphql';
import { keyloaderPlugin } from 'keyloader/apollo';
import DataLoader from 'keyloader/dataloader';
import { cacheTypeDefs, createSchemaCache } from 'keyloader/graphql';
import { describe, expect, it, onTestFinished } from 'vitest';
import { post, standalone } from '../support/graphql-servers.js';
import { TestSource } from '../support/source.js';

const SDL = `
  extend schema @link(url: "https://specs.apollo.dev/federation/v2.3", import: ["@key", "@external", "@requires"])
  type Post @key(fields: "id") @cacheKey(fields: ["authorId"], unique: false) {
    id: ID! @cacheKey
    title: String
    "Adds a mark to the title in place."
    marked: String
    views: Int @external
    summary: String @requires(fields: "views")
  }
  type Edge { node: Post }
  type Page { edges: [Edge] }
  type Tags { next: Int }
  type Query {
    post(id: ID!): Post @cacheLoad
    posts(authorId: ID!): [Post] @cacheLoad(by: "authorId")
    page(authorId: ID!): Page @cacheLoad(type: "Post", by: "page")
    tags(authorId: ID!): Tags @cacheLoad(type: "Post", by: "tags")
  }
  type Mutation {
    move(id: ID!, to: Int!): Post
    declaredMove(id: ID!, to: Int!): Post @cacheInvalidate
  }`;

class Post {
  #row;
  constructor(row) {
    this.#row = row;
  }
  get row() {
    return this.#row;
  }
  get id() {
    return this.#row.id;
  }
  get title() {
    return this.#row.title;
  }
  marked() {
    this.#row.title += '!';
    return this.title;
  }
  summary() {
    return `${this.title}, ${this.views}`;
  }
}

async function serve() {
  const source = new TestSource([{ id: 1, authorId: 1, title: 'Hi' }]);
  const load = async (...call) => (await source.load(...call)).map((row) => new Post(row));
  const page = async (values, call) => {
    const nodes = await load(values, { ...call, by: 'authorId' });
    return [{ edges: nodes.map((node) => ({ node })) }];
  };
  const cache = createSchemaCache({
    defaults: {
      scope: 'global',
      perRequest: { toRow: ({ row }) => row, fromRow: (row) => new Post(row) },
    },
    types: {
      Post: {
        load,
        connections: { page: { per: 'authorId', load: page } },
        aggregates: { tags: { per: 'authorId', load: () => [{ all: [] }] } },
      },
    },
  });
  const move = async (_, { id, to }, context) => {
    const mine = await cache.type('Post').get('id', id, { context });
    source.put(Object.assign(mine.row, { authorId: to }));
    return mine;
  };
  const resolvers = {
    Tags: { next: ({ all }) => all.push('tag') },
    Mutation: { move, declaredMove: move },
  };
  const server = new ApolloServer({
    schema: buildSubgraphSchema({ typeDefs: [cacheTypeDefs, parse(SDL)], resolvers }),
    plugins: [keyloaderPlugin(cache, { guard: 'public' }), ApolloServerPluginInlineTraceDisabled()],
  });
  const url = await standalone(server);
  return { source, ask: (query) => post(url, query) };
}

describe('perRequest, over HTTP', () => {
  it("shows a resolver's change to all of its operation, and to no other", async () => {
    const { ask, source } = await serve();
    const query = `{
      post(id: 1) { marked } posts(authorId: 1) { marked } page(authorId: 1) { edges { node { marked } } }
      tags(authorId: 1) { next }
    }`;
    const first = await ask(query);
    const loads = source.calls.length;
    for (const { data } of [first, ...(await Promise.all([ask(query), ask(query)]))]) {
      const marks = [data.post, data.posts[0], data.page.edges[0].node].map((it) => it.marked);
      expect([marks.sort(), data.tags.next]).toEqual([['Hi!', 'Hi!!', 'Hi!!!'], 1]);
    }
    expect(source.calls).toHaveLength(loads);
  });

  it.each(['move', 'declaredMove'])('invalidates by the instance that %s gives', async (field) => {
    const { ask } = await serve();
    const query = '{ from: posts(authorId: 1) { title } to: posts(authorId: 2) { title } }';
    await ask(query);
    const moved = await ask(`mutation { it: ${field}(id: 1, to: 2) { marked } }`);
    expect(moved).toEqual({ data: { it: { marked: 'Hi!' } } });
    expect(await ask(query)).toEqual({ data: { from: [], to: [{ title: 'Hi' }] } });
  });

  it('gives each reference a working instance with its own required fields', async () => {
    const { ask } = await serve();
    const all = [3, 4].map((views) => `{ __typename: "Post", id: 1, views: ${views} }`);
    expect(
      await ask(`{ _entities(representations: [${all}]) { ... on Post { summary } } }`),
    ).toEqual({
      data: { _entities: [{ summary: 'Hi, 3' }, { summary: 'Hi, 4' }] },
    });
  });
});

describe('perRequest, with loaders that the context function made', () => {
  const typeDefs = `
    type User { id: ID! @cacheKey, visits: Int }
    type Query { user(id: ID!): User @cacheLoad, byLoader(id: ID!): User, viewer: User }`;
  const QUERY = '{ viewer { visits } user(id: 1) { visits } byLoader(id: 1) { visits } }';

  async function serveWith(attach, makesOne = false) {
    const load = async (ids) => ids.map((id) => ({ id, visits: 0 }));
    const cache = createSchemaCache({
      defaults: { scope: 'global', perRequest: 'copy' },
      types: { User: { load } },
    });
    const resolvers = {
      Query: {
        byLoader: (_, { id }, context) => context.load(id),
        viewer: (_, __, it) => it.viewer,
      },
      User: { visits: (user) => ++user.visits },
    };
    const server = new ApolloServer({
      typeDefs: [cacheTypeDefs, typeDefs],
      resolvers,
      plugins: [keyloaderPlugin(cache, { guard: 'public' })],
      allowBatchedHttpRequests: true,
    });
    const make = async () => {
      const context = { load: (id) => users.load(id) };
      const shared = { cache: cache.type('User'), by: 'id', context };
      const users = new DataLoader(load, { shared });
      return Object.assign(context, attach(users), { viewer: await users.load('1') });
    };
    let first;
    const listen = { port: 0, host: '127.0.0.1' };
    const { url } = await startStandaloneServer(server, {
      listen,
      async context() {
        const context = await make();
        first ??= context;
        return makesOne ? first : context;
      },
    });
    onTestFinished(() => server.stop());
    return (query) => post(url, query);
  }

  const visitsIn = ({ data }) => Object.values(data).map(({ visits }) => visits);

  it.each([
    ['in the context', (users) => ({ users })],
    ['in an object there', (users) => ({ loaders: { users } })],
  ])(
    'gives directives the objects of a loader %s, and the next request others',
    async (_, attach) => {
      const ask = await serveWith(attach);
      for (const answer of [await ask(QUERY), ...(await Promise.all([ask(QUERY), ask(QUERY)]))])
        expect(visitsIn(answer).sort()).toEqual([1, 2, 3]);
    },
  );

  it('keeps apart the directives of operations that have one original', async () => {
    const query = '{ user(id: 1) { visits } }';
    const inBatch = await (await serveWith((users) => ({ users })))([query, query, query]);
    const ask = await serveWith((users) => ({ users }), true);
    const inTurn = [await ask(query), await ask(query), await ask(query)];
    expect([...inBatch, ...inTurn].flatMap(visitsIn)).toEqual([1, 1, 1, 1, 1, 1]);
  });
});

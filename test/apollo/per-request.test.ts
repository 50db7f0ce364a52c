import { ApolloServer } from '@apollo/server';
import { ApolloServerPluginInlineTraceDisabled } from '@apollo/server/plugin/disabled';
import { buildSubgraphSchema } from '@apollo/subgraph';
import { parse } from 'graphql';
import { keyloaderPlugin } from 'keyloader/apollo';
import { cacheTypeDefs, createSchemaCache } from 'keyloader/graphql';
import { describe, expect, it } from 'vitest';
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

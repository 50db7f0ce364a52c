import { buildASTSchema, concatAST, graphql, parse } from 'graphql';
import { cacheTypeDefs, createSchemaCache } from 'keyloader/graphql';
import { onTestFinished } from 'vitest';
import { range, TestSource, user } from './source.js';

/** Uses only `graphql` itself, so that it works with whichever version that name stands for. */
export function schemaOf(sdl, resolvers = {}) {
  const schema = buildASTSchema(concatAST([cacheTypeDefs, parse(sdl)]));
  for (const [typeName, fields] of Object.entries(resolvers)) {
    const type = schema.getType(typeName);
    for (const [name, resolve] of Object.entries(fields)) {
      if (name === '__resolveType') type.resolveType = resolve;
      else type.getFields()[name].resolve = resolve;
    }
  }
  return schema;
}

/** Gives the response as a client would see it, with plain objects. */
export async function ask(schema, source, variableValues = {}, contextValue = {}) {
  return JSON.parse(
    JSON.stringify(await graphql({ schema, source, variableValues, contextValue })),
  );
}

export const BLOG_TYPES = `
  type Team { id: ID! @cacheKey, name: String }
  type User {
    id: ID! @cacheKey
    login: String! @cacheKey
    email: String! @cacheKey(ignoreCase: true)
    locale: String
    team: Team @cacheLoad(from: "teamId")
    posts(first: Int, skip: Int, locale: String): [Post!]!
      @cacheLoad(by: "authorId", from: "id", filter: ["first", "skip"])
  }
  type Post @cacheKey(fields: ["authorId"], unique: false) {
    id: ID! @cacheKey
    title: String
    author: User @cacheLoad(from: "authorId")
  }
  type Query {
    user(id: ID, login: String, email: String, locale: String): User @cacheLoad
    users(ids: [ID]!): [User]! @cacheLoad(arg: "ids")
    posts(ids: [ID!]!): [Post]! @cacheLoad(by: "id", arg: "ids")
  }
`;

/**
 * Users 1 to 20, each in the team of the same id. Posts 1 to 4 are by user 1, 5 and 6 by user 2,
 * and 7 by user 3. The cache is not yet applied, and is closed after the test.
 */
export function blogCache({ types = {}, defaults = {}, ...options } = {}) {
  const users = new TestSource(range(1, 20).map((id) => user(id, { teamId: id })));
  const teams = new TestSource(range(1, 20).map((id) => ({ id, name: `Team ${id}` })));
  const posts = new TestSource(
    [1, 1, 1, 1, 2, 2, 3].map((authorId, at) => ({
      id: at + 1,
      authorId,
      title: `Post ${at + 1}`,
    })),
  );
  const cache = createSchemaCache({
    defaults: { scope: 'global', ...defaults },
    types: {
      ...types,
      User: { load: users.load, ...types.User },
      Team: { load: teams.load, ...types.Team },
      Post: { load: posts.load, ...types.Post },
    },
    ...options,
  });
  onTestFinished(() => cache.close().catch(() => {}));
  return { cache, users, teams, posts };
}

/** The blog with `sdl` added, and the cache applied. */
export function blog({ sdl = '', resolvers = {}, ...options } = {}) {
  const parts = blogCache(options);
  const schema = parts.cache.apply(schemaOf(BLOG_TYPES + sdl, resolvers), { guard: 'public' });
  return { ...parts, schema, query: (...request) => ask(schema, ...request) };
}

/** The errors of a response, as `path: message`. */
export const errorsOf = (response) =>
  (response.errors ?? []).map(({ path, message }) => `${path?.join('.')}: ${message}`);

/** The blog with one mutation, `change`, and with users 1 to 3 cached. */
export async function withMutation(field, change, { sdl = '', resolvers = {}, ...options } = {}) {
  const parts = blog({
    sdl: `type Mutation { change${field} } ${sdl}`,
    resolvers: { ...resolvers, Mutation: { change } },
    ...options,
  });
  const cache = parts.cache.type('User');
  const reported = [];
  cache.on('error', (error) => reported.push(error.message));
  const warm = () => cache.getMany('id', [1, 2, 3]);
  await warm();
  return {
    ...parts,
    reported,
    warm,
    cached: () => range(1, 3).filter((id) => cache.peek('id', id)),
  };
}

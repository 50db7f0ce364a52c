import { makeExecutableSchema } from '@graphql-tools/schema';
import type { BatchFunction, Duration } from 'keyloader';
import { keyloaderPlugin } from 'keyloader/apollo';
import { cacheTypeDefs, createSchemaCache } from 'keyloader/graphql';
import type { Batch, Source } from '../blog/source.js';
import { CAPACITY, type Contender, type MakeContender, TTL_MS } from './contender.js';

const typeDefs = `
  type Team { id: ID! @cacheKey  name: String! }
  type User {
    id: ID! @cacheKey
    login: String! @cacheKey
    email: String! @cacheKey
    name: String!
    team: Team @cacheLoad(from: "teamId")
  }
  type Post { id: ID! @cacheKey  title: String!  author: User @cacheLoad(from: "authorId") }
  type Query {
    user(login: String, email: String): User @cacheLoad
    posts(ids: [ID!]!): [Post]! @cacheLoad(by: "id", arg: "ids")
  }
  type Mutation { renameUser(id: ID!): User @cacheInvalidate }
`;

export const keyloader: MakeContender = (source) => contender(source, {});

export const keyloaderWaiting: MakeContender = (source) => contender(source, { batchWait: '2ms' });

function contender(source: Source, options: { batchWait?: Duration }): Contender {
  const load = <Row>(batch: Batch<Row>) => batch as BatchFunction<Row>;
  const cache = createSchemaCache({
    defaults: { scope: 'global', maxEntries: CAPACITY, ttl: TTL_MS, ...options },
    types: {
      Post: { load: load(source.postsById) },
      Team: { load: load(source.teamsById) },
      User: {
        load: {
          id: load(source.usersById),
          login: load(source.usersByLogin),
          email: load(source.usersByEmail),
        },
      },
    },
  });
  const resolvers = {
    Mutation: {
      renameUser: (_: unknown, args: { id: string }) => source.renameUser(Number(args.id)),
    },
  };
  return {
    schema: cache.apply(makeExecutableSchema({ typeDefs: [cacheTypeDefs, typeDefs], resolvers }), {
      guard: 'public',
    }),
    context: () => ({}),
    plugins: [keyloaderPlugin(cache, { guard: 'public' })],
  };
}

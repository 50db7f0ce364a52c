import { makeExecutableSchema } from '@graphql-tools/schema';
import type { BatchFunction } from 'keyloader';
import { keyloaderPlugin } from 'keyloader/apollo';
import { cacheTypeDefs, createSchemaCache, type SchemaCacheOptions } from 'keyloader/graphql';
import type { Source } from '../blog/source.js';
import {
  CAPACITY,
  type Contender,
  type MakeContender,
  type TenantContender,
  type TenantRequest,
  type TenantSources,
  TTL_MS,
} from './contender.js';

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

type Options<Context> = Pick<SchemaCacheOptions<unknown, Context>, 'defaults' | 'signal'>;

export const keyloader: MakeContender = (source) =>
  contender(() => source, { defaults: { scope: 'global' } });

export const keyloaderWaiting: MakeContender = (source) =>
  contender(() => source, { defaults: { scope: 'global', batchWait: '2ms' } });

export function keyloaderForTenants(sources: TenantSources): TenantContender {
  const { schema } = contender<TenantRequest>(({ tenantId }) => sources.get(tenantId) as Source, {
    defaults: {
      scope: (context) => context.tenantId,
      bypass: (context) => context.inTransaction,
    },
    signal: (context) => context.signal,
  });
  return { schema, context: (request) => request };
}

function contender<Context>(
  sourceOf: (context: Context) => Source,
  options: Options<Context>,
): Contender {
  const load =
    (name: Exclude<keyof Source, 'renameUser'>): BatchFunction<object, Context> =>
    (values, { context }) =>
      sourceOf(context)[name](values as readonly string[]);
  const cache = createSchemaCache<Record<string, object>, Context>({
    ...options,
    defaults: { maxEntries: CAPACITY, ttl: TTL_MS, ...options.defaults },
    types: {
      Post: { load: load('postsById') },
      Team: { load: load('teamsById') },
      User: {
        load: { id: load('usersById'), login: load('usersByLogin'), email: load('usersByEmail') },
      },
    },
  });
  const resolvers = {
    Mutation: {
      renameUser: (_: unknown, args: { id: string }, context: Context) =>
        sourceOf(context).renameUser(Number(args.id)),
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

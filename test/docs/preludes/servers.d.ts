declare const typeDefs: import('graphql').DocumentNode;
declare const resolvers: { Query: { version: () => string } };
declare const cache: import('keyloader/graphql').SchemaCache;
declare const server: import('@apollo/server').ApolloServer<{ signal: AbortSignal }>;

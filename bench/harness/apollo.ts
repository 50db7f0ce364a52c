import type { IncomingMessage } from 'node:http';
import { ApolloServer, type ApolloServerPlugin } from '@apollo/server';
import {
  ApolloServerPluginCacheControlDisabled,
  ApolloServerPluginUsageReportingDisabled,
} from '@apollo/server/plugin/disabled';
import { startStandaloneServer } from '@apollo/server/standalone';
import type { GraphQLSchema } from 'graphql';

/** Gives the URL, which is on a free loopback port. */
export async function startApollo(
  schema: GraphQLSchema,
  contextOf: (request: IncomingMessage) => object | Promise<object>,
  plugins: readonly ApolloServerPlugin[] = [],
): Promise<string> {
  const server = new ApolloServer({
    schema,
    // Both would hook every field, and neither has a use here.
    plugins: [
      ApolloServerPluginCacheControlDisabled(),
      ApolloServerPluginUsageReportingDisabled(),
      ...plugins,
    ],
    stopOnTerminationSignals: false,
  });
  const { url } = await startStandaloneServer(server, {
    listen: { host: '127.0.0.1', port: 0 },
    context: async ({ req }) => contextOf(req),
  });
  return url;
}

import { ApolloServer } from '@apollo/server';
import {
  ApolloServerPluginCacheControlDisabled,
  ApolloServerPluginUsageReportingDisabled,
} from '@apollo/server/plugin/disabled';
import { startStandaloneServer } from '@apollo/server/standalone';
import { type ContenderName, makeContender } from '../contenders/index.js';
import { sqlSource, type Tables } from './source.js';

/** One contender behind Apollo Server, on a free loopback port. */
export async function subject({ name, tables }: { name: ContenderName; tables: Tables }) {
  const source = await sqlSource(tables);
  const { schema, context, plugins = [] } = await makeContender(name, source);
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
    context: async () => context(),
  });
  return { url: () => url, reads: () => source.reads };
}

import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { ApolloServer } from '@apollo/server';
import { ApolloServerPluginDrainHttpServer } from '@apollo/server/plugin/drainHttpServer';
import { expressMiddleware } from '@as-integrations/express5';
import { PrometheusExporter } from '@opentelemetry/exporter-prometheus';
import { MeterProvider } from '@opentelemetry/sdk-metrics';
import express, { type ErrorRequestHandler } from 'express';
import { parse } from 'graphql';
import { keyloaderPlugin } from 'keyloader/apollo';
import { cacheTypeDefs } from 'keyloader/graphql';
import { instrument } from 'keyloader/otel';
import type { PostgresFeed } from 'keyloader/postgres';
import { type Context, createBlogCache, type Tuning } from './cache.js';
import { startupError } from './config.js';
import type { Database } from './database.js';
import { startFeed, withoutInvalidation } from './feed.js';
import { asId } from './input.js';
import { withInvalidation } from './invalidation.js';
import { createResolvers } from './resolvers.js';
import { createWrites } from './writes.js';

const HOST = '127.0.0.1';
const typeDefs = parse(readFileSync(join(__dirname, 'schema.graphql'), 'utf8'));

/**
 * Serves GraphQL at / and Prometheus metrics at /metrics. With a feed, the database tells the cache
 * of each write. Without one, the mutations do.
 */
export async function startServer(
  db: Database,
  port: number,
  tuning?: Tuning,
  feed?: PostgresFeed,
) {
  const app = express();
  const httpServer = createServer(app);

  const cache = createBlogCache(db, tuning, feed);
  const writes = createWrites(db);
  const apollo = new ApolloServer<Context>({
    typeDefs: [cacheTypeDefs, feed ? withoutInvalidation(typeDefs) : typeDefs],
    resolvers: createResolvers(cache, feed ? writes : withInvalidation(cache, writes)),
    plugins: [
      // Anyone may read the whole blog.
      keyloaderPlugin(cache, { guard: 'public' }),
      ApolloServerPluginDrainHttpServer({ httpServer }),
    ],
    stopOnTerminationSignals: false,
  });
  await apollo.start();
  if (feed) {
    await startFeed(feed).catch(async (error) => {
      await apollo.stop();
      throw error;
    });
  }

  const prometheus = new PrometheusExporter({ preventServerStart: true });
  instrument(cache, { meterProvider: new MeterProvider({ readers: [prometheus] }) });

  app.get('/metrics', (req, res) => prometheus.getMetricsRequestHandler(req, res));
  app.all(
    '/',
    express.json(),
    expressMiddleware(apollo, {
      context: async ({ req, res }) => ({
        // A stand-in for a session. A real server must not take the client's word for this.
        viewerId: asId(req.headers['x-viewer-id']),
        signal: whenClientLeaves(res),
      }),
    }),
  );
  app.use(explainBadBody);

  try {
    await once(httpServer.listen(port, HOST), 'listening');
  } catch (cause) {
    await apollo.stop();
    throw startupError(`Cannot listen on port ${port}`, cause, 'Set PORT to a free port.');
  }
  const url = `http://${HOST}:${(httpServer.address() as AddressInfo).port}/`;
  // Apollo finishes the requests in flight, and then the plugin closes the cache.
  return { url, cache, close: () => apollo.stop() };
}

/** Express would answer a body that is no JSON with a stack trace in HTML. */
const explainBadBody: ErrorRequestHandler = (error, _req, res, next) => {
  if (!error.expose) return next(error);
  res.status(error.status).json({ errors: [{ message: `Bad request body: ${error.message}` }] });
};

function whenClientLeaves(res: ServerResponse): AbortSignal {
  const controller = new AbortController();
  res.on('close', () => {
    if (!res.writableEnded) controller.abort();
  });
  return controller.signal;
}

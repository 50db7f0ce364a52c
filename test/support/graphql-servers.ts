import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { ApolloServer as Apollo5 } from '@apollo/server';
import { startStandaloneServer as standalone5 } from '@apollo/server/standalone';
import { expressMiddleware } from '@as-integrations/express5';
import { makeExecutableSchema } from '@graphql-tools/schema';
import { ApolloServer as Apollo4 } from 'apollo-server-4';
import { startStandaloneServer as standalone4 } from 'apollo-server-4/standalone';
import express from 'express';
import { graphql } from 'graphql';
import { createYoga } from 'graphql-yoga';
import { keyloaderPlugin } from 'keyloader/apollo';
import { cacheTypeDefs } from 'keyloader/graphql';
import { onTestFinished } from 'vitest';

export const APOLLO = { 'Apollo Server 4': Apollo4, 'Apollo Server 5': Apollo5 };
export const STANDALONE = { 'Apollo Server 4': standalone4, 'Apollo Server 5': standalone5 };

/**
 * Each starts a server on loopback, for one test, and gives its URL. `wrap` changes the schema
 * once the cache has been applied. Without it, Apollo is given type definitions, as most users do.
 */
export const SERVERS = {
  'Apollo Server 4, standalone': (app) => standalone(apollo(Apollo4, app), standalone4),
  'Apollo Server 5, standalone': (app) => standalone(apollo(Apollo5, app), standalone5),
  'Apollo Server 4 on Express': (app) => onExpress(apollo(Apollo4, app)),
  'Apollo Server 5 on Express': (app) => onExpress(apollo(Apollo5, app)),
  'GraphQL Yoga': async (app) =>
    listen(
      createYoga({
        schema: applied(app),
        context: ({ req, res }) => contextOf(req, res),
        plugins: [
          {
            onExecute: ({ args, extendContext }) =>
              extendContext({ keyloader: app.cache.loaders(args.contextValue) }),
          },
        ],
        graphqlEndpoint: '/',
        batching: true,
        logging: false,
      }),
    ),
  'graphql-js': async (app) => {
    const schema = applied(app);
    return listen(async (request, response) => {
      const run = ({ query, variables }) => {
        const contextValue = contextOf(request, response);
        contextValue.keyloader = app.cache.loaders(contextValue);
        return graphql({ schema, source: query, variableValues: variables, contextValue });
      };
      const body = await json(request);
      const result = await (Array.isArray(body) ? Promise.all(body.map(run)) : run(body));
      response.setHeader('content-type', 'application/json').end(JSON.stringify(result));
    });
  },
};

/** Sends a query, or an array of them as one HTTP batch. */
export async function post(url, query, { variables, headers, signal } = {}) {
  const body = Array.isArray(query) ? query.map((each) => ({ query: each })) : { query, variables };
  const response = await fetch(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body: JSON.stringify(body),
    signal,
  });
  return response.json();
}

export async function standalone(server, start = standalone5) {
  const { url } = await start(server, {
    listen: { host: '127.0.0.1', port: 0 },
    context: async ({ req, res }) => contextOf(req, res),
  });
  onTestFinished(() => server.stop());
  return `http://127.0.0.1:${new URL(url).port}/`;
}

function contextOf(request, response) {
  const client = new AbortController();
  response.on('close', () => {
    if (!response.writableEnded) client.abort();
  });
  return { tenant: request.headers.tenant, viewer: request.headers.viewer, signal: client.signal };
}

function applied({ cache, typeDefs, resolvers, wrap = (schema) => schema }) {
  return wrap(
    cache.apply(makeExecutableSchema({ typeDefs: [cacheTypeDefs, typeDefs], resolvers }), {
      guard: 'public',
    }),
  );
}

function apollo(Server, app) {
  const { cache, typeDefs, resolvers, wrap, plugin } = app;
  return new Server({
    ...(wrap ? { schema: applied(app) } : { typeDefs: [cacheTypeDefs, typeDefs], resolvers }),
    plugins: [keyloaderPlugin(cache, { guard: 'public', ...plugin })],
    allowBatchedHttpRequests: true,
  });
}

async function onExpress(server) {
  await server.start();
  onTestFinished(() => server.stop());
  const context = async ({ req, res }) => contextOf(req, res);
  return listen(express().use(express.json(), expressMiddleware(server, { context })));
}

async function listen(handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(async () => {
    server.close().closeAllConnections();
    await once(server, 'close');
  });
  return `http://127.0.0.1:${server.address().port}/`;
}

import Fastify from 'fastify';
import mercurius from 'mercurius';
import { type Serve, viewerOf } from './server.js';

export const serve: Serve = async ({ schema, contextOf, cache }) => {
  const app = Fastify();
  await app.register(mercurius, {
    schema,
    schemaTransforms: cache ? [(built) => cache.apply(built, { guard: 'public' })] : [],
    context: (request) => contextOf(viewerOf(request.raw)),
    // Compiles each operation at its second use.
    jit: 1,
  });
  return `${await app.listen({ host: '127.0.0.1', port: 0 })}/graphql`;
};

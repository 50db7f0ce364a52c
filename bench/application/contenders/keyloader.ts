import { makeExecutableSchema } from '@graphql-tools/schema';
import { keyloaderPlugin } from 'keyloader/apollo';
import { createBlogCache } from '../../../examples/blog/cache.js';
import { withInvalidation } from '../../../examples/blog/invalidation.js';
import { connectRedis } from '../../../examples/blog/redis.js';
import { createResolvers } from '../../../examples/blog/resolvers.js';
import { openBlog, type Params, serveOnApollo } from './contender.js';
import { TUNING } from './index.js';

/** The example's own cache and resolvers. */
export async function subject(params: Params & { redisUrl?: string }) {
  const { typeDefs, db, writes, statements } = await openBlog(params);
  const redis = params.redisUrl ? await connectRedis(params.redisUrl, db) : undefined;
  const cache = createBlogCache(db, { ...TUNING, tier: redis?.tier });
  const resolvers = createResolvers(cache, withInvalidation(cache, writes));
  const schema = makeExecutableSchema({ typeDefs, resolvers });
  const url = await serveOnApollo(schema, (viewer) => viewer, [
    keyloaderPlugin(cache, { guard: 'public' }),
  ]);
  await redis?.tier.ready();
  return {
    url: () => url,
    statements,
    stats: () => cache.stats(),
    dropTeam: (id: string) => cache.type('Team').invalidate('id', id),
    holdsTeam: (id: string) => cache.type('Team').peek('id', id) !== undefined,
  };
}

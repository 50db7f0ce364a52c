import { makeExecutableSchema } from '@graphql-tools/schema';
import { createBlogCache } from '../../../examples/blog/cache.js';
import { withInvalidation } from '../../../examples/blog/invalidation.js';
import { connectRedis } from '../../../examples/blog/redis.js';
import { createResolvers } from '../../../examples/blog/resolvers.js';
import { serveOn } from '../servers/index.js';
import { openBlog, type Params } from './contender.js';
import { TUNING } from './index.js';

/** The example's own cache and resolvers. */
export async function subject(params: Params & { redisUrl?: string }) {
  const { typeDefs, db, writes, usage } = await openBlog(params);
  const redis = params.redisUrl ? await connectRedis(params.redisUrl, db) : undefined;
  const cache = createBlogCache(db, { ...TUNING, tier: redis?.tier });
  const resolvers = createResolvers(cache, withInvalidation(cache, writes));
  const schema = makeExecutableSchema({ typeDefs, resolvers });
  const url = await serveOn(params.server, { schema, contextOf: (viewer) => viewer, cache });
  await redis?.tier.ready();
  return {
    url: () => url,
    usage,
    stats: () => cache.stats(),
    dropTeam: (id: string) => cache.type('Team').invalidate('id', id),
    holdsTeam: (id: string) => cache.type('Team').peek('id', id) !== undefined,
  };
}

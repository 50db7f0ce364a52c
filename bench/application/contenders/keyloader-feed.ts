import { makeExecutableSchema } from '@graphql-tools/schema';
import { postgresFeed } from 'keyloader/postgres';
import { createBlogCache } from '../../../examples/blog/cache.js';
import { startFeed, withoutInvalidation } from '../../../examples/blog/feed.js';
import { createResolvers } from '../../../examples/blog/resolvers.js';
import { serveOn } from '../servers/index.js';
import { openBlog, type Params } from './contender.js';
import { TUNING } from './index.js';

/** The example on its feed: nothing in the schema or the resolvers invalidates. */
export async function subject(params: Params) {
  const blog = await openBlog(params);
  const feed = postgresFeed({ db: blog.pool });
  const cache = createBlogCache(blog.db, TUNING, feed);
  const schema = makeExecutableSchema({
    typeDefs: blog.typeDefs.map(withoutInvalidation),
    resolvers: createResolvers(cache, blog.writes),
  });
  const url = await serveOn(params.server, {
    schema,
    contextOf: (viewer) => viewer,
    cache,
  });
  await startFeed(feed);
  return { url: () => url, usage: blog.usage };
}

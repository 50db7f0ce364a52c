import { createCache } from 'keyloader';
import DataLoader from 'keyloader/dataloader';
import { postgresFeed } from 'keyloader/postgres';
import { startFeed } from '../../../examples/blog/feed.js';
import { createReads } from '../../../examples/blog/reads.js';
import { TABLES } from '../history.js';
import { serveOn } from '../servers/index.js';
import { openBlog, type Params } from './contender.js';
import { TUNING } from './index.js';
import { createLoaders } from './loaders.js';
import { schemaOnLoaders } from './resolvers.js';

/** The DataLoader contender, with `shared` on each loader. Nothing has keys, and nothing invalidates. */
export async function subject(params: Params) {
  const blog = await openBlog(params);
  const reads = createReads(blog.db);
  const feed = postgresFeed({ db: blog.pool });
  for (const table of TABLES) feed.watch(table, { schema: 'keyloader_blog' });
  const cache = createCache({ name: 'Answers', scope: 'global', ...TUNING, feed });
  const url = await serveOn(params.server, {
    schema: schemaOnLoaders(blog, {}),
    contextOf: (context) => ({
      ...context,
      loaders: createLoaders(
        reads,
        (by) => (batch, filter) =>
          new DataLoader(batch, { shared: { cache, by, context, filter } }),
      ),
    }),
  });
  await startFeed(feed);
  return { url: () => url, usage: blog.usage };
}

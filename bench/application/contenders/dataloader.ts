import { createReads } from '../../../examples/blog/reads.js';
import { serveOn } from '../servers/index.js';
import { openBlog, type Params } from './contender.js';
import { createLoaders } from './loaders.js';
import { schemaOnLoaders } from './resolvers.js';

/** New loaders for each request, so that there is nothing to invalidate. */
export async function subject(params: Params) {
  const blog = await openBlog(params);
  const reads = createReads(blog.db);
  const url = await serveOn(params.server, {
    schema: schemaOnLoaders(blog, {}),
    contextOf: (viewer) => ({ ...viewer, loaders: createLoaders(reads) }),
  });
  return { url: () => url, usage: blog.usage };
}

import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { createInMemoryCache, useResponseCache } from '@graphql-yoga/plugin-response-cache';
import { createYoga } from 'graphql-yoga';
import { createReads } from '../../../examples/blog/reads.js';
import { viewerOf } from '../servers/server.js';
import { openBlog, type Params } from './contender.js';
import { MAX_ENTRIES } from './index.js';
import { createLoaders } from './loaders.js';
import { schemaOnLoaders } from './resolvers.js';

/** No entity stands for a root list, so the responses that have one are filed under this. */
const FRONT_PAGE = { typename: 'Query', id: 'posts' };

/** Yoga's cache of whole responses, in front of DataLoaders for each request. */
export async function subject(params: Params) {
  const blog = await openBlog(params);
  const reads = createReads(blog.db);
  const responses = createInMemoryCache({ max: MAX_ENTRIES });
  const cache: typeof responses = {
    ...responses,
    set: (id, result, entities, ttl) =>
      responses.set(id, result, result.data?.posts ? [...entities, FRONT_PAGE] : entities, ttl),
  };

  // The plugin invalidates the entities in a mutation's payload. These are the ones it cannot see.
  const schema = schemaOnLoaders(blog, {
    createPost: () => cache.invalidate([FRONT_PAGE]),
    moveUser: ({ before }) => cache.invalidate([{ typename: 'Team', id: String(before.teamId) }]),
    deletePost: ({ post, taggings }) =>
      cache.invalidate([
        FRONT_PAGE,
        { typename: 'Post', id: post.id },
        { typename: 'User', id: post.authorId },
        ...taggings.map(({ tagId }) => ({ typename: 'Tag', id: tagId })),
      ]),
  });
  const yoga = createYoga<{ req: IncomingMessage }>({
    schema,
    context: ({ req }) => ({ ...viewerOf(req), loaders: createLoaders(reads) }),
    plugins: [useResponseCache({ cache, session: ({ headers }) => headers.get('x-viewer-id') })],
  });
  const server = createServer(yoga).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}${yoga.graphqlEndpoint}`;
  return { url: () => url, usage: blog.usage };
}

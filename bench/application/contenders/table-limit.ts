import { createReads } from '../../../examples/blog/reads.js';
import type { TableName } from '../history.js';
import { serveOn } from '../servers/index.js';
import { openBlog, type Params } from './contender.js';
import { createLoaders, type Loaders } from './loaders.js';
import { type AfterWrites, schemaOnLoaders } from './resolvers.js';

/** The loaders that read each of the tables that are written. */
const READ_BY = {
  users: ['users', 'usersByLogin', 'usersByTeam', 'userCounts'],
  posts: ['posts', 'postPages', 'postCounts', 'latestPosts', 'postTotal'],
  comments: ['commentPages', 'commentCounts'],
  taggings: ['taggings', 'taggingPages', 'taggingCounts'],
  likes: ['likeCounts', 'liked'],
} satisfies Partial<Record<TableName, (keyof Loaders)[]>>;

/** One set of loaders for the life of the process. A write empties those that read its table. */
export async function subject(params: Params) {
  const blog = await openBlog(params);
  const loaders = createLoaders(createReads(blog.db));
  const url = await serveOn(params.server, {
    schema: schemaOnLoaders(blog, invalidationByTable(loaders)),
    contextOf: (viewer) => ({ ...viewer, loaders }),
  });
  return { url: () => url, usage: blog.usage };
}

function invalidationByTable(loaders: Loaders): AfterWrites {
  function empty(table: keyof typeof READ_BY): void {
    for (const name of READ_BY[table]) loaders[name].clearAll();
  }

  return {
    renameUser: () => empty('users'),
    moveUser: () => empty('users'),
    createPost: () => empty('posts'),
    editPost: () => empty('posts'),
    deletePost(deleted) {
      empty('posts');
      for (const table of ['comments', 'taggings', 'likes'] as const) {
        if (deleted[table].length > 0) empty(table);
      }
    },
    addComment: () => empty('comments'),
    deleteComment: () => empty('comments'),
    tagPost: () => empty('taggings'),
    untagPost: () => empty('taggings'),
    likePost: () => empty('likes'),
    unlikePost: () => empty('likes'),
  };
}

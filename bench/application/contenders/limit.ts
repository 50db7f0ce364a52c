import { createReads } from '../../../examples/blog/reads.js';
import type { Comment, Like, Post, Tagging } from '../../../examples/blog/rows.js';
import type { UserChange } from '../../../examples/blog/writes.js';
import { serveOn } from '../servers/index.js';
import { openBlog, type Params } from './contender.js';
import { ALL, createLoaders, type Loaders } from './loaders.js';
import { type AfterWrites, schemaOnLoaders } from './resolvers.js';
import { shared } from './shared-query.js';

/** One set of loaders for the life of the process, with no bound and no expiry. */
export async function subject(params: Params) {
  const blog = await openBlog(params);
  const loaders = createLoaders(createReads(blog.db));
  const schema = schemaOnLoaders(blog, exactInvalidation(loaders));
  // The least that a server must ask, to know that nobody else has committed.
  const sync = shared(() => blog.pool.query('SELECT pg_current_snapshot()', []));
  const url = await serveOn(params.server, {
    schema,
    contextOf(viewer) {
      const context = { ...viewer, loaders };
      return params.syncs ? sync().then(() => context) : context;
    },
  });
  return { url: () => url, usage: blog.usage };
}

/** An edit drops only its row. A row that joins or leaves a group drops its pages and count too. */
function exactInvalidation(loaders: Loaders): AfterWrites {
  function post({ id, authorId }: Post): void {
    loaders.posts.clear(id);
    loaders.postPages.clear(authorId);
    loaders.postCounts.clear(authorId);
    loaders.latestPosts.clear(ALL);
    loaders.postTotal.clear(ALL);
  }

  function comment({ postId }: Comment): void {
    loaders.commentPages.clear(postId);
    loaders.commentCounts.clear(postId);
  }

  function tagging({ postId, tagId }: Tagging): void {
    loaders.taggings.clear(postId);
    loaders.taggingPages.clear(tagId);
    loaders.taggingCounts.clear(tagId);
  }

  function like({ postId, userId }: Like): void {
    loaders.liked.clear(`${postId},${userId}`);
    loaders.likeCounts.clear(postId);
  }

  function user({ user, before }: UserChange): void {
    loaders.users.clear(user.id);
    for (const { login, teamId } of [user, before]) {
      if (user.login !== before.login) loaders.usersByLogin.clear(login);
      if (user.teamId === before.teamId || teamId === null) continue;
      loaders.usersByTeam.clear(teamId);
      loaders.userCounts.clear(teamId);
    }
  }

  return {
    renameUser: user,
    moveUser: user,
    createPost: post,
    editPost: ({ id }) => loaders.posts.clear(id),
    deletePost(deleted) {
      post(deleted.post);
      deleted.comments.forEach(comment);
      deleted.taggings.forEach(tagging);
      deleted.likes.forEach(like);
    },
    addComment: comment,
    deleteComment: comment,
    tagPost: tagging,
    untagPost: tagging,
    likePost: like,
    unlikePost: like,
  };
}

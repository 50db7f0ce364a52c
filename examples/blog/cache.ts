import { createSchemaCache, type SchemaCacheOptions } from 'keyloader/graphql';
import type { PostgresFeed } from 'keyloader/postgres';
import type { Database } from './database.js';
import { createReads } from './reads.js';
import type { Comment, Like, Post, Tag, Tagging, Team, User } from './rows.js';
import type { Viewer } from './writes.js';

export interface Context extends Viewer {
  /** Aborts when the client goes away. */
  signal?: AbortSignal;
}

interface Rows {
  User: User;
  Team: Team;
  Post: Post;
  Comment: Comment;
  Tag: Tag;
  Tagging: Tagging;
  Like: Like;
}

/** The compiler cannot read directives, so it is told of the keys that are more than a property. */
interface Keys {
  User: { id: true; login: true; email: true; teamId: { unique: false } };
  Post: { id: true; authorId: { unique: false } };
  Like: { id: { fields: ['postId', 'userId'] }; postId: { unique: false } };
}

/** Options for every type, over those below. */
export type Tuning = SchemaCacheOptions<unknown, Context>['defaults'];

export type BlogCache = ReturnType<typeof createBlogCache>;

/**
 * Gives a batch function to each key, aggregate and connection that schema.graphql reads by.
 * With a feed, each type also names the table whose commits invalidate it.
 */
export function createBlogCache(db: Database, tuning?: Tuning, feed?: PostgresFeed) {
  const reads = createReads(db);
  const table = (name: string) => feed?.table(name, { schema: 'keyloader_blog' });
  // No type's own table. The feed sees for itself which loads read it.
  feed?.watch('pins', { schema: 'keyloader_blog' });
  return createSchemaCache<Rows, Context, Keys>({
    defaults: {
      // Every visitor may see every row. With tenants: (context) => context.tenantId.
      scope: 'global',
      ttl: '5m',
      // A row that is being read reloads in the background, so that its readers never wait.
      refresh: { after: '30s' },
      ...tuning,
    },
    signal: (context) => context.signal,
    types: {
      User: {
        feed: table('users'),
        load: {
          id: reads.usersById,
          login: reads.usersByLogin,
          email: reads.usersByEmail,
          teamId: reads.usersByTeam,
        },
        aggregates: { count: { per: 'teamId', load: reads.userCountsByTeam } },
      },
      Team: { feed: table('teams'), load: { id: reads.teamsById } },
      Post: {
        feed: table('posts'),
        load: { id: reads.postsById, authorId: reads.postsByAuthor, all: reads.postsByPin },
        aggregates: {
          count: { per: 'authorId', load: reads.postCountsByAuthor },
          total: { per: 'all', load: reads.postTotal },
        },
        connections: {
          page: { per: 'authorId', load: reads.postPagesByAuthor },
          latest: { per: 'all', load: reads.latestPosts },
        },
      },
      Comment: {
        feed: table('comments'),
        load: { id: reads.commentsById },
        aggregates: { count: { per: 'postId', load: reads.commentCountsByPost } },
        connections: {
          page: { per: 'postId', load: reads.commentPagesByPost },
          latest: { per: 'all', load: reads.latestComments },
        },
      },
      Tag: {
        feed: table('tags'),
        load: { id: reads.tagsById, name: reads.tagsByName, all: reads.allTags },
      },
      Tagging: {
        feed: table('taggings'),
        load: { postId: reads.taggingsByPost },
        aggregates: { count: { per: 'tagId', load: reads.taggingCountsByTag } },
        connections: { page: { per: 'tagId', load: reads.taggingPagesByTag } },
      },
      Like: {
        feed: table('likes'),
        load: { id: reads.likesByPostAndUser },
        aggregates: { count: { per: 'postId', load: reads.likeCountsByPost } },
      },
    },
  });
}

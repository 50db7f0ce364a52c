import type { Database } from './database.js';
import { asId, asLimit } from './input.js';
import type { Filter } from './paging.js';
import type { Comment, Id, Like, Post, Tag, Tagging, Team, User } from './rows.js';
import { COMMENT, LIKE, POST, TAG, TAGGING, TEAM, USER } from './rows.js';
import { Table } from './table.js';

export type Reads = ReturnType<typeof createReads>;

/** The batch functions: plain SQL that knows nothing of the cache. */
export function createReads(db: Database) {
  const users = new Table<User>(db, 'keyloader_blog.users', USER);
  const teams = new Table<Team>(db, 'keyloader_blog.teams', TEAM);
  const posts = new Table<Post>(db, 'keyloader_blog.posts', POST);
  const comments = new Table<Comment>(db, 'keyloader_blog.comments', COMMENT);
  const tags = new Table<Tag>(db, 'keyloader_blog.tags', TAG);
  const taggings = new Table<Tagging>(db, 'keyloader_blog.taggings', TAGGING);
  const likes = new Table<Like>(db, 'keyloader_blog.likes', LIKE);

  /** Each value of a composite key is an array of its parts. */
  const partsOf = (pairs: readonly unknown[]) =>
    [0, 1].map((part) => pairs.map((pair) => asId((pair as Id[])[part])));

  return {
    usersById: users.byId(),
    usersByLogin: users.byText('login'),
    // With ignoreCase the values arrive in lower case, and the SQL must compare that way.
    usersByEmail: users.byText('lower(email)'),
    // LATERAL applies the limit to each team. A plain LIMIT would cut the whole batch short.
    usersByTeam: (teamIds: readonly unknown[], { filter }: { filter: Filter }) =>
      db.query<User>(
        `SELECT member.* FROM unnest($1::bigint[]) AS team (id), LATERAL (
           SELECT ${USER} FROM keyloader_blog.users
           WHERE team_id = team.id ORDER BY id LIMIT $2
         ) AS member ORDER BY member.id`,
        [teamIds, asLimit(filter.first)],
      ),
    userCountsByTeam: users.countsPer('teamId'),

    teamsById: teams.byId(),

    postsById: posts.byId(),
    postsByAuthor: (authorIds: readonly unknown[], { filter }: { filter: Filter }) =>
      db.query<Post>(
        `SELECT post.* FROM unnest($1::bigint[]) AS author (id), LATERAL (
           SELECT ${POST} FROM keyloader_blog.posts
           WHERE author_id = author.id ORDER BY id DESC LIMIT $2
         ) AS post ORDER BY post.id DESC`,
        [authorIds, asLimit(filter.first)],
      ),
    postsByPin: (_: readonly unknown[], { filter }: { filter: Filter }) =>
      posts.select(
        'LEFT JOIN keyloader_blog.pins ON post_id = id ORDER BY rank DESC NULLS LAST, id DESC LIMIT $1',
        [asLimit(filter.first)],
      ),
    postPagesByAuthor: posts.pagesPer('authorId', 'id'),
    postCountsByAuthor: posts.countsPer('authorId'),
    latestPosts: posts.latest('id'),
    postTotal: posts.total(),

    commentsById: comments.byId(),
    commentPagesByPost: comments.pagesPer('postId', 'id'),
    commentCountsByPost: comments.countsPer('postId'),
    latestComments: comments.latest('id'),

    tagsById: tags.byId(),
    tagsByName: tags.byText('name'),
    allTags: () => tags.select('ORDER BY name'),

    taggingsByPost: (postIds: readonly unknown[]) =>
      taggings.select('WHERE post_id = ANY($1) ORDER BY tag_id', [postIds]),
    taggingPagesByTag: taggings.pagesPer('tagId', 'postId'),
    taggingCountsByTag: taggings.countsPer('tagId'),

    likesByPostAndUser: (pairs: readonly unknown[]) =>
      likes.select(
        'WHERE (post_id, user_id) IN (SELECT * FROM unnest($1::bigint[], $2::bigint[]))',
        partsOf(pairs),
      ),
    likeCountsByPost: likes.countsPer('postId'),
  };
}

import { GraphQLError } from 'graphql';
import type { Database } from './database.js';
import { asId, badInput } from './input.js';
import type { Comment, Id, Like, Post, Tagging, User } from './rows.js';
import { COMMENT, LIKE, POST, TAGGING, USER } from './rows.js';

const UNIQUE_VIOLATION = '23505';
const FOREIGN_KEY_VIOLATION = '23503';

export interface Viewer {
  /** Null for a visitor who is not signed in. */
  viewerId: Id | null;
}

export interface UserChange {
  user: User;
  before: User;
}

export interface DeletedPost {
  post: Post;
  comments: Comment[];
  taggings: Tagging[];
  likes: Like[];
}

type Args<Name extends string> = Record<Name, string>;

export type Writes = ReturnType<typeof createWrites>;

/** Resolvers in plain SQL that know nothing of the cache. Each gives the rows that it changed. */
export function createWrites(db: Database) {
  const one = async <Row>(sql: string, params: unknown[]) => (await db.query<Row>(sql, params))[0];

  /** FOR UPDATE waits for any other write, so `old` is the very row that this one replaces. */
  async function updateUser(set: string, where: string, params: unknown[]) {
    const row = await one<User & { oldLogin: string; oldTeamId: Id | null }>(
      `UPDATE keyloader_blog.users SET ${set} FROM (
         SELECT login AS "oldLogin", team_id AS "oldTeamId"
         FROM keyloader_blog.users WHERE id = $1 FOR UPDATE
       ) AS old WHERE ${where} RETURNING ${USER}, old.*`,
      params,
    );
    if (row === undefined) return undefined;
    const { oldLogin, oldTeamId, ...user } = row;
    return { user, before: { ...user, login: oldLogin, teamId: oldTeamId } } satisfies UserChange;
  }

  /** Names the rows that go with the post, which ON DELETE CASCADE would not. */
  async function deletePost(_: unknown, { id }: Args<'id'>): Promise<DeletedPost | undefined> {
    const deleted = (table: string, columns: string) => `${table} AS (
      DELETE FROM keyloader_blog.${table} WHERE post_id = (SELECT id FROM post) RETURNING ${columns}
    )`;
    // As JSON numbers, large ids would lose digits.
    const rowsOf = (table: string) => `ARRAY(
      SELECT (SELECT json_object_agg(key, value) FROM json_each_text(to_json(${table}))) FROM ${table}
    ) AS ${table}`;
    try {
      const row = await one<Post & Omit<DeletedPost, 'post'>>(
        `WITH post AS (DELETE FROM keyloader_blog.posts WHERE id = $1 RETURNING ${POST}),
         ${deleted('comments', COMMENT)}, ${deleted('taggings', TAGGING)}, ${deleted('likes', LIKE)}
         SELECT *, ${rowsOf('comments')}, ${rowsOf('taggings')}, ${rowsOf('likes')} FROM post`,
        [asId(id)],
      );
      if (row === undefined) return undefined;
      const { comments, taggings, likes, ...post } = row;
      return { post, comments, taggings, likes };
    } catch (error) {
      // The post got another such row after the statement began.
      if (codeOf(error) === FOREIGN_KEY_VIOLATION) return deletePost(_, { id });
      throw error;
    }
  }

  return {
    createUser: (_: unknown, user: Args<'login' | 'email' | 'name' | 'teamId'>) =>
      one<User>(
        `INSERT INTO keyloader_blog.users (login, email, name, team_id)
         SELECT $1, $2, $3, id FROM keyloader_blog.teams WHERE id = $4 RETURNING ${USER}`,
        [user.login, user.email, user.name, asId(user.teamId)],
      ).catch(explainTaken('login or email')),

    renameUser: (_: unknown, { id, login }: Args<'id' | 'login'>) =>
      updateUser('login = $2', 'id = $1', [asId(id), login]).catch(explainTaken('login')),

    moveUser: (_: unknown, { id, teamId }: Args<'id' | 'teamId'>) =>
      updateUser(
        'team_id = $2',
        'id = $1 AND EXISTS (SELECT FROM keyloader_blog.teams WHERE id = $2)',
        [asId(id), asId(teamId)],
      ),

    createPost: (_: unknown, { authorId, title }: Args<'authorId' | 'title'>) =>
      one<Post>(
        `INSERT INTO keyloader_blog.posts (author_id, title)
         SELECT id, $2 FROM keyloader_blog.users WHERE id = $1 RETURNING ${POST}`,
        [asId(authorId), title],
      ),

    editPost: (_: unknown, { id, title }: Args<'id' | 'title'>) =>
      one<Post>(`UPDATE keyloader_blog.posts SET title = $2 WHERE id = $1 RETURNING ${POST}`, [
        asId(id),
        title,
      ]),

    pinPost: (_: unknown, { id }: Args<'id'>) =>
      one<Post>(
        `WITH post AS (SELECT ${POST} FROM keyloader_blog.posts WHERE id = $1 FOR KEY SHARE), pin AS (
           INSERT INTO keyloader_blog.pins SELECT id FROM post
           ON CONFLICT (post_id) DO UPDATE SET rank = DEFAULT
         ) SELECT * FROM post`,
        [asId(id)],
      ),

    unpinPost: (_: unknown, { id }: Args<'id'>) =>
      one<Post>(
        `DELETE FROM keyloader_blog.pins USING keyloader_blog.posts
         WHERE post_id = id AND id = $1 RETURNING ${POST}`,
        [asId(id)],
      ),

    deletePost,

    addComment: (_: unknown, { postId, text }: Args<'postId' | 'text'>, viewer: Viewer) =>
      one<Comment>(
        `INSERT INTO keyloader_blog.comments (post_id, author_id, text)
         SELECT posts.id, users.id, $3 ${fromPostAnd('users')} RETURNING ${COMMENT}`,
        [asId(postId), signedIn(viewer), text],
      ),

    deleteComment: (_: unknown, { id }: Args<'id'>) =>
      one<Comment>(`DELETE FROM keyloader_blog.comments WHERE id = $1 RETURNING ${COMMENT}`, [
        asId(id),
      ]),

    // DO NOTHING would give no row for a pair that exists.
    tagPost: (_: unknown, { postId, tagId }: Args<'postId' | 'tagId'>) =>
      one<Tagging>(
        `INSERT INTO keyloader_blog.taggings SELECT posts.id, tags.id ${fromPostAnd('tags')}
         ON CONFLICT (post_id, tag_id) DO UPDATE SET tag_id = $2 RETURNING ${TAGGING}`,
        [asId(postId), asId(tagId)],
      ),

    untagPost: (_: unknown, { postId, tagId }: Args<'postId' | 'tagId'>) =>
      one<Tagging>(
        `DELETE FROM keyloader_blog.taggings WHERE post_id = $1 AND tag_id = $2
         RETURNING ${TAGGING}`,
        [asId(postId), asId(tagId)],
      ),

    likePost: (_: unknown, { postId }: Args<'postId'>, viewer: Viewer) =>
      one<Like>(
        `INSERT INTO keyloader_blog.likes SELECT posts.id, users.id ${fromPostAnd('users')}
         ON CONFLICT (post_id, user_id) DO UPDATE SET user_id = $2 RETURNING ${LIKE}`,
        [asId(postId), signedIn(viewer)],
      ),

    unlikePost: (_: unknown, { postId }: Args<'postId'>, viewer: Viewer) =>
      one<Like>(
        `DELETE FROM keyloader_blog.likes WHERE post_id = $1 AND user_id = $2 RETURNING ${LIKE}`,
        [asId(postId), signedIn(viewer)],
      ),
  };
}

/** The post $1 and the table's row $2. With the lock, a post that is being deleted gives no row. */
function fromPostAnd(table: string): string {
  return `FROM keyloader_blog.posts, keyloader_blog.${table}
    WHERE posts.id = $1 AND ${table}.id = $2 FOR KEY SHARE OF posts`;
}

function signedIn({ viewerId }: Viewer): Id {
  if (viewerId !== null) return viewerId;
  throw new GraphQLError("This needs a viewer. Send a user's id in the header x-viewer-id.", {
    extensions: { code: 'UNAUTHENTICATED' },
  });
}

function explainTaken(what: string) {
  return (error: unknown): never => {
    if (codeOf(error) !== UNIQUE_VIOLATION) throw error;
    throw badInput(`That ${what} is taken. Choose another.`);
  };
}

function codeOf(error: unknown): string | undefined {
  return (error as { code?: string }).code;
}

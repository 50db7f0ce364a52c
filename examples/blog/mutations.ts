import { GraphQLError } from 'graphql';
import type { Database } from './database.js';
import { asId, POST, type Post, USER, type User } from './rows.js';

const UNIQUE_VIOLATION = '23505';

/** Plain SQL that knows nothing of the cache: @cacheInvalidate acts once a resolver has settled. */
export function createMutations(db: Database) {
  return {
    async renameUser(_: unknown, { id, login }: { id: string; login: string }) {
      try {
        const [user] = await db.query<User>(
          `UPDATE keyloader_blog.users SET login = $2 WHERE id = $1 RETURNING ${USER}`,
          [asId(id), login],
        );
        return user;
      } catch (error) {
        if ((error as { code?: string }).code !== UNIQUE_VIOLATION) throw error;
        throw new GraphQLError('That login is taken. Choose another.', {
          extensions: { code: 'BAD_USER_INPUT' },
        });
      }
    },

    async moveUser(_: unknown, { id, teamId }: { id: string; teamId: string }) {
      const [user] = await db.query<User>(
        `UPDATE keyloader_blog.users SET team_id = $2
         WHERE id = $1 AND EXISTS (SELECT FROM keyloader_blog.teams WHERE id = $2)
         RETURNING ${USER}`,
        [asId(id), asId(teamId)],
      );
      return user;
    },

    async createPost(_: unknown, { authorId, title }: { authorId: string; title: string }) {
      const [post] = await db.query<Post>(
        `INSERT INTO keyloader_blog.posts (author_id, title)
         SELECT id, $2 FROM keyloader_blog.users WHERE id = $1 RETURNING ${POST}`,
        [asId(authorId), title],
      );
      return post;
    },

    async deletePost(_: unknown, { id }: { id: string }) {
      const sql = 'DELETE FROM keyloader_blog.posts WHERE id = $1 RETURNING id';
      return (await db.query(sql, [asId(id)])).length > 0;
    },
  };
}

import { createSchemaCache, type SchemaCacheOptions } from 'keyloader/graphql';
import type { Database } from './database.js';
import { asId, asLimit, asText, POST, type Post, type Team, USER, type User } from './rows.js';

export interface Context {
  /** Aborts when the client goes away. */
  signal: AbortSignal;
}

/** The compiler cannot read directives, so it is told of the types that have a non-unique key. */
interface Keys {
  User: { id: true; login: true; email: true; teamId: { unique: false } };
  Post: { id: true; authorId: { unique: false } };
}

/** Options for every type, over those below. */
export type Tuning = SchemaCacheOptions<unknown, Context>['defaults'];

/** One batch function for each key in schema.graphql. Rows may come back in any order. */
export function createBlogCache(db: Database, tuning?: Tuning) {
  return createSchemaCache<{ User: User; Team: Team; Post: Post }, Context, Keys>({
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
        load: {
          id: (ids) =>
            db.query<User>(`SELECT ${USER} FROM keyloader_blog.users WHERE id = ANY($1)`, [
              ids.map(asId),
            ]),
          login: (logins) =>
            db.query<User>(`SELECT ${USER} FROM keyloader_blog.users WHERE login = ANY($1)`, [
              logins.map(asText),
            ]),
          // With ignoreCase the values arrive in lower case, and the SQL must compare that way.
          email: (emails) =>
            db.query<User>(
              `SELECT ${USER} FROM keyloader_blog.users WHERE lower(email) = ANY($1)`,
              [emails.map(asText)],
            ),
          // LATERAL applies the limit to each team. A plain LIMIT would cut the whole batch short.
          teamId: (teamIds, { filter }) =>
            db.query<User>(
              `SELECT member.* FROM unnest($1::bigint[]) AS team (id), LATERAL (
                 SELECT ${USER} FROM keyloader_blog.users
                 WHERE team_id = team.id ORDER BY id LIMIT $2
               ) AS member ORDER BY member.id`,
              [teamIds, asLimit(filter.first)],
            ),
        },
      },
      Team: {
        load: {
          id: (ids) =>
            db.query<Team>('SELECT id, name FROM keyloader_blog.teams WHERE id = ANY($1)', [
              ids.map(asId),
            ]),
        },
      },
      Post: {
        load: {
          id: (ids) =>
            db.query<Post>(`SELECT ${POST} FROM keyloader_blog.posts WHERE id = ANY($1)`, [
              ids.map(asId),
            ]),
          authorId: (authorIds, { filter }) =>
            db.query<Post>(
              `SELECT post.* FROM unnest($1::bigint[]) AS author (id), LATERAL (
                 SELECT ${POST} FROM keyloader_blog.posts
                 WHERE author_id = author.id ORDER BY id DESC LIMIT $2
               ) AS post ORDER BY post.id DESC`,
              [authorIds, asLimit(filter.first)],
            ),
        },
      },
    },
  });
}

import { GraphQLError } from 'graphql';

/** A bigint column, which arrives as a string. To the cache, '1' and 1 are one key value. */
type Id = string;

export interface User {
  id: Id;
  login: string;
  email: string;
  name: string;
  teamId: Id | null;
}

export interface Team {
  id: Id;
  name: string;
}

export interface Post {
  id: Id;
  authorId: Id;
  title: string;
}

// A row that was loaded by one key answers reads by all, so every query selects the same columns.
export const USER = 'id, login, email, name, team_id AS "teamId"';
export const POST = 'id, author_id AS "authorId", title';

/** Clients may send any text as an ID. Null matches no row, where "abc" would fail the query. */
export function asId(value: unknown): string | null {
  return /^[1-9]\d{0,17}$/.test(String(value)) ? String(value) : null;
}

/** PostgreSQL's text cannot hold NUL, so a value with one would fail its whole batch. */
export function asText(value: unknown): string | null {
  return String(value).includes('\0') ? null : String(value);
}

/** The `first` argument as a LIMIT, for which null means no limit. */
export function asLimit(first: unknown): number | null {
  if (typeof first !== 'number') return null;
  if (first >= 0) return first;
  throw new GraphQLError('first must be 0 or more.', { extensions: { code: 'BAD_USER_INPUT' } });
}

import type { Post, Team, User } from './rows.js';

/** One row per value, in order. Every value that a benchmark asks for has a row. */
export type Batch<Row> = (values: readonly (string | number)[]) => Promise<Row[]>;

/** The batch functions, which are the same for every contender. */
export interface Source {
  readonly postsById: Batch<Post>;
  readonly teamsById: Batch<Team>;
  readonly usersById: Batch<User>;
  readonly usersByLogin: Batch<User>;
  readonly usersByEmail: Batch<User>;
  renameUser(id: number): Promise<User>;
}

export interface RowsById {
  post(id: number): Post;
  user(id: number): User;
  team(id: number): Team;
}

/** Answers reads by id at once, and counts the rows that it gives. */
export function instantSource(rows: RowsById): Source & { readonly given: { rows: number } } {
  const given = { rows: 0 };
  const batch =
    <Row>(rowOf: (id: number) => Row): Batch<Row> =>
    async (ids) => {
      given.rows += ids.length;
      return ids.map((id) => rowOf(Number(id)));
    };
  const refuse = () => Promise.reject(new Error('The instant source only reads by id.'));
  return {
    given,
    postsById: batch(rows.post),
    teamsById: batch(rows.team),
    usersById: batch(rows.user),
    usersByLogin: refuse,
    usersByEmail: refuse,
    renameUser: refuse,
  };
}

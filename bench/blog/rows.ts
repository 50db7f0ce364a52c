export interface Post {
  readonly id: number;
  readonly title: string;
  readonly authorId: number;
}

export interface User {
  readonly id: number;
  readonly login: string;
  readonly email: string;
  readonly name: string;
  readonly teamId: number;
  /** How often the user has been renamed. */
  readonly revision: number;
}

export interface Team {
  readonly id: number;
  readonly name: string;
}

/** How many rows there are. Ids start at 1, and every row follows from its id. */
export interface Sizes {
  readonly posts: number;
  readonly users: number;
  readonly teams: number;
}

export function postOf(id: number, sizes: Sizes): Post {
  return { id, title: `Post ${id}`, authorId: 1 + ((id - 1) % sizes.users) };
}

export function userOf(id: number, sizes: Sizes, revision = 0): User {
  return {
    id,
    login: `user${id}`,
    email: `user${id}@example.com`,
    name: `User ${id} v${revision}`,
    teamId: 1 + ((id - 1) % sizes.teams),
    revision,
  };
}

export function teamOf(id: number): Team {
  return { id, name: `Team ${id}` };
}

/** Adds the columns that an application's rows have, in new objects as a driver makes them. */
export function widened<Row extends { readonly id: number }>(row: Row) {
  return Object.assign(row, {
    createdAt: new Date(row.id * 1000),
    updatedAt: new Date(row.id * 2000),
    settings: { locale: 'en', labels: ['new', 'open'], notify: { email: true, days: row.id % 7 } },
  });
}

/** The revision that a user's name tells of. */
export function revisionIn(name: string): number {
  return Number(name.slice(name.lastIndexOf('v') + 1));
}

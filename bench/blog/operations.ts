import { postOf, type Sizes, teamOf, userOf } from './rows.js';

const USER = '{ id name team { id name } }';
const POSTS = `posts(ids: $ids) { id title author ${USER} }`;

export const POSTS_QUERY = `query ($ids: [ID!]!) { ${POSTS} }`;

export const PAGE_QUERY = `query ($login: String, $email: String, $ids: [ID!]!) {
  user(login: $login, email: $email) ${USER}
  ${POSTS}
}`;

export const RENAME_MUTATION = 'mutation ($id: ID!) { renameUser(id: $id) { id name } }';

/** The right answer for a user, worked out with no cache and no GraphQL. */
export function expectedUser(id: number, sizes: Sizes, revision = 0) {
  const { name, teamId } = userOf(id, sizes, revision);
  return { id: String(id), name, team: { id: String(teamId), name: teamOf(teamId).name } };
}

export function expectedPost(id: number, sizes: Sizes, authorRevision = 0) {
  const { title, authorId } = postOf(id, sizes);
  return { id: String(id), title, author: expectedUser(authorId, sizes, authorRevision) };
}

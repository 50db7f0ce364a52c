import { PAGE_QUERY, RENAME_MUTATION } from '../blog/operations.js';
import { type Sizes, userOf } from '../blog/rows.js';
import { Random } from '../harness/random.js';
import { range } from '../harness/statistics.js';

export const POSTS_PER_PAGE = 10;

export interface Request {
  readonly kind: 'page' | 'rename';
  readonly userId: number;
  readonly postIds: readonly number[];
  readonly body: string;
}

/** Users and posts are drawn by Zipf's law, and so are the users who are renamed. */
export function makeRequests(total: number, sizes: Sizes, mutationShare: number): Request[] {
  const random = new Random(1);
  const drawUser = random.zipf(sizes.users, 1);
  const drawPost = random.zipf(sizes.posts, 1);
  return range(total).map(() => {
    const userId = drawUser();
    if (random.fraction() < mutationShare) {
      const body = JSON.stringify({ query: RENAME_MUTATION, variables: { id: String(userId) } });
      return { kind: 'rename', userId, postIds: [], body };
    }
    const by = random.fraction() < 0.5 ? 'login' : 'email';
    const postIds = range(POSTS_PER_PAGE).map(drawPost);
    const variables = { [by]: userOf(userId, sizes)[by], ids: postIds.map(String) };
    const body = JSON.stringify({ query: PAGE_QUERY, variables });
    return { kind: 'page', userId, postIds, body };
  });
}

import { type ContenderName, makeContender } from '../contenders/index.js';
import { makeTenantContender } from '../contenders/tenants.js';
import { Random } from '../harness/random.js';
import { range } from '../harness/statistics.js';
import { POSTS_PER_QUERY, type Query } from './query-timer.js';
import { type Post, postOf, type Sizes, type Team, teamOf, type User, userOf } from './rows.js';
import { instantSource } from './source.js';

const SIZES = { posts: 1000, users: 200, teams: 20 };
const PAGES = SIZES.posts / POSTS_PER_QUERY;

/** So few that all their rows fit in one cache. */
export const TENANTS = 5;

/** Each gives a contender's schema, and queries that read every row once in each `cycle`. */
export const SET_UPS = {
  async global(name: ContenderName) {
    const source = storedRows(SIZES);
    const { schema, context } = await makeContender(name, source);
    const pageAt = shuffledPages();
    const queryAt = (at: number): Query => ({ context: context(), ids: pageAt(at), sizes: SIZES });
    return { schema, queryAt, cycle: PAGES, blogs: [{ sizes: SIZES, source }] };
  },

  async tenants(name: ContenderName) {
    const blogs = range(TENANTS).map((at) => {
      // The same ids with other authors and teams, so that another tenant's row is a wrong answer.
      const sizes = { posts: SIZES.posts, users: SIZES.users - at, teams: SIZES.teams - at };
      return { tenantId: `tenant-${at}`, sizes, source: storedRows(sizes) };
    });
    const sources = new Map(blogs.map(({ tenantId, source }) => [tenantId, source]));
    const { schema, context } = await makeTenantContender(name, sources);
    const pageAt = shuffledPages();
    const queryAt = (at: number): Query => {
      const { tenantId, sizes } = blogs[at % TENANTS] as (typeof blogs)[number];
      const request = { tenantId, inTransaction: false, signal: new AbortController().signal };
      return { context: context(request), ids: pageAt(Math.floor(at / TENANTS)), sizes };
    };
    return { schema, queryAt, cycle: PAGES * TENANTS, blogs };
  },
};

export type SetUp = keyof typeof SET_UPS;

/** Made beforehand, so that a contender that reads the source does not pay for making them. */
function storedRows(sizes: Sizes) {
  const posts = range(sizes.posts, 1).map((id) => postOf(id, sizes));
  const users = range(sizes.users, 1).map((id) => userOf(id, sizes));
  const teams = range(sizes.teams, 1).map(teamOf);
  return instantSource({
    post: (id) => posts[id - 1] as Post,
    user: (id) => users[id - 1] as User,
    team: (id) => teams[id - 1] as Team,
  });
}

function shuffledPages(): (at: number) => string[] {
  const ids = new Random(1).shuffled(range(SIZES.posts, 1)).map(String);
  const pages = range(PAGES).map(() => ids.splice(0, POSTS_PER_QUERY));
  return (at) => pages[at % PAGES] as string[];
}

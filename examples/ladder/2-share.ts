import { createCache } from 'keyloader';
import DataLoader from 'keyloader/dataloader';
import { postgresFeed } from 'keyloader/postgres';
import { badgesFrom, postsByAuthor, postsById, tiersByUser, usersById } from './batches.js';
import { client } from './database.js';

export const feed = postgresFeed({ db: client });
for (const table of ['users', 'teams', 'seats', 'posts']) feed.watch(table);
export const answers = createCache({ name: 'Answers', scope: 'global', ttl: '1h', feed });

export function createLoaders(context: object) {
  const shared = { cache: answers, context };
  const user = new DataLoader(usersById, { shared: { ...shared, by: 'user' } });
  const tier = new DataLoader(tiersByUser, { shared: { ...shared, by: 'tier' } });
  const badge = new DataLoader(badgesFrom(user, tier), { shared: { ...shared, by: 'badge' } });
  const post = new DataLoader(postsById, { shared: { ...shared, by: 'post' } });
  const postsBy = new DataLoader(postsByAuthor, { shared: { ...shared, by: 'postsBy' } });
  return { user, tier, badge, post, postsBy };
}
